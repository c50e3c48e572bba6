"""Footprints against the boxes that a scene was built from, and against Mitsuba's rays."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from scene_files import TOWN, box, ground, moved, with_y_up, write_scene
from support import python

from propabs import PropabsError
from propabs.datasets import simulate
from propabs.raytracing import Scene, cache_key, get_trace, load_trace, trace_path
from propabs.scenes import footprints_around, read_scene, stored_buildings
from propabs.scenes._meshes import read_mesh

USERS = np.array([[-35, 25, 1.5], [35, -25, 1.5], [0, 0, 1.5]])
UTM = np.array([448_250.37, 5_411_930.81, 35.5])


def centres(found):
    (left, right, bottom, top), (rows, columns) = found.extent, found.built.shape
    x, y = np.linspace(left, right, 2 * columns + 1)[1::2], np.linspace(bottom, top, 2 * rows + 1)[1::2]
    return np.stack(np.meshgrid(x, y), axis=-1)


def in_boxes(points, boxes):
    return np.any(
        [((points > v.min(axis=0)[:2]) & (points < v.max(axis=0)[:2])).all(axis=-1) for v, _ in boxes], axis=0
    )


def footprints(xml, users=USERS, up_axis=None, ground_height=None):
    return footprints_around(read_scene(xml, (0, 0, 9), up_axis).shapes, users, ground_height)


@pytest.mark.parametrize(
    "form", ["obj", "ascii float", "binary_little_endian double", "binary_big_endian double", "serialized"]
)
def test_footprints_are_the_boxes_in_any_kind_of_mesh_file(tmp_path, form):
    found = footprints(write_scene(tmp_path, moved(TOWN, UTM), form), USERS + UTM)
    np.testing.assert_array_equal(found.built, in_boxes(centres(found) - UTM[:2], TOWN[1:]))


@pytest.mark.parametrize(
    ("meshes", "options"),
    [
        (with_y_up(TOWN), {"up_axis": "y"}),
        ([ground(40, 30, rise=6), *TOWN[1:]], {"users": USERS + np.array([0, 0, 6])}),
        ([*TOWN, box((-5, 10, 0), (-1, 12, 1.4))], {}),
        ([(vertices, faces[2:]) for vertices, faces in TOWN[1:]], {"ground_height": 0}),
    ],
    ids=["y up", "a hill is no building", "nor is a car", "no ground"],
)
def test_only_the_buildings_show(tmp_path, meshes, options):
    found = footprints(write_scene(tmp_path, meshes), **options)
    np.testing.assert_array_equal(found.built, in_boxes(centres(found), TOWN[1:]))


def test_turned_cube_without_a_file(tmp_path):
    turn = '<scale x="10" y="4" z="5"/><rotate z="1" angle="30"/><translate x="12" z="5"/>'
    (tmp_path / "a.xml").write_text(f'<scene><shape type="cube"><transform>{turn}</transform></shape></scene>')
    found = footprints(tmp_path / "a.xml", up_axis="z")
    own = (centres(found) @ [1, 1j] - 12) * np.exp(-1j * np.pi / 6)
    np.testing.assert_array_equal(found.built, (np.abs(own.real) < 10) & (np.abs(own.imag) < 4))


def test_indoors_the_walls_show_and_not_the_roof(tmp_path):
    found = footprints(write_scene(tmp_path, [box((0, 0, 0), (9, 7, 2.8))]), np.array([[1, 1, 1.5], [8, 6, 1.5]]))
    cell = np.ptp(found.extent[:2]) / found.built.shape[1]
    from_wall = (np.abs(centres(found) - (4.5, 3.5)) - (4.5, 3.5)).max(axis=-1)
    assert np.abs(from_wall[found.built]).max() <= cell
    assert found.built.sum() * cell == pytest.approx(32, rel=0.02)


def test_polygons_become_triangles(tmp_path):
    corners = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
    head = "ply\nformat binary_little_endian 1.0\nelement vertex 4\n" + "".join(f"property float {a}\n" for a in "xyz")
    head += "element face 1\nproperty list uchar uint vertex_indices\n{}end_header\n"
    body = np.array(corners, "<f4").tobytes() + struct.pack("<B4I", 4, 0, 1, 2, 3)
    files = [
        ("obj", ("".join(f"v {x} {y} {z}\n" for x, y, z in corners) + "f 1/1/1 2//1 -2 -1 # roof\n").encode()),
        ("ply", head.format("").encode() + body),
        ("ply", head.format("property uchar red\n").encode() + body + b"\7"),
    ]
    for kind, content in files:
        (tmp_path / "mesh").write_bytes(content)
        assert read_mesh(tmp_path / "mesh", kind).triangles().tolist() == [[0, 1, 2], [0, 2, 3]]


def test_face_of_a_missing_vertex_is_a_message(tmp_path):
    with pytest.raises(PropabsError, match="faces of the shape"):
        footprints(write_scene(tmp_path, [*TOWN, (TOWN[1][0], TOWN[1][1] + 1)]))


def test_cached_trace_without_footprints_gets_them_and_keeps_its_hash(tmp_path):
    scene, munich = Scene(write_scene(tmp_path, TOWN), (1, -2, 9)), get_trace()
    old = replace(munich, positions=USERS, paths=munich.paths[:3], info={"settings": {"source": "scene.xml"}})
    old.save(trace_path(cache_key(scene)))
    assert old.buildings is None
    get_trace(scene).save(tmp_path / "trace.npz")
    new = load_trace(tmp_path / "trace.npz")
    np.testing.assert_array_equal(new.buildings.built, in_boxes(centres(new.buildings), TOWN[1:]))
    assert simulate(new).hash == simulate(old).hash


def test_only_the_names_of_sionnas_scenes_are_looked_up():
    assert stored_buildings({"footprint_scene": np.frombuffer(b"mine.xml", np.uint8)}) is None


def test_munich_needs_no_sionna_and_its_users_are_in_the_open():
    script = """
import sys, numpy as np
from propabs.datasets import simulate
data = simulate()
built, extent = data.buildings.built, data.buildings.extent
column, row = ((data.positions[:, :2] - extent[::2]) / (extent[1] - extent[0]) * built.shape[1]).astype(int).T
print(built.mean(), built[row, column].mean(), len({"sionna", "mitsuba", "drjit"} & {*sys.modules}))
"""
    everywhere, at_users, imported = map(float, python("-c", script).stdout.split())
    assert (everywhere > 0.25, at_users < 0.03, imported) == (True, True, 0)


def test_footprints_agree_with_mitsubas_rays():
    import mitsuba as mi
    from sionna import rt

    found, scene = stored_buildings({}, "etoile"), rt.load_scene(rt.scene.etoile).mi_scene
    points = centres(found)[3:-3:5, 3:-3:5].reshape(-1, 2)
    rays = mi.Ray3f(mi.Point3f(*points.T, np.full(len(points), 500.0)), mi.Vector3f(0, 0, -1))
    hit = scene.ray_intersect(rays)
    roofed = hit.is_valid().numpy() & (hit.p.z.numpy() > 2)
    assert roofed.mean() > 0.1
    assert (found.built[3:-3:5, 3:-3:5].ravel() == roofed).mean() > 0.999
