"""The other files that a mesh file takes its content from, found without reading the mesh."""

import os
import re
from pathlib import Path

from dhfem.mesh.formats.abaqus import included_files

_HEAVY_DATA = re.compile(rb">\s*([^<>\n]+\.(?:h5|hdf5?)):/")


def companions(path: Path) -> list[Path]:
    """Return the HDF5 files of an XDMF file, or all that an Abaqus file includes."""
    if path.suffix.casefold() in (".xdmf", ".xmf"):
        names = dict.fromkeys(_HEAVY_DATA.findall(path.read_bytes()))
        return [path.parent / os.fsdecode(name) for name in names]
    return included_files(path) if path.suffix.casefold() == ".inp" else []
