"""UFL forms into dissipative Hamiltonian systems. This layer knows no time scheme."""

from mpi4py import MPI  # noqa: F401  DOLFINx needs it loaded first
