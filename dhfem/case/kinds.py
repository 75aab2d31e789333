"""The kinds of model that a case can name."""

from dhfem.registry import Registry

KINDS = Registry(
    "kind of model",
    {
        "stokes": "dhfem.case.flow:FLOW",
        "oseen": "dhfem.case.flow:FLOW",
        "navier-stokes": "dhfem.case.flow:FLOW",
        "poroelasticity": "dhfem.case.poroelasticity:POROELASTICITY",
        "matrices": "dhfem.case.matrices:MATRICES",
    },
)
