"""Incompressible flow:  ρ (u_t + w·∇u) − ∇·(μ∇u) + ∇p = force,  ∇·u = 0."""
