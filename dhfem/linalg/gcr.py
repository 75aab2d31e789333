"""Generalized conjugate residuals: GMRES in the form that lets the preconditioner vary.

It serves where no three-term recurrence applies. S. C. Eisenstat, H. C. Elman, M. H. Schultz,
SIAM J. Numer. Anal. 20 (1983).
"""

from collections.abc import Callable

import numpy as np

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
    for iteration in range(max_iterations):
        k = iteration % RESTART
        z = preconditioner(r / root)
        image = root * A(z)
        overlaps = global_sum(comm, images[:k] @ image)
        image -= overlaps @ images[:k]
        length = norm(comm, image)
        if not length > 0:
            break
        images[k], directions[k] = image / length, (z - overlaps @ directions[:k]) / length
        step = dot(comm, images[k], r)
        axpy(step, directions[k], x)
        axpy(-step, images[k], r)
        if norm(comm, r) <= tolerance:
            break
    return x, iteration + 1
