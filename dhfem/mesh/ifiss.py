"""The flow domains of IFISS, with its grid parameter."""

import numpy as np

from dhfem.mesh.box import box
from dhfem.mesh.data import Group, MeshData


def channel(grid: int, length: float, cell: str, velocity_degree: int) -> MeshData:
    """Return [−1, length] × [−1, 1] with 2^grid velocity node spacings across its width."""
    across = 2**grid // velocity_degree
    along = max(1, round(across * (length + 1) / 2))
    mesh = box((-1, -1), (length, 1), (along, across), cell)
    inlet, outlet, bottom, top = (group.members for group in mesh.boundaries)
    boundaries = (
        Group("inlet", 1, inlet),
        Group("outlet", 2, outlet),
        Group("walls", 3, np.concatenate([bottom, top])),
    )
    return MeshData(mesh.cell, mesh.points, mesh.cells, boundaries)
