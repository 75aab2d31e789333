"""Frees distributed PETSc objects.

Destroying one is collective, so petsc4py only sets it aside when Python lets go of it. It stays,
with its memory and its communicator, until all ranks of that communicator clean up together.
"""

from __future__ import annotations

import sys
import weakref
from typing import TYPE_CHECKING, Any

from dhfem.parallel import Comm, global_any

if TYPE_CHECKING:
    from mpi4py import MPI

# PETSc's handle on each watched communicator, which outlives it, and its owner.
_watched: list[tuple[Any, weakref.ref[Any]]] = []


def watch(comm: MPI.Intracomm, owner: object) -> None:
    """Have `collect` clean up on `comm` too: a copy that `owner` made for itself, as meshes do."""
    from petsc4py import PETSc

    if comm.size > 1 and not any(known() is owner for _, known in _watched):
        _watched.append((PETSc.Comm(comm).duplicate(), weakref.ref(owner)))


def collect(comm: Comm) -> None:
    """Destroy the objects that all ranks of `comm` have let go of. Collective."""
    if comm is None or comm.size == 1 or "petsc4py.PETSc" not in sys.modules:
        return
    from mpi4py import MPI

    from petsc4py import PETSc

    PETSc.garbage_cleanup(comm)
    for entry in list(_watched):
        handle, owner = entry
        if comm.Compare(handle.tompi4py()) in (MPI.IDENT, MPI.CONGRUENT):
            is_in_use = global_any(comm, owner() is not None)
            PETSc.garbage_cleanup(handle)
            if not is_in_use:
                _watched.remove(entry)
                handle.destroy()
