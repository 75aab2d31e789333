"""What many tests share: launching the command, small cases and random systems."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import dhfem

ROOT = Path(__file__).parent.parent
SIDES = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]
TIME_LIMIT = 180


def python_command(*arguments, ranks=1):
    command = [sys.executable, *map(str, arguments)]
    if ranks == 1:
        return command
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    launcher = shutil.which("mpiexec.gforker", path=path) or "mpiexec"
    return [launcher, "-n", str(ranks), *command]


def environment(**changes):
    limits = {"MPIEXEC_TIMEOUT": str(TIME_LIMIT), "PYTHONPATH": str(ROOT)}
    return {**os.environ, **limits, **changes}


def python(*arguments, ranks=1, cwd=None, **variables):
    """Run Python, under MPI if asked, and return the finished process."""
    return subprocess.run(
        python_command(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        timeout=TIME_LIMIT + 10,
    )


def cli(*arguments, **options):
    return python("-m", "dhfem", *arguments, **options)


def save(case, path):
    path.write_text(case.to_toml(), encoding="utf-8")
    return path


def run_on_ranks(case, folder, ranks):
    """Run a case through the command, and return its summary."""
    folder.mkdir(exist_ok=True)
    process = cli("run", save(case, folder / "input.toml"), "-o", folder, ranks=ranks)
    assert process.returncode == 0, process.stderr
    return json.loads((folder / "summary.json").read_text())


def rates(errors):
    """The observed orders between successive halvings."""
    errors = np.asarray(errors)
    return np.log2(errors[:-1] / errors[1:])


def oseen_channel(**changes):
    """A small transient flow in which every term is at work. Keys use __ for the dot."""
    case = dhfem.Case(
        mesh={"shape": "channel", "grid": 4},
        model={"kind": "oseen", "viscosity": 0.05, "wind": ["1 - y^2", 0], "force": [0, "x*t"]},
        boundary=[
            {"on": "inlet", "velocity": ["(1 - y^2)*(1 + sin(5*t))", 0]},
            {"on": "walls", "velocity": [0, 0]},
            {"on": "outlet", "traction": ["0.1*t", 0]},
        ],
        time={"end": 0.4, "step": 0.05},
        solver={"rtol": 1e-12},
        output={"every": 4, "probes": {"a": [0.3, 0.4]}, "forces": ["walls"]},
    )
    return case.replace({key.replace("__", "."): value for key, value in changes.items()})


def random_matrix(rng, rows, columns=None, is_complex=False):
    shape = (rows, rows if columns is None else columns)
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def random_definite(rng, n, is_complex=False):
    factor = random_matrix(rng, n, is_complex=is_complex)
    return factor @ factor.conj().T / n + np.eye(n)


def random_skew(rng, n, is_complex=False):
    matrix = random_matrix(rng, n, is_complex=is_complex)
    return (matrix - matrix.conj().T) / np.sqrt(n)
