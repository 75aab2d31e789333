"""Runs that cannot fit are refused before their mesh is built."""

from mpi4py import MPI

import pytest

import dhfem
from dhfem.mesh.cells import Cell
from dhfem.simulation import memory


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ({"shape": "box", "cells": [10**6] * 3}, "past the limit of 100,000,000"),
        ({"shape": "box", "cells": [8, 8], "refine": 12}, "past the limit of 100,000,000"),
        ({"shape": "channel", "grid": 12, "length": 1000}, "past the limit of 100,000,000"),
        ({"shape": "box", "cells": [100] * 3}, r"24,000,000 unknowns.*may use 16\.0 GB"),
    ],
)
def test_run_that_is_too_large_is_refused_unbuilt(mesh, message, monkeypatch):
    case = dhfem.Case(mesh=mesh, model={"kind": "stokes"})
    monkeypatch.setattr(memory, "_limits", lambda: [(64e9, "machine"), (16e9, "cgroup")])
    monkeypatch.setattr(type(case.mesh), "build", lambda *_: pytest.fail("the mesh was built"))
    with pytest.raises(dhfem.InputError, match=f"mesh: .*{message}"):
        dhfem.run(case)


def test_two_million_unknowns_in_3d_are_let_into_eight_gigabytes():
    memory.check_memory(Cell("tetrahedron"), 6 * 44**3, 2, 8e9)
    with pytest.raises(dhfem.InputError, match="2,044,416 unknowns"):
        memory.check_memory(Cell("tetrahedron"), 6 * 44**3, 2, 1e9)
    assert memory.available_memory(MPI.COMM_SELF) > 1e8


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/memory.max": "5000\n",
        },
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/abc\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n",
        },
    ],
)
def test_limit_of_an_enclosing_cgroup_counts(files, tmp_path):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(memory._limits(tmp_path))[0] == 5000
