"""A system from a user's own UFL forms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from dhfem.errors import InputError
from dhfem.linalg.gathering import square_matrix
from dhfem.linalg.matrix import Matrix
from dhfem.linalg.vectors import Vector
from dhfem.parallel import global_any, together
from dhfem.system.assembly import assemble_matrix, assemble_vector, compile_form
from dhfem.system.dhsystem import DHSystem, Prescribed


class FormSystem(DHSystem):
    """What `DHSystem.from_forms` returns. A state holds the owned unknowns of `space`."""

    def __init__(
        self,
        E: Any,
        J: Any,
        R: Any,
        f: Any,
        bcs: Sequence[Any],
        update: Callable[[float], object] | None,
        check: bool,
    ) -> None:
        forms = {"E": _form("E", E, 2), "J": _form("J", J, 2), "R": _form("R", R, 2)}
        load = _form("f", f, 1)
        self.space = _common_space(forms | {"f": load})
        index_map, block = self.space.dofmap.index_map, self.space.dofmap.index_map_bs
        self._owned, comm = index_map.size_local * block, self.space.mesh.comm
        self._bcs, self._update = _conditions(bcs, self.space), update
        self._load = None if load is None else compile_form(load)
        self._constant_load = assemble_vector(self._load) if load and update is None else None
        self._values = fem.Function(self.space).x.array

        def matrix(form: ufl.Form | None) -> Matrix:
            if form is not None:
                return assemble_matrix(form)
            return square_matrix(
                comm, sparse.csr_array((self._owned, index_map.size_global * block))
            )

        held = np.concatenate([[], *(bc.dof_indices()[0] for bc in self._bcs)]).astype(np.intp)
        super().__init__(
            matrix(forms["E"]),
            matrix(forms["J"]),
            matrix(forms["R"]),
            f=self._assembled_load if load else None,
            prescribed=Prescribed(np.unique(held[held < self._owned]), self._boundary_values),
            check=check,
        )

    @property
    def knows_structure(self) -> bool:
        return False

    def function(self, x: Any, name: str = "x") -> fem.Function:
        """Return a state as a new DOLFINx function."""
        function = fem.Function(self.space, name=name)
        function.x.array[: self._owned] = self.vector(x, "x")
        function.x.scatter_forward()
        return function

    def vector(self, values: Any, name: str) -> Vector:
        if isinstance(values, fem.Function):
            if values.function_space != self.space:
                raise InputError(f"{name} must be a function in the space of the forms.")
            values = values.x.array[: self._owned]
        x = super().vector(values, name)
        if global_any(self.comm, np.iscomplexobj(x)):
            raise InputError(f"{name} is complex, but the forms are real.")
        return x

    def _move_to(self, t: float) -> None:
        if self._update is not None:
            self._update(t)

    def _assembled_load(self, t: float) -> Vector:
        if self._constant_load is not None:
            return self._constant_load
        self._move_to(t)
        return assemble_vector(self._load)

    def _boundary_values(self, t: float) -> Vector:
        if self._bcs:
            self._move_to(t)
        for bc in self._bcs:
            bc.set(self._values)
        values = self._values[self.prescribed.indices]
        with together(self.comm):
            if not np.isfinite(values).all():
                raise InputError(f"A Dirichlet condition holds NaN or infinity at t = {t:g}.")
        return values


def _form(name: str, given: Any, rank: int) -> ufl.Form | None:
    """Return the form, or None for a zero one."""
    if isinstance(given, ufl.Form):
        if given.empty() or len(given.arguments()) == rank:
            return None if given.empty() else given
    elif given is None or (isinstance(given, int | float) and given == 0):
        return None
    holds = "a trial and a test function" if rank == 2 else "a test function alone"
    raise InputError(
        f"{name} must be None or a UFL form with {holds}, in one function space: join several "
        "fields with basix.ufl.mixed_element. Do not compile it with fem.form."
    )


def _common_space(forms: dict[str, ufl.Form | None]) -> fem.FunctionSpace:
    if forms["E"] is None:
        raise InputError("E must be a form that is not zero.")
    space = forms["E"].arguments()[0].ufl_function_space()
    for name, form in forms.items():
        if form and any(a.ufl_function_space() != space for a in form.arguments()):
            raise InputError(
                f"The trial and test functions of {name} must come from the space of E's test "
                "function. Join several fields with basix.ufl.mixed_element."
            )
    return space


def _conditions(bcs: Any, space: fem.FunctionSpace) -> list[fem.DirichletBC]:
    conditions = list(bcs) if isinstance(bcs, Sequence) else [bcs]
    for bc in conditions:
        if not (isinstance(bc, fem.DirichletBC) and space._cpp_object.contains(bc.function_space)):
            raise InputError(
                "bcs must hold results of fem.dirichletbc on the forms' space or on its sub()."
            )
    return conditions
