"""Scenes as people save them give what the clean scene gives, or a message."""

from dataclasses import replace

import numpy as np
import pytest
from scene_files import TOWN, box, ground, moved, with_y_up, write_scene

from propabs import PropabsError
from propabs._programs.composition import compose
from propabs.raytracing import Scene, get_trace, load_trace
from propabs.raytracing._batches import open_tracer
from propabs.raytracing._released import get_trace_v1
from propabs.raytracing._settings import cache_key, own_file

UTM = np.array([448_250.37, 5_411_930.81, 35.5])
MAST = np.array([1.0, -2.0, 9.0])
ROOM = [box((0, 0, 0), (9, 7, 2.8))]


def settings(xml, mast=MAST, **others):
    return Scene(xml, tuple(mast), **{"num_users": 10, "map_rays": 20_000, "num_rays": 5000, "max_depth": 1} | others)


def tracer_of(scene):
    return open_tracer(scene, cache_key(scene))


def triangles(scene):
    """What Sionna has loaded, in the user's coordinates."""
    tracer = tracer_of(scene)
    meshes = [part.mi_mesh for part in tracer.scene.objects.values()]
    corners = [mesh.vertex_positions_buffer().numpy().reshape(-1, 3)[mesh.faces_buffer().numpy()] for mesh in meshes]
    return np.vstack(corners) + tracer.origin


def assert_is_town(scene, offset=0):
    expected = np.vstack([vertices[faces.ravel()] for vertices, faces in TOWN]) + offset
    np.testing.assert_allclose(np.sort(triangles(scene), axis=0), np.sort(expected, axis=0), rtol=0, atol=1e-4)


def material_of(scene):
    (material,) = tracer_of(scene).scene.radio_materials.values()
    return material


