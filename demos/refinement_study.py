"""A refinement study: the orders of two elements on a flow with a known solution.

Taylor-Hood elements (p2-p1) converge at order 3 in the velocity and 2 in the pressure.
Stabilized linear elements (p1-p1) converge at order 2 in the velocity.
"""

import dhfem

study = dhfem.run_study(
    "manufactured",
    "results/refinement_study",
    refine=[0, 1, 2],
    vary={"model.element": ["p2-p1", "p1-p1"]},
    overwrite=True,
)
print(study, end="\n\n")

for row in study.rows:
    if row["refine"] == 2:
        rates = f"{row['rate_velocity']:.2f} in velocity, {row['rate_pressure']:.2f} in pressure"
        print(f"{row['model.element']}: order {rates}")
