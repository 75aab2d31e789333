"""UFL forms into dissipative Hamiltonian systems. This layer knows no time scheme."""
