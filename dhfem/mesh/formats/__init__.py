"""One reader for each format: `read(path)` returns a `Source`, and may raise anything.

meshio parses what it can read in full. Where it drops groups or lacks cell types, the format's
module reads those parts itself, and says so.
"""

from dhfem.registry import Registry

_SUFFIXES = {
    "gmsh": ".msh .msh2 .msh4",
    "xdmf": ".xdmf .xmf",
    "vtu": ".vtu",
    "med": ".med",
    "medit": ".mesh .meshb",
    "abaqus": ".inp",
    "exodus": ".e .exo .ex2 .exii .g .gen",
}

READERS = Registry(
    "mesh format",
    {
        suffix: f"dhfem.mesh.formats.{module}:read"
        for module, suffixes in _SUFFIXES.items()
        for suffix in suffixes.split()
    },
)
