"""Systems in matrix files: E x' = (J − R) Q x + G u, with the output y = G*Q x."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dhfem.errors import InputError
from dhfem.linalg.vectors import Vector
from dhfem.system.dhsystem import DHSystem
from dhfem.system.formats import read_matrices

_REQUIRED, _OPTIONAL = ("E", "J", "R"), ("Q", "G", "x0", "step")

type Inputs = ArrayLike | Callable[[float], ArrayLike] | None


@dataclass(frozen=True)
class StoredSystem:
    """What `load_system` found.

    Attributes:
        x0: the stored initial state, or zero.
        G: the port matrix that goes with `system`, so times Q* if there is a Q.
        step: the time step of the case that was exported, if any.
        unused: the names of the file's other entries.
    """

    system: DHSystem
    x0: Vector
    G: sparse.csr_array
    step: float | None
    unused: tuple[str, ...]

    def output(self, x: Vector) -> Vector:
        """Return y, for which Re y*u is the power supplied."""
        return (x.conj() @ self.G).conj()


def load_system(path: str | Path, u: Inputs = None, *, check: bool = True) -> StoredSystem:
    """Read E, J, R and, if present, Q, G and x0 from a file that `read_matrices` takes.

    Args:
        u: the input, with an entry for each column of G: a vector, or a function of time.
    """
    entries = read_matrices(path)
    try:
        return _system(entries, u, check)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _system(entries: Mapping[str, Any], u: Inputs, check: bool) -> StoredSystem:
    if missing := [name for name in _REQUIRED if name not in entries]:
        held = ", ".join(sorted(entries)) or "no matrices"
        raise InputError(
            f"a system needs E, J and R, but this lacks {', '.join(missing)}; it holds {held}. "
            "Build them from dhfem.read_matrices, and save them with dhfem.write_matrices."
        )
    given = {name: value for name, value in entries.items() if 0 not in value.shape}
    if "P" in given and abs(given["P"]).max() > 0:
        raise InputError("the cross term P of a port-Hamiltonian system is not supported.")
    E, J, R = (_matrix(entries[name]) for name in _REQUIRED)
    Q = _matrix(given["Q"]) if "Q" in given else None
    G = _ports(given.get("G"), E.shape[0])

    def forcing(t: float) -> Vector:
        inputs = np.ravel(u(t) if callable(u) else u)  # type: ignore[arg-type]
        if inputs.size != G.shape[1]:
            has = f"G has {G.shape[1]} columns" if G.shape[1] else "there is no G"
            raise InputError(f"the input has {inputs.size} entries, but {has}.")
        return G @ inputs

    system = DHSystem(E, J, R, None if u is None else forcing, Q=Q, check=check)
    system.forcing(0.0)
    x0 = given.get("x0", np.zeros(system.size))
    step = np.ravel(given.get("step", 0.0))[0]
    return StoredSystem(
        system,
        system.vector(x0.toarray() if sparse.issparse(x0) else x0, "x0"),
        G if Q is None else sparse.csr_array(Q.conj().T @ G),
        step if isinstance(step, float) and 0 < step < np.inf else None,
        tuple(sorted(entries.keys() - {*_REQUIRED, *_OPTIONAL})),
    )


def _matrix(value: Any) -> Any:
    return value.reshape(1, 1) if value.shape in ((), (1,)) else value


def _ports(G: Any, size: int) -> sparse.csr_array:
    if G is None:
        return sparse.csr_array((size, 0))
    if G.shape in ((size,), (1, size)):  # a single port, as NumPy or savemat stores a vector
        G = G.reshape(size, 1)
    if G.ndim != 2 or G.shape[0] != size:
        raise InputError(f"G has shape {G.shape}, but must have {size} rows, as E has.")
    G = sparse.csr_array(G)
    if not np.isfinite(G.data).all():
        raise InputError("G holds NaN or infinity.")
    return G
