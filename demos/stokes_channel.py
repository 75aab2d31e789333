"""Stokes flow in a channel: build a case in Python, run it, and draw it.

A uniform stream enters between two walls and develops into Poiseuille's parabola, whose
centreline speed is 3/2 of the mean. The inflow here is a plug with rounded shoulders,
1 - y^8, whose mean is 8/9.
"""

import dhfem

case = dhfem.Case(
    mesh={"shape": "channel", "grid": 6, "length": 4},
    model={"kind": "stokes", "viscosity": 1},
    boundary=[
        {"on": "inlet", "velocity": ["1 - y^8", 0]},
        {"on": "walls", "velocity": [0, 0]},
    ],
    output={"probes": {"outlet": [4, 0]}},
)
result = dhfem.run(case, "results/stokes_channel", overwrite=True)
dhfem.plot("results/stokes_channel")

centreline = result.summary["probes"]["outlet"]["velocity"][0]
print(f"centreline speed over mean speed at the outlet: {centreline / (8 / 9):.4f}")
