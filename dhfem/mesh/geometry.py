"""Jacobians and measures of cells and facets, from node coordinates indexed [cell, node, axis]."""

from collections.abc import Iterator

import basix
import numpy as np

from dhfem.mesh.cells import Cell, Indices, Points

_CHUNK = 4096
# The length or area of a curved facet is the integral of a square root, which no rule gets exactly.
_CURVED_FACET_DEGREE = 15


def chunks(count: int) -> Iterator[slice]:
    """Split work on cells, so that temporary arrays stay small."""
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))


def tangents(cell: Cell, nodes: Points, at: Points) -> Points:
    """Return ∂x/∂ξ at reference points, indexed [ξ, cell, point, axis]."""
    gradients = cell.shape_functions(at, 1)[1:]
    # Relative coordinates keep the digits of a small cell far from the origin.
    return np.asarray(gradients[:, None] @ (nodes - nodes[:, :1]))


def determinants(columns: Points) -> Points:
    if len(columns) == 3:
        return np.asarray(np.einsum("...i,...i", np.cross(columns[0], columns[1]), columns[2]))
    u, v = columns
    return np.asarray(u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0])


def cell_measures(cell: Cell, nodes: Points) -> Points:
    """Return each cell's area or volume."""
    degree = cell.dimension * (cell.degree - 1) if cell.is_simplex else cell.dimension * cell.degree
    points, weights = map(np.asarray, basix.make_quadrature(cell.type, degree))
    measures = np.empty(len(nodes))
    for chunk in chunks(len(nodes)):
        measures[chunk] = abs(determinants(tangents(cell, nodes[chunk], points)) @ weights)
    return measures


def facet_measures(cell: Cell, nodes: Points, sides: Indices) -> Points:
    """Return the length or area of one side of each cell."""
    facet_type = basix.cell.subentity_types(cell.type)[cell.dimension - 1][0]
    degree = 0 if cell.is_affine else _CURVED_FACET_DEGREE
    points, weights = map(np.asarray, basix.make_quadrature(facet_type, degree))
    measures = np.empty(len(nodes))
    for side, corners in enumerate(cell.vertices[cell.facets]):
        spans = corners[1 : cell.dimension] - corners[0]
        chosen = np.flatnonzero(sides == side)
        for chunk in chunks(len(chosen)):
            columns = tangents(cell, nodes[chosen[chunk]], corners[0] + points @ spans)
            along = np.tensordot(spans, columns, 1)
            element = along[0] if cell.dimension == 2 else np.cross(*along)
            measures[chosen[chunk]] = np.linalg.norm(element, axis=-1) @ weights
    return measures
