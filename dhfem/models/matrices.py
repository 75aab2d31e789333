"""A system from a matrix file. Under MPI every rank holds all of it."""

from dhfem.linalg.routes.route import SolverOptions
from dhfem.linalg.vectors import Vector
from dhfem.models.model import Model
from dhfem.system.stored import StoredSystem


class MatrixModel(Model):
    def __init__(self, stored: StoredSystem) -> None:
        self.stored, self.system = stored, stored.system

    def initial_state(self, options: SolverOptions) -> Vector:
        return self.stored.x0.copy()
