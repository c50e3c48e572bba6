"""Users stand on the terrain, whatever lies beneath it, and never on a roof."""

import numpy as np
import pytest
from scene_files import TOWN, box, ground, moved, write_scene
from support import cli_ok

from propabs import PropabsError
from propabs.raytracing import Scene, get_trace
from propabs.scenes._raster import Grid
from propabs.scenes._terrain import ground_and_top, terrain_of


def height(x, y):
    return 20 + 4 * np.sin(x / 20) + 3 * np.cos(y / 15)


def hills(x0=-50, x1=50):
    x, y = np.meshgrid(np.linspace(x0, x1, 21), np.linspace(-50, 50, 21))
    corner = (np.arange(20)[:, None] * 21 + np.arange(20)).ravel()
    faces = np.vstack([np.c_[corner, corner + 1, corner + 22], np.c_[corner, corner + 22, corner + 21]])
    return np.c_[x.ravel(), y.ravel(), height(x, y).ravel()], faces


def skirt():
    """Walls from the hills' rim down to z = 0."""
    rim = hills()[0].reshape(21, 21, 3)
    rim = np.vstack([rim[0], rim[1:, -1], rim[-1, -2::-1], rim[-2::-1, 0]])
    n = np.arange(len(rim) - 1)
    faces = np.vstack([np.c_[n, n + 1, n + len(rim)], np.c_[n + 1, n + 1 + len(rim), n + len(rim)]])
    return np.vstack([rim, rim * (1, 1, 0)]), faces


def plane(half, z=0):
    return moved([ground(half, half)], (0, 0, z))[0]


HOUSE, HALL = box((10, 10, 0), (30, 30, 40)), box((-40, -40, 0), (40, 40, 10))
HILL = height(0.3, 0.2)


@pytest.mark.parametrize(
    ("meshes", "mast", "expected"),
    [
        ([hills(), plane(50)], 50, HILL),
        ([hills(), plane(5000), HOUSE], 50, HILL),
        ([hills(), plane(50), plane(80, -5)], 50, HILL),
        ([hills(), box((-500, -500, -3), (500, 500, 0))], 50, HILL),
        ([hills(), plane(200, 19)], 50, HILL),
        ([hills(-50, 0), hills(0, 50), plane(50)], 50, HILL),
        ([hills(), skirt(), plane(50)], 50, HILL),
        ([hills(), skirt(), plane(500)], 50, HILL),
        ([plane(50, 20), plane(50), HOUSE], 50, 20),
        ([box((-20, -20, -1), (20, 20, 0)), box((5, 5, 0), (9, 9, 9))], 50, 0),
        ([box((-50, -50, -10), (50, 50, 0)), HOUSE], 50, 0),
        ([plane(41), HALL], 50, 0),
        ([HALL], 50, 0),
        ([HALL, box((-40, -40, 10), (40, 40, 20))], 15, 0),
        ([plane(50), plane(50, 5)], 3, 0),
        ([plane(200), plane(30, 5), box((90, 90, 0), (99, 99, 9)), box((-99, -99, 0), (-90, -90, 9))], 50, 0),
    ],
    ids=str.split(
        "plane wide two-planes thick-base sea tiles block block-on-plane level slab thick-slab"
        " hall lone-hall storeys ceiling canopy"
    ),
)
def test_which_surface_is_the_ground(meshes, mast, expected):
    triangles = np.concatenate([vertices[faces] for vertices, faces in meshes])
    terrain = terrain_of(triangles, np.array([0.3, 0.2, mast]))
    found = ground_and_top(triangles, terrain, Grid(np.array([-0.2, -0.3]), 1.0, (1, 1)))[0]
    assert found.item() == pytest.approx(expected, abs=0.1)


def test_a_plain_scene_keeps_its_cache_key(tmp_path):
    for name, meshes in {"town": TOWN, "hills": [hills(), HOUSE]}.items():
        file = Scene(write_scene(tmp_path / name, meshes), (0, 0, 50)).read_source()
        assert file.fingerprint() == file.documents.hashes


def test_users_are_traced_on_the_terrain(tmp_path, capsys):
    xml = write_scene(tmp_path, [hills(), plane(50), HOUSE])
    quick = {"num_users": 20, "map_rays": 20_000, "num_rays": 5000, "max_depth": 1}
    trace = get_trace(Scene(xml, (0, 0, 45), **quick))
    x, y, z = trace.positions.T
    np.testing.assert_allclose(z, height(x, y) + 1.5, atol=0.1)
    assert trace.buildings.built.sum() * (np.ptp(trace.buildings.extent[:2]) / 600) ** 2 == pytest.approx(400, rel=0.05)
    assert "Users stand on the terrain" in capsys.readouterr().err
    with pytest.raises(PropabsError, match=r"under the ground, which is at z = 23\.0"):
        get_trace(Scene(xml, (0, 0, 10), **quick))
    said = cli_ok("preview", xml, "scene.bs_position=[0,0,45]", "-o", tmp_path / "a.png").output
    assert "22.0 m above the ground" in said
