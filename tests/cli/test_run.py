import json

import pytest

from dhfem.cli.main import main

from support import cli, oseen_channel, python, save


def test_the_case_as_run_runs_again(tmp_path, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    assert (
        main(["run", "channel", "--set", "mesh.grid=3", "--set", "time.end=0.1", "-o", str(first)])
        == 0
    )
    printed = capsys.readouterr().out
    for fact in ("Solver: widlund", "(outlet) have no entry", "fields.pvd in ParaView"):
        assert fact in printed
    assert main(["run", str(first / "case.toml"), "-o", str(second)]) == 0
    assert (second / "history.csv").read_text() == (first / "history.csv").read_text()


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("model.viscosty=1", ["model.viscosty", "'viscosity'"]),
        ("boundary.1.on=inlt", ["boundary.1", "'inlet'"]),
        ('model.force=["sqrt(0.9 - x)", 0]', ["model.force", "nan"]),
    ],
)
def test_a_bad_case_exits_2_naming_the_key(change, words, ranks, tmp_path):
    case = save(oseen_channel(), tmp_path / "a.toml")
    process = cli("run", case, "--set", change, ranks=ranks, cwd=tmp_path)
    assert process.returncode == 2
    assert process.stderr.count("dhfem: error") == 1
    assert "Traceback" not in process.stderr
    assert all(word in process.stderr for word in words)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_stalled_solve_exits_1_naming_step_and_residual(ranks, tmp_path):
    case = save(oseen_channel(solver__max_iterations=3), tmp_path / "a.toml")
    process = cli("run", case, "-o", tmp_path, ranks=ranks)
    assert process.returncode == 1
    assert process.stderr.count("Step 1 of 8") == process.stderr.count("residual") == 1
    assert "Traceback" not in process.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"


def test_help_and_import_load_nothing_heavy():
    script = (
        "import contextlib, sys, dhfem, dhfem.cli.main as cli\n"
        "with contextlib.suppress(SystemExit): cli.main(['--help'])\n"
        "sys.exit(sorted({'numpy', 'dolfinx', 'vtkmodules', 'gmsh'} & set(sys.modules)) or 0)"
    )
    process = python("-c", script)
    assert process.returncode == 0, process.stderr
