"""Finite elements for dissipative Hamiltonian systems, solved by three-term recurrences.

The names below are the public API. Each is imported on first use, so `import dhfem` is quick
and the matrix functions never load DOLFINx.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dhfem.errors import DhfemError, InputError, OutputError, SolverError

if TYPE_CHECKING:
    from dhfem.case.case import Case
    from dhfem.output.pictures.plot import plot
    from dhfem.simulation.runner import run
    from dhfem.study.runner import run_study
    from dhfem.system.dhsystem import DHSystem
    from dhfem.timestepping.integration import integrate

__version__ = "0.1.0"

_MODULES = {
    "Case": "case.case",
    "run": "simulation.runner",
    "run_study": "study.runner",
    "plot": "output.pictures.plot",
    "DHSystem": "system.dhsystem",
    "mass_spring_chain": "system.examples",
    "second_order_system": "system.examples",
    "rlc_circuit": "system.examples",
    "classify": "system.staircase",
    "staircase_form": "system.staircase",
    "splitting_staircase": "linalg.staircase",
    "analyze": "system.analysis",
    "read_matrices": "system.formats",
    "write_matrices": "system.formats",
    "load_system": "system.stored",
    "export": "simulation.export",
    "RankWarning": "linalg.rank",
    "integrate": "timestepping.integration",
    "solve": "linalg.solve",
    "spectral_radius": "linalg.spectrum",
    "split": "linalg.operands",
    "GMRES": "linalg.gmres",
    "HSS": "linalg.hss",
    "Schur": "linalg.schur",
    "IncompleteCholesky": "linalg.cholesky",
    "RapoportKSP": "linalg.ksp",
    "WidlundKSP": "linalg.ksp",
    "predicted_iterations": "linalg.spectrum",
    "rapoport_bound": "linalg.spectrum",
    "widlund_bound": "linalg.spectrum",
}

__all__ = [
    "Case",
    "DHSystem",
    "DhfemError",
    "InputError",
    "OutputError",
    "SolverError",
    "integrate",
    "plot",
    "run",
    "run_study",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dhfem' has no attribute '{name}'")
    return getattr(import_module(f"dhfem.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
