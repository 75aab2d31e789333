"""GMRES, from PETSc, for the recurrences to be compared with. It keeps a vector an iteration."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from dhfem.errors import InputError
from dhfem.linalg.monitor import Monitor
from dhfem.linalg.operators import Operator
from dhfem.linalg.splitting import Splitting, not_finite
from dhfem.linalg.vectors import EPSILON, Vector


@dataclass(frozen=True)
class GMRES:
    """Minimises ‖b − Ax‖₂ over K_k(A, b), and starts anew after `restart` iterations.

    PETSc is real here, so a complex system is solved as the real one of twice its size.
    """

    restart: int = 1000

    def __post_init__(self) -> None:
        if not (isinstance(self.restart, Integral) and self.restart >= 1):
            raise InputError(f"restart must be 1 or more, not {self.restart!r}.")

    def solve(self, A: Splitting, b: Vector, stop: Monitor) -> Vector:
        return self.solve_with(None, A, b, stop)

    def solve_with(self, left: Operator | None, A: Splitting, b: Vector, stop: Monitor) -> Vector:
        """Solve the system multiplied by the preconditioner `left`."""
        from mpi4py import MPI

        from petsc4py import PETSc

        comm, x = A.comm or MPI.COMM_SELF, A.zeros(b)
        rhs = b.astype(x.dtype) if left is None else left @ b.astype(x.dtype)
        source, solution = (PETSc.Vec().createWithArray(v.view(float), comm=comm) for v in (rhs, x))
        shell = _Shell(A, left, x.dtype)
        mat = PETSc.Mat().createPython((source.getSizes(),) * 2, shell, comm=comm).setUp()
        iterate, floor = solution.duplicate(), 10 * EPSILON * source.norm()
        done = 0

        def test(ksp: PETSc.KSP, iteration: int, estimate: float) -> bool:
            nonlocal done
            if iteration > done:  # a restart tests its first iterate a second time
                done = iteration
                ksp.buildSolution(iterate)
                if shell.guarded(lambda: stop(iterate.array_r.view(x.dtype))):
                    return True
            return shell.failure is not None or estimate <= floor

        ksp = PETSc.KSP().create(comm)
        try:
            ksp.setOperators(mat)
            ksp.setType("gmres")
            ksp.getPC().setType("none")
            ksp.setGMRESRestart(min(self.restart, stop.max_iterations))
            ksp.setTolerances(max_it=stop.max_iterations)
            ksp.setConvergenceTest(test)
            _refine_orthogonalization(ksp)
            ksp.solve(source, solution)
            if shell.failure is not None:
                raise shell.failure
            if ksp.reason == PETSc.KSP.ConvergedReason.DIVERGED_NANORINF:
                raise not_finite()
        finally:
            for handle in (ksp, mat, iterate, source, solution):
                handle.destroy()
        return x


class LeftGMRES(GMRES):
    """L-GMRES: minimises ‖H⁻¹(b − Ax)‖₂ over the Krylov space that the recurrences search."""

    def solve(self, A: Splitting, b: Vector, stop: Monitor) -> Vector:
        return self.solve_with(A.H_inverse, A, b, stop)


class _Shell:
    """The preconditioned operator for PETSc. Errors are held back, as PETSc would garble them."""

    def __init__(self, A: Operator, left: Operator | None, dtype: np.dtype[Any]) -> None:
        self._A, self._left, self._dtype = A, left, dtype
        self.failure: BaseException | None = None

    def mult(self, mat: Any, x: Any, y: Any) -> None:
        self.guarded(lambda: self._apply(x.array_r.view(self._dtype), y.array_w.view(self._dtype)))

    def _apply(self, x: Vector, out: Vector) -> None:
        if self._left is None:
            self._A.apply(x, out)
        else:
            self._left.apply(self._A @ x, out)

    def guarded(self, task: Any) -> Any:
        if self.failure is None:
            try:
                return task()
            except BaseException as error:
                self.failure = error
        return None


def _refine_orthogonalization(ksp: Any) -> None:
    """One pass of classical Gram–Schmidt, PETSc's default, stalls short of tight tolerances."""
    from petsc4py import PETSc

    options, name = PETSc.Options("dhfem_gmres_"), "ksp_gmres_cgs_refinement_type"
    options[name] = "refine_ifneeded"
    ksp.setOptionsPrefix(options.prefix)
    ksp.setFromOptions()
    del options[name]
