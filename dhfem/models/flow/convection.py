"""The matrices of convection, assembled anew for each wind."""

import ufl
from dolfinx import fem
from dolfinx.fem import petsc as fem_petsc

from dhfem.linalg.matrix import Matrix
from dhfem.linalg.petsc_matrix import PetscMatrix
from dhfem.linalg.vectors import Vector
from dhfem.models.flow import forms
from dhfem.models.flow.discretization import Discretization
from dhfem.models.flow.problem import Flow
from dhfem.models.space import assign
from dhfem.system.assembly import compile_form
from dhfem.system.dhsystem import Varying


class Convection:
    """Splits ρ w·∇u into a skew part, for J, and a symmetric part, for R."""

    def __init__(self, flow: Flow, spaces: Discretization) -> None:
        self._spaces, self._density = spaces, flow.density
        self._wind = fem.Function(spaces.velocity.vector)
        self._advective = flow.convection == "advective"
        volume_form = forms.advection if self._advective else forms.skew_convection
        self._volume = _Reassembly(
            volume_form(spaces.velocity, self._wind, flow.convection_measure)
        )
        self._outflow = None
        facets = flow.open_facets
        if not self._advective and flow.domain.count(facets):
            ds = flow.domain.ds(facets)
            self._outflow = _Reassembly(forms.outflow(spaces.velocity, self._wind, ds))

    def __call__(self, wind: Vector) -> Varying:
        """Return the terms for a wind given by its nodal values."""
        assign(self._wind, wind)
        on_velocity, rho, N = self._spaces.on_velocity, self._density, self._volume()
        if self._advective:
            transposed = N.adjoint()
            return Varying(
                on_velocity(-rho / 2, N - transposed), on_velocity(rho / 2, N + transposed)
            )
        R = on_velocity(rho, self._outflow()) if self._outflow else self._spaces.matrix({})
        return Varying(on_velocity(-rho, N), R)


class _Reassembly:
    """Assembles a form whose coefficients change, finding its sparsity only once."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = compile_form(form)
        self._pattern = fem_petsc.assemble_matrix(self._form)
        self._pattern.assemble()

    def __call__(self) -> Matrix:
        mat = self._pattern.duplicate()
        fem_petsc.assemble_matrix(mat, self._form)
        mat.assemble()
        return PetscMatrix(mat)
