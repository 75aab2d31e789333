import json

import pytest

from support import ROOT, python


def test_dhfem_and_plain_dolfinx_solve_the_same_stokes_system():
    answers = []
    for side in ("dhfem", "gmres"):
        process = python(ROOT / "benchmarks" / "paper_stokes.py", side, "--grid", 3)
        assert process.returncode == 0, process.stderr
        report = json.loads(process.stdout.splitlines()[-1])
        assert list(report["phases"]) == ["assembly", "setup", "solve"]
        answers.append(report["answer"])
    assert answers[0] == pytest.approx(answers[1], rel=1e-7)