def test_far_scene_has_the_paths_of_the_near_one_and_old_runs_keep_their_trace(tmp_path, capsys):
    near = get_trace(settings(write_scene(tmp_path / "near", TOWN), ground_height=0))
    scene = settings(write_scene(tmp_path / "far", moved(TOWN, UTM)), MAST + UTM, ground_height=UTM[2])
    released = get_trace_v1(scene)  # which is in the cache from here on
    get_trace(scene).save(tmp_path / "far.npz")
    far = load_trace(tmp_path / "far.npz")
    np.testing.assert_array_equal(far.paths.gain, near.paths.gain)
    np.testing.assert_allclose(far.positions - UTM, near.positions, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(far.bs_position, MAST + UTM)
    np.testing.assert_array_equal(far.coverage.gain_db, near.coverage.gain_db)
    np.testing.assert_allclose(far.coverage.extent - UTM[[0, 0, 1, 1]], [-40, 40, -30, 30], rtol=0, atol=1e-6)
    assert "warning" not in capsys.readouterr().err
    assert not (released.positions[:, 1] % 0.5).any()  # single precision's step at this northing
    np.testing.assert_array_equal(get_trace_v1(scene).positions, released.positions)


@pytest.mark.parametrize(
    "form", ["ascii float", "binary_little_endian double", "binary_big_endian double", "serialized"]
)
def test_offset_in_any_kind_of_mesh_file(tmp_path, form):
    scene = settings(write_scene(tmp_path, moved(TOWN, UTM), form), MAST + UTM)
    assert_is_town(scene, UTM)
    assert not own_file(scene).warnings()


def translation(offset):
    return '<translate x="{}" y="{}" z="{}"/>'.format(*offset)


@pytest.mark.parametrize(
    ("meshes", "transform", "offset"),
    [
        (TOWN, translation(UTM), UTM),
        (TOWN, '<matrix value="1 0 0 {} 0 1 0 {} 0 0 1 {} 0 0 0 1"/>'.format(*UTM), UTM),
        (TOWN, '<lookat origin="{0},{1},{2}" target="{0},{1},99" up="0,1,0"/>'.format(*UTM), UTM),
        (moved(TOWN, UTM), translation(-UTM), 0),
        (with_y_up(moved(TOWN, UTM)), '<rotate x="1" angle="90"/>', UTM),
        ([(1000 * vertices, faces) for vertices, faces in TOWN], '<scale value="0.001"/>' + translation(UTM), UTM),
    ],
)
def test_offset_in_any_kind_of_transform(tmp_path, meshes, transform, offset):
    assert_is_town(settings(write_scene(tmp_path, meshes, transform=transform), MAST + offset), offset)


def test_included_file_with_parameters_and_shapes_without_a_file(tmp_path):
    write_scene(tmp_path / "blocks", TOWN[1:], transform='<translate value="$offset"/>')
    (tmp_path / "main.xml").write_text(
        '<scene version="2.1.0"><default name="offset" value="{} {} {}"/>'.format(*UTM)
        + '<include filename="blocks\\scene.xml"/><shape type="rectangle"><bsdf type="diffuse" id="itu_brick"/>'
        '<transform name="to_world"><scale x="40" y="30"/><translate value="$offset"/></transform></shape></scene>'
    )
    loaded = triangles(settings(tmp_path / "main.xml", MAST + UTM)) - UTM
    expected = np.vstack([vertices for vertices, _ in TOWN])
    np.testing.assert_allclose(np.unique(loaded.round(3), axis=0), np.unique(expected, axis=0), atol=1e-3)


@pytest.mark.parametrize("form", ["binary_little_endian float", "obj"])
def test_mesh_that_single_precision_has_rounded_gets_a_warning(tmp_path, form):
    rounded = [(vertices.astype(np.float32), faces) for vertices, faces in moved(TOWN, UTM)]
    (warning,) = own_file(settings(write_scene(tmp_path, rounded, form), MAST + UTM)).warnings()
    assert "steps of up to 0.5 m" in warning
    assert not own_file(settings(write_scene(tmp_path, TOWN, form, translation(UTM)), MAST + UTM)).warnings()


def test_keys_of_sound_scenes_are_the_first_releases(tmp_path, monkeypatch):
    monkeypatch.setattr("propabs.raytracing._settings.version", lambda _: "2.2.0")

    def key(scene):
        return cache_key(scene, tracer=2)

    assert key(Scene()) == key(Scene(up_axis="z", materials={})) == "3b97b040d4d53f801965a3a70574cf28"
    assert key(settings(write_scene(tmp_path, moved(TOWN, 900)), MAST + 900)) == "df443c3cbaa33f4ad3a807ef9b8e113e"


def test_scene_with_y_up_is_turned_on_request(tmp_path):
    scene = settings(write_scene(tmp_path, with_y_up(moved(TOWN, UTM))), MAST + UTM, up_axis="y")
    assert_is_town(scene, UTM)
    assert cache_key(scene) != cache_key(replace(scene, up_axis="z"))


@pytest.mark.parametrize(
    "meshes",
    [
        TOWN,
        TOWN[1:],
        ROOM,
        [ground(60, 50, rise=15), box((0, 0, 0), (9, 9, 25))],
        [ground(20, 20), box((0, 0, 0), (9, 9, 60))],
    ],
    ids=["town", "no ground", "room", "hill", "tower"],
)
def test_y_up_is_told_from_z_up(tmp_path, meshes):
    assert cache_key(settings(write_scene(tmp_path, meshes)))
    with pytest.raises(PropabsError, match=r"seems to have y up.*scene\.up_axis=y"):
        get_trace(settings(write_scene(tmp_path, with_y_up(meshes)), ground_height=0))


def test_narrow_street_and_corridor_are_not_taken_for_y_up(tmp_path):
    street = [ground(100, 9), box((-100, -9, 0), (100, -5, 40)), box((-100, 5, 0), (100, 9, 40))]
    for meshes in (street, [box((0, 0, 0), (30, 2, 3))]):
        assert cache_key(settings(write_scene(tmp_path, meshes)))


def test_users_of_a_room_are_in_it_with_a_line_of_sight(tmp_path):
    trace = get_trace(settings(write_scene(tmp_path, ROOM), (2, 3, 2.5), cell_size=2))
    assert len(trace.positions) == 10
    assert ((trace.positions > 0) & (trace.positions < (9, 7, 2.8))).all()
    np.testing.assert_allclose(trace.positions[:, 2], 1.5, atol=1e-5)
    distance = np.linalg.norm(trace.positions - (2, 3, 2.5), axis=1)
    np.testing.assert_allclose(np.abs(trace.paths.gain[:, 0]), 299_792_458 / 26e9 / (4 * np.pi * distance), rtol=1e-3)


def test_users_stand_on_the_base_stations_storey_and_not_on_its_desk(tmp_path):
    house = [box((0, 0, 0), (9, 7, 6)), box((0, 0, 2.8), (9, 7, 3.1)), box((1, 2, 3.8), (3, 4, 3.9))]
    site = tracer_of(settings(write_scene(tmp_path, house), (2, 3, 5))).site
    np.testing.assert_allclose(site.ground(np.array([[2.0, 3], [8, 6]])), 3.1, atol=1e-5)


@pytest.mark.parametrize("meshes", [TOWN, TOWN[:2], TOWN[1:]], ids=["town", "one house", "no ground"])
def test_mast_buried_in_a_building_is_an_error_unless_it_is_meant(tmp_path, meshes):
    scene = settings(write_scene(tmp_path, moved(meshes, UTM)), UTM + np.array([10, 10, 5]))
    with pytest.raises(PropabsError, match=r"inside a building, whose roof is at z = 47\.7 m"):
        get_trace(scene)
    assert tracer_of(replace(scene, indoor=True)).site.floor == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("name", ["mat-itu_brick.001", "itu_brick.012.001", "mat-itu_brick_002", "mat-ITU_Brick"])
def test_blenders_copy_of_a_material_is_that_material(tmp_path, name):
    material = material_of(settings(write_scene(tmp_path, TOWN, material=name)))
    assert (material.itu_type, material.thickness[0]) == ("brick", pytest.approx(0.1))


@pytest.mark.parametrize(
    "named",
    ["meshes\\{}", ".\\MESHES\\{}", "..\\Site\\Meshes/{}", "C:\\Users\\Zoë\\site\\meshes\\{}", "/Users/z/meshes/{}"],
)
def test_paths_of_another_machine(tmp_path, named):
    xml = write_scene(tmp_path / "site", TOWN, named=named.replace("ë", "&#235;"))
    assert_is_town(settings(xml))
    (tmp_path / "site/meshes/part1.obj").unlink()
    with pytest.raises(PropabsError, match=r"part1\.obj, which is missing"):
        get_trace(settings(xml))


def test_name_that_fits_two_files_is_not_guessed(tmp_path):
    xml = write_scene(tmp_path, TOWN, named="MESHES/{}")
    if (tmp_path / "MESHES").exists():
        pytest.skip("this file system ignores case")
    (tmp_path / "meshes/Part0.obj").touch()
    with pytest.raises(PropabsError, match="could be"):
        get_trace(settings(xml))


def test_meshes_of_the_working_directory_do_not_replace_the_scenes(tmp_path, monkeypatch):
    scene = settings(write_scene(tmp_path / "town", TOWN))
    key = cache_key(scene)
    monkeypatch.chdir(write_scene(tmp_path, moved(TOWN, 5)).parent)
    assert cache_key(scene) != key  # under which the first release may have stored the paths of those meshes
    assert_is_town(scene)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mat-itu_wet_ground.001", "wet_ground at 26 GHz: it is defined from 1 to 10 GHz"),
        ("mat-itu_concret", "did you mean concrete"),
        ("mat-Material.001", "is no radio material"),
    ],
)
def test_unusable_material_names_a_setting_that_replaces_it(tmp_path, name, message):
    overrides = ["scene=custom", f"scene.source={write_scene(tmp_path, TOWN, material=name)}"]
    overrides.append("scene.bs_position=[0,0,9]")
    with pytest.raises(PropabsError, match=message) as refusal:
        get_trace(compose(overrides).scene)
    advice = str(refusal.value).split('"')[1]
    assert material_of(compose([*overrides, advice]).scene).itu_type == "concrete"


def test_replacement_is_evaluated_at_the_carrier_and_must_name_a_material_of_the_scene():
    others = dict.fromkeys(("brick", "marble", "glass", "wood", "itu_concrete"), "floorboard")
    scene = Scene("simple_street_canyon", (-40, 0, 20), frequency=80e9, materials=others)
    for material in tracer_of(scene).scene.radio_materials.values():
        assert material.conductivity[0] == pytest.approx(0.0044 * 80**1.3515, rel=1e-4)  # ITU-R P.2040
    with pytest.raises(PropabsError, match="replaces brik, which the scene lacks"):
        get_trace(replace(scene, materials={"brik": "wood"}))


@pytest.mark.parametrize("form", ["ascii float", "binary_little_endian float", "serialized"])
def test_truncated_mesh_is_a_message(tmp_path, form):
    xml = write_scene(tmp_path, TOWN, form)
    mesh = next(tmp_path.glob("meshes/part1.*"))
    for length in (0, 30, mesh.stat().st_size // 2)[::-1]:
        mesh.write_bytes(mesh.read_bytes()[:length])
        with pytest.raises(PropabsError, match="part1"):
            get_trace(settings(xml))
