"""From `[mesh]` to a distributed mesh."""

from mpi4py import MPI

from dhfem.case.case import Case
from dhfem.case.mesh import Preference
from dhfem.case.schema import Mistakes
from dhfem.mesh.cells import Cell
from dhfem.mesh.data import MeshData
from dhfem.mesh.domain import Domain
from dhfem.mesh.limits import check_cell_count
from dhfem.mesh.refinement import refine
from dhfem.simulation.memory import available_memory, check_memory
from dhfem.usage import phase


@phase("mesh")
def build_domain(case: Case, comm: MPI.Intracomm, preference: Preference) -> Domain:
    table, available = case.mesh, available_memory(comm)
    assert table is not None

    def check_size(cell: Cell, count: int) -> None:
        count *= 2 ** (cell.dimension * table.refine)
        mistakes = Mistakes()
        with mistakes.at("mesh"):
            check_cell_count(count)
            check_memory(cell, count, preference.degree, available)
        mistakes.raise_if_any()

    def build() -> MeshData:
        if planned := table.planned(preference):
            check_size(Cell(planned[0]), planned[1])
        mesh = table.build(preference)
        check_size(mesh.cell, len(mesh.cells))
        for _ in range(table.refine):
            mesh = refine(mesh)
        return mesh

    return Domain(comm, build)
