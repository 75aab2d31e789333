"""From `[mesh]` to a distributed mesh."""

from mpi4py import MPI

from dhfem.case.case import Case
from dhfem.case.mesh import Preference
from dhfem.mesh.data import MeshData
from dhfem.mesh.domain import Domain
from dhfem.mesh.refinement import refine


def build_domain(case: Case, comm: MPI.Intracomm, preference: Preference) -> Domain:
    def build() -> MeshData:
        assert case.mesh is not None
        mesh = case.mesh.build(preference)
        for _ in range(case.mesh.refine):
            mesh = refine(mesh)
        return mesh

    return Domain(comm, build)
