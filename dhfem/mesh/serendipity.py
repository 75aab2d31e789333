"""Completes 8-node quadrilaterals and 20-node hexahedra to 9 and 27 nodes, with the same shape."""

import numpy as np

from dhfem.mesh.cells import Cell, Indices, Points
from dhfem.mesh.data import distinct_sets


def completed(cell: Cell, points: Points, cells: Indices) -> tuple[Points, Indices]:
    """Append the centres of faces and cells. The nodes of `cells` are in VTK's order."""
    places = cell.nodes[cell.vtk_order]
    given, missing = np.split(places, [cells.shape[1]])
    corners = np.arange(len(given)) < len(cell.vertices)
    for dimension in range(2, cell.dimension + 1):
        centres = missing[(missing == 0.5).sum(axis=1) == dimension]
        # The given nodes around each centre, which agree with it wherever it is not ½.
        around = ((centres[:, None] == given) | (centres[:, None] == 0.5)).all(axis=2)
        around = np.array([np.flatnonzero(row) for row in around])
        is_corner = corners[around[0]]
        nodes = cells[:, around].reshape(-1, around.shape[1])
        first, identities = distinct_sets(nodes[:, is_corner])
        # The serendipity shape functions at the centre.
        weights = np.where(is_corner, -1 / 4, 1 / 2 if dimension == 2 else 1 / 4)
        cells = np.hstack([cells, len(points) + identities.reshape(len(cells), -1)])
        points = np.vstack([points, weights @ points[nodes[first]]])
    return points, cells
