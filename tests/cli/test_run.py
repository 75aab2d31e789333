import json
import signal
import subprocess
import sys

import pytest

from dhfem.cli import console
from dhfem.cli.main import main

from support import TIME_LIMIT, cli, environment, oseen_channel, python, python_command, save

SHORT = ["run", "channel", "--set", "mesh.grid=3", "--set", "time={end = 0.1, step = 0.025}"]


def test_the_case_as_run_runs_again(tmp_path, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    assert main([*SHORT, "-o", str(first)]) == 0
    printed = capsys.readouterr().out
    for fact in (
        "Solver: widlund",
        "chosen by 'auto'",
        "(outlet) have no entry",
        "fields.pvd in ParaView",
    ):
        assert fact in printed
    assert main(["run", str(first / "case.toml"), "-o", str(second)]) == 0
    assert (second / "history.csv").read_text() == (first / "history.csv").read_text()


def test_a_steady_run_says_where_it_takes_t_as_zero(tmp_path, capsys):
    assert main([*SHORT, "--set", "time=", "-o", str(tmp_path)]) == 0
    assert "so t is 0 in boundary.1.velocity." in capsys.readouterr().out


def outcome(capsys, *arguments, ranks):
    """Return the command's exit status and what it wrote to stderr."""
    if ranks == 1:
        return main(list(map(str, arguments))), capsys.readouterr().err
    process = cli(*arguments, ranks=ranks)
    return process.returncode, process.stderr


@pytest.mark.parametrize(
    ("change", "words", "ranks"),
    [
        ("model.viscosty=1", ["model.viscosty", "'viscosity'"], 1),
        ("time.step=1e-14", ["time.step", "limit"], 1),
        ("boundary.1.on=inlét", ["boundary.1", "'inlet'"], 2),
        ('model.force=["sqrt(0.9 - x)", 0]', ["model.force", "nan"], 2),
    ],
)
def test_a_bad_case_exits_2_naming_the_key(change, words, ranks, tmp_path, capsys):
    case = save(oseen_channel(), tmp_path / "a.toml")
    status, message = outcome(capsys, "run", case, "--set", change, "-o", tmp_path, ranks=ranks)
    assert status == 2
    assert message.count("dhfem: error") == 1
    assert "Traceback" not in message
    assert all(word in message for word in words)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_stalled_solve_exits_1_naming_step_and_residual(ranks, tmp_path, capsys):
    case = save(oseen_channel(solver__max_iterations=3), tmp_path / "a.toml")
    status, message = outcome(capsys, "run", case, "-o", tmp_path, ranks=ranks)
    assert status == 1
    assert message.count("Step 1 of 8") == message.count("residual") == 1
    assert "Traceback" not in message
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "failed"


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_sets_the_exit_status(number, status, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(console.Console, "progress", lambda *_: signal.raise_signal(number))
    assert main([*SHORT, "-o", str(tmp_path)]) == status
    assert "--resume" in capsys.readouterr().err


def test_the_run_accounts_for_its_time_and_its_options(tmp_path, capsys):
    options = "solver.petsc_options={mat_mumps_icntl_7 = 0, pc_misspelt = 1}"
    assert main([*SHORT, "--set", options, "--set", "mesh.grid=6", "-o", str(tmp_path)]) == 0
    assert "no solver used solver.petsc_options pc_misspelt." in capsys.readouterr().out
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert all(seconds > 0 for seconds in summary["phases"].values())
    assert sum(summary["phases"].values()) <= summary["seconds"]
    assert 50 < summary["peak_memory_mb"] < 50_000


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_bar_is_drawn_only_on_a_terminal(is_terminal, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(console, "_REDRAW_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    assert main([*SHORT, "-o", str(tmp_path)]) == 0
    drawn = capsys.readouterr().err
    assert (f"[{'#' * 12}{'.' * 12}] step 2/4" in drawn) if is_terminal else drawn == ""


def test_a_closed_pipe_does_not_stop_the_run(tmp_path):
    command = python_command("-m", "dhfem", *SHORT, "-o", tmp_path)
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment()) as process:
        process.stdout.close()
        assert process.wait(TIME_LIMIT) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "complete"


def test_help_and_import_load_nothing_heavy():
    script = (
        "import contextlib, sys, dhfem, dhfem.cli.main as cli\n"
        "with contextlib.suppress(SystemExit): cli.main(['--help'])\n"
        "sys.exit(sorted({'numpy', 'dolfinx', 'vtkmodules', 'gmsh'} & set(sys.modules)) or 0)"
    )
    process = python("-c", script)
    assert process.returncode == 0, process.stderr


def test_a_value_that_petsc_refuses_is_a_mistake_in_the_case(tmp_path, capsys):
    assert (
        main([*SHORT, "--set", "solver.petsc_options.pc_type=nonsense", "-o", str(tmp_path)]) == 2
    )
    assert "solver.petsc_options: PETSc refused" in capsys.readouterr().err
