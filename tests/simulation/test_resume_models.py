"""Every layout of the state and every scheme, begun on two ranks and extended on one."""

import numpy as np
import pytest

import dhfem
from dhfem.output.history import read_history

from support import oseen_channel, python, random_definite, random_skew, save

BIOT = dhfem.Case(
    mesh={"shape": "box", "cells": [3, 3], "cell": "quadrilateral"},
    model={"kind": "poroelasticity", "young": 1, "poisson": 0.3, "storage": 0.1, "mobility": 0.1},
    boundary=[
        {"on": "ymin", "displacement": ["0.1*sin(t)", 0]},
        {"on": "ymax", "normal_load": "1 + x*t", "pressure": 0},
    ],
    time={"end": 0.4, "step": 0.05},
    solver={"rtol": 1e-12},
    output={"probes": {"a": [0.3, 0.4]}, "forces": ["ymin"]},
)
CASES = {
    "discontinuous pressure": oseen_channel(mesh__grid=3, model__element="q2-p1"),
    "Gauss": oseen_channel(mesh__grid=3, time__scheme="gauss2"),
    "a rank with no cell": BIOT.replace({"mesh.cells": [1, 1]}),
    "Biot": BIOT,
    "Biot with inertia": BIOT.replace({"model.density": 1}),
}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    file, rng = tmp_path_factory.mktemp("system") / "system.npz", np.random.default_rng(0)
    J, R = random_skew(rng, 4, is_complex=True), random_definite(rng, 4, is_complex=True)
    np.savez(file, E=np.diag([1.0, 2, 3, 0]), J=J, R=R, x0=np.ones(4))
    matrices = dhfem.Case(
        model={"kind": "matrices", "file": str(file)},
        time={"end": 0.4, "step": 0.05},
        solver={"rtol": 1e-12},
        output={"probes": {"algebraic": 4}},
    )
    return CASES | {"complex matrices": matrices}


@pytest.fixture(scope="module")
def begun(cases, tmp_path_factory):
    folder = tmp_path_factory.mktemp("begun")
    files = [save(c.replace({"time.end": 0.2}), folder / f"{n}.toml") for n, c in cases.items()]
    script = "import sys, dhfem\nfor file in sys.argv[1:]: dhfem.run(file, file[:-5])"
    process = python("-m", "mpi4py", "-c", script, *files, ranks=2)
    assert process.returncode == 0, process.stderr
    return folder


@pytest.mark.parametrize("name", [*CASES, "complex matrices"])
def test_the_extended_run_equals_the_unbroken_one(name, cases, begun, tmp_path):
    whole = dhfem.run(cases[name], tmp_path)
    resumed = dhfem.run(cases[name], begun / name, resume=True)
    assert resumed.summary["resumed_from"] == 4
    assert resumed.final.x == pytest.approx(whole.final.x, abs=1e-9)
    for column, values in read_history(begun / name).items():
        if column != "iterations":
            assert values == pytest.approx(whole.history[column], abs=1e-9), column
