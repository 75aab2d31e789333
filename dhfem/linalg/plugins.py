"""The solvers and H-solves that can be chosen by name."""

from typing import Any

from dhfem.errors import InputError
from dhfem.linalg.monitor import Solver
from dhfem.linalg.splitting import HSolve
from dhfem.registry import Registry

SOLVERS = Registry(
    "method",
    {
        "widlund": "dhfem.linalg.widlund:Widlund",
        "rapoport": "dhfem.linalg.rapoport:Rapoport",
        "flexible-widlund": "dhfem.linalg.widlund:flexible_widlund",
        "flexible-rapoport": "dhfem.linalg.rapoport:flexible_rapoport",
        "gmres": "dhfem.linalg.gmres:GMRES",
        "l-gmres": "dhfem.linalg.gmres:LeftGMRES",
        "hss": "dhfem.linalg.hss:HSS",
        "hss-gmres": "dhfem.linalg.hss:hss_gmres",
        "schur": "dhfem.linalg.schur:Schur",
        "staircase": "dhfem.linalg.staircase:Staircase",
        "direct": "dhfem.linalg.direct:Direct",
    },
)

H_SOLVES = Registry(
    "H-solve",
    {
        "cholesky": "dhfem.linalg.cholesky:Cholesky",
        "incomplete-cholesky": "dhfem.linalg.cholesky:IncompleteCholesky",
        "multigrid": "dhfem.linalg.multigrid:Multigrid",
    },
)


def as_solver(choice: str | Solver) -> Solver:
    solver = SOLVERS[choice]() if isinstance(choice, str) else choice
    if not isinstance(solver, Solver):
        raise InputError(f"A solver needs a method solve(A, b, stop); {choice!r} has none.")
    return solver


def as_h_solve(choice: str | HSolve) -> HSolve:
    h_solve = H_SOLVES[choice]() if isinstance(choice, str) else choice
    if not isinstance(h_solve, HSolve):
        raise InputError(f"An H-solve needs a method prepare(H); {choice!r} has none.")
    return h_solve


def name_of(choice: Any) -> str:
    """Return what to call a plug-in in a report."""
    return choice.lower() if isinstance(choice, str) else type(choice).__name__
