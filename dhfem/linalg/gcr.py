"""Generalized conjugate residuals: GMRES in the form that lets the preconditioner vary.

It serves where no three-term recurrence applies. S. C. Eisenstat, H. C. Elman, M. H. Schultz,
SIAM J. Numer. Anal. 20 (1983).
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from dhfem.linalg.vectors import Vector, axpy, dot, norm
from dhfem.parallel import Comm, global_sum

RESTART = 30


def conjugate_residuals(
    comm: Comm,
    A: Callable[[Vector], Vector],
    preconditioner: Callable[[Vector], Vector],
    b: Vector,
    weights: Vector,
    tolerance: float,
    max_iterations: int,
) -> tuple[Vector, int]:
    """Return a real x with √(Σ weights · (b − Ax)²) ≤ tolerance, and the iterations used."""
    root = np.sqrt(weights)
    x, r = np.zeros_like(b), root * b
    directions, images = np.empty((2, min(RESTART, max_iterations), b.size))
    # A · directions = images · triangle, so x need only be formed at the end of a cycle.
    triangle, steps = np.zeros((RESTART, RESTART)), np.zeros(RESTART)
    k = iterations = 0
    is_done = False
    while not is_done:
        iterations += 1
        directions[k] = preconditioner(r / root)
        image = np.multiply(root, A(directions[k]), out=images[k])
        triangle[:k, k] = global_sum(comm, images[:k] @ image)
        image -= triangle[:k, k] @ images[:k]
        triangle[k, k] = length = norm(comm, image)
        if length > 0:
            image /= length
            steps[k] = dot(comm, image, r)
            axpy(-steps[k], image, r)
            k += 1
        is_done = not length > 0 or norm(comm, r) <= tolerance or iterations == max_iterations
        if k and (is_done or k == RESTART):
            x += solve_triangular(triangle[:k, :k], steps[:k], check_finite=False) @ directions[:k]
            k = 0
    return x, iterations
