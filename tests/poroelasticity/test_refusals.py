"""What cannot be solved is refused by name."""

import meshio
import numpy as np
import pytest
from biot import footing

import dhfem
from dhfem.errors import InputError

SIDES = ["xmin", "xmax", "ymin", "ymax"]
BASE = {"on": "ymin", "displacement": [0, 0]}
NO_SOLID = {"model__young": None, "model__poisson": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary": []}, "not supported: it is free to move along x and y, and to rotate"),
        (
            {"boundary": [{"on": "ymin", "displacement_y": 0}]},
            "free to move along x. .*displacement_x",
        ),
        (
            {
                "boundary": [
                    {"on": "ymin", "displacement_x": 0},
                    {"on": "xmin", "displacement_y": 0},
                ]
            },
            "free to rotate",
        ),
        (
            {"boundary": [{"on": "xmin", "displacement_x": 0}, {"on": "ymax", "plate_force": 1}]},
            "not supported",
        ),
        (
            {"boundary": [{"on": SIDES, "displacement": [0, 0]}]},
            "pressure is undetermined.*storage",
        ),
        ({"boundary": [BASE], "time": None}, "steady pressure is undetermined.*'pressure'"),
        ({"model__mobility": 0, "time": None}, "steady pressure is undetermined.*'mobility' is 0"),
        ({"model__mobility": 0, "model__biot_coefficient": 0}, "pressure is undetermined"),
        ({"model__poisson": 0.5}, "model.poisson: must be above -1 and below 0.5"),
        ({"model__young": "x - 0.5"}, r"model.young: must be positive, but is -.* at \("),
        ({"region": [{"where": "x < 0.5", "storage": -1}]}, "region.1.storage: must be zero or"),
        ({"model__biot_coefficient": 1.1}, "model.biot_coefficient: must be from 0 to 1"),
        (NO_SOLID | {"model__lame_lambda": -1, "model__shear_modulus": 1}, "lame_lambda: .*bulk"),
        ({"model__shear_modulus": 1}, "not both"),
        (
            NO_SOLID | {"region": [{"where": "x < 0.5", "young": 1, "poisson": 0}]},
            "no material .* 16 cells",
        ),
        ({"region": [{"where": "x < 0.5", "shear_modulus": 1}]}, "no material"),
        ({"model__mobility": None}, "model.mobility: none for all 32 cells"),
        ({"region": [{"where": "x > 2", "young": 1}]}, "region.1: selects no cell"),
        ({"region": [{"where": "x < 0.5", "density": 1}]}, "model.density: .*everywhere"),
        ({"model__gravity": [0, -10], "model__bulk_density": 1}, "model.fluid_density: gravity"),
        ({"model__fluid_density": 1}, "model.gravity: 'fluid_density' has no effect"),
        ({"initial__velocity": [1, 0]}, "initial.velocity: .*'density'"),
        ({"boundary": [BASE, {"on": ["xmax", "ymax"], "plate_force": 1}]}, "plate_force: .*flat"),
        ({"boundary": [BASE, {"on": "ymax", "plate_force": "x"}]}, "plate_force: .*t alone"),
        ({"boundary": [BASE, {"on": "ymax", "pressure": 0, "flux": 1}]}, "flux: .*not both"),
        (
            {"boundary": [BASE, {"on": "ymin", "normal_load": 1}]},
            "boundary.2: sets the x component",
        ),
        ({"model__element": "q2-q1", "mesh__cell": "triangle"}, "model.element: .*triangle"),
    ],
)
def test_refused(changes, message):
    with pytest.raises(InputError, match=message):
        dhfem.run(footing(4, **changes))


def two_squares(folder, offset):
    """The regions 'rock' and 'clay'. With offset (1, 1) they share one vertex."""
    square = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
    points, numbers = np.unique(
        [*square, *(square + np.r_[offset, 0])], axis=0, return_inverse=True
    )
    tags = [np.array([1, 1, 2, 2])]
    mesh = meshio.Mesh(
        points,
        [("triangle", numbers[[[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]]])],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"rock": np.array([1, 2]), "clay": np.array([2, 2])},
    )
    meshio.write(folder / "squares.msh", mesh, "gmsh22")
    return footing(
        mesh={"file": str(folder / "squares.msh")},
        model__storage=1,
        boundary=[{"where": "y < 1e-9", "displacement": [0, 0]}],
    )


def test_a_region_without_material_is_named(tmp_path):
    changes = {"model.young": None, "region": [{"on": "rock", "young": 1}]}
    with pytest.raises(InputError, match="no material is given for 2 cells of region 'clay'"):
        dhfem.run(two_squares(tmp_path, (2, 0)).replace(changes))


def test_a_loose_part_is_located(tmp_path):
    with pytest.raises(InputError, match=r"the part around \(2.5, 1.5\) is not supported"):
        dhfem.run(two_squares(tmp_path, (2, 1)))


def test_a_hinge_is_refused(tmp_path):
    with pytest.raises(InputError, match="touch the rest only at a point"):
        dhfem.run(two_squares(tmp_path, (1, 1)))
