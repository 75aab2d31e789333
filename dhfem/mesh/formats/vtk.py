"""VTK's unstructured grids, XML or legacy."""

from pathlib import Path

import meshio

from dhfem.mesh.formats.source import Source
from dhfem.mesh.formats.tagged import from_meshio


def read(path: Path) -> Source:
    module = meshio.vtu if path.suffix.lower() == ".vtu" else meshio.vtk
    return from_meshio(module.read(str(path)))
