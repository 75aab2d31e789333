"""Solvers for (H + S) x = b. This layer knows no mesh and no time."""
