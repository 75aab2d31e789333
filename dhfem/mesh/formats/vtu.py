"""VTK's unstructured grids in XML."""

from pathlib import Path

import meshio

from dhfem.mesh.formats.source import Source
from dhfem.mesh.formats.tagged import from_meshio


def read(path: Path) -> Source:
    return from_meshio(meshio.vtu.read(str(path)))
