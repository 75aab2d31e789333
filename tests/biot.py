"""Poroelastic cases that several tests share."""

import numpy as np

import dhfem

MATERIAL = {"lam": 2.0, "G": 1.0, "alpha": 0.8, "s": 0.5, "kappa": 0.7, "rho": 0.0}
MODEL = {
    "kind": "poroelasticity",
    "lame_lambda": "lam",
    "shear_modulus": "G",
    "biot_coefficient": "alpha",
    "storage": "s",
    "mobility": "kappa",
    "density": "rho",
}


def with_changes(case, changes):
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


def footing(cells=8, **changes):
    """A strip load on a drained unit square. Keys use __ for the dot."""
    case = dhfem.Case(
        mesh={"shape": "box", "cells": [cells, cells]},
        model={"kind": "poroelasticity", "young": 1, "poisson": 0.3, "mobility": 1},
        boundary=[
            {"on": ["xmin", "xmax"], "displacement_x": 0},
            {"on": "ymin", "displacement": [0, 0]},
            {"on": "ymax", "pressure": 0},
            {"on": "ymax", "where": "x < 0.5", "normal_load": 1},
        ],
        time={"end": 0.04, "step": 0.01},
        output={"every": 0, "probes": {"a": [0.3, 0.6]}},
    )
    return with_changes(case, changes)


def column(**changes):
    """Terzaghi's column, with a diffusivity of 1."""
    case = dhfem.Case(
        mesh={"shape": "box", "max": [0.1, 1], "cells": [2, 40], "cell": "quadrilateral"},
        model={"kind": "poroelasticity", "lame_lambda": 1, "shear_modulus": 1, "mobility": "1/3"},
        boundary=[
            {"on": ["xmin", "xmax"], "displacement_x": 0},
            {"on": "ymin", "displacement_y": 0},
            {"on": "ymax", "traction": [0, -1], "pressure": 0},
        ],
        time={"end": 0.1, "step": 0.002},
        output={
            "every": 0,
            "probes": {"base": [0.05, 0], "near_top": [0.05, 0.975], "top": [0.05, 1]},
            "forces": ["ymin"],
        },
    )
    return with_changes(case, changes)


def slab(**changes):
    """Mandel's problem, up to ct/a² = 0.1."""
    probes = {"centre": [0, 0], "left": [0, 10], "right": [100, 10]}
    output = {"every": 0, "probes": probes, "forces": ["ymin", "ymax"]}
    end = 0.1 * 100**2 * (1 / 1.65e10 + 1 / 6.6e9) / 9.869e-11
    return with_changes(dhfem.Case.load("mandel", {"time.end": end, "output": output}), changes)


def polynomial(**changes):
    """u = a(t) (x² + y², xy) and p = b(t) (1 + x + 2y): all error comes from the time steps."""
    a, a_t, a_tt = "sin(2*t + 1)", "2*cos(2*t + 1)", "(-4*sin(2*t + 1))"
    b, b_t = "cos(3*t - 1)", "(-3*sin(3*t - 1))"
    U, p = ["(x^2 + y^2)", "x*y"], f"{b}*(1 + x + 2*y)"
    exact = {"displacement": [f"{a}*{c}" for c in U], "pressure": p}
    if changes.get("parameters__rho"):
        exact["velocity"] = [f"{a_t}*{c}" for c in U]
    xx, yy = (f"{a}*({n}*G + 3*lam)*x - alpha*{p}" for n in (4, 2))
    xy = f"{a}*3*G*y"
    force = [
        f"rho*{a_tt}*{U[0]} - (7*G + 3*lam)*{a} + alpha*{b}",
        f"rho*{a_tt}*{U[1]} + 2*alpha*{b}",
    ]
    case = dhfem.Case(
        parameters=MATERIAL,
        mesh={"shape": "box", "cells": [3, 3]},
        model=MODEL | {"force": force, "source": f"3*alpha*x*{a_t} + s*{b_t}*(1 + x + 2*y)"},
        boundary=[
            {"on": "xmin", "displacement": exact["displacement"], "pressure": p},
            {"on": "ymin", "displacement": exact["displacement"], "flux": f"2*kappa*{b}"},
            {"on": "xmax", "traction": [xx, xy], "flux": f"-kappa*{b}"},
            {"on": "ymax", "traction": [xy, yy], "flux": f"-2*kappa*{b}"},
        ],
        initial=exact,
        exact=exact,
        time={"end": 1, "step": 0.05},
        solver={"rtol": 1e-12},
        output={"every": 0, "probes": {"a": [0.3, 0.6]}, "forces": ["xmin", "ymax"]},
    )
    return with_changes(case, changes)


def trigonometric(**changes):
    """A solution that is linear in time, so that the error comes from the mesh."""
    S, C, P = "sin(2*x + y)", "cos(x - y)", "cos(x + 2*y)"
    u, p = [f"t*{S}", f"t*{C}"], f"t*{P}"
    force = [
        f"t*(5*G*{S} + (lam + G)*(4*{S} - {C}) - alpha*sin(x + 2*y))",
        f"t*(2*G*{C} + (lam + G)*(2*{S} + {C}) - 2*alpha*sin(x + 2*y))",
    ]
    source = f"alpha*(2*cos(2*x + y) + sin(x - y)) + s*{P} + 5*kappa*{p}"
    case = dhfem.Case(
        parameters=MATERIAL,
        mesh={"shape": "box", "cells": [4, 4]},
        model=MODEL | {"force": force, "source": source},
        boundary=[{"on": ["xmin", "xmax", "ymin", "ymax"], "displacement": u, "pressure": p}],
        initial={"velocity": [S, C]} if changes.get("parameters__rho") else {},
        exact={"displacement": u, "pressure": p},
        time={"end": 0.5, "step": 0.05},
        solver={"rtol": 1e-10},
        output={"every": 0},
    )
    return with_changes(case, changes)


def errors(cases):
    """The L² errors of each field, as arrays over the cases."""
    found = [dhfem.run(case).summary["errors"] for case in cases]
    return {name: np.array([row[name] for row in found]) for name in found[0]}
