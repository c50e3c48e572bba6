"""Our radio model and tracer against Sionna itself."""

from dataclasses import replace

import numpy as np
import pytest

from propabs import PropabsError
from propabs.radio import Link, PlanarArray, channel_matrix
from propabs.raytracing import Scene, get_trace, trace_from_sionna
from propabs.raytracing._batches import Batches, open_tracer

CANYON = Scene("simple_street_canyon", (-40, 0, 20), num_users=30, num_rays=20_000, map_rays=50_000, max_depth=3)


@pytest.fixture(scope="module")
def rt():
    from propabs.raytracing._backend import check_backend

    check_backend()
    from sionna import rt

    return rt


def single_antennas(rt, scene):
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")


def one_receiver_a_call(rt, tracer, position):
    tracer.place_users(position[None])
    solver = rt.PathSolver(deterministic=True)
    found = solver(tracer.scene, samples_per_src=tracer.settings.num_rays, **tracer.physics())
    return trace_from_sionna(tracer.scene, found).paths


def test_channel_equals_sionnas_for_the_same_arrays(rt):
    import mitsuba as mi

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 26e9
    scene.add(rt.Transmitter("tx", position=[-40, 0, 20]))
    scene.add(rt.Receiver("rx", position=[20, 3, 1.5]))
    options = {"max_depth": 2, "samples_per_src": 20_000, "refraction": False}
    single_antennas(rt, scene)
    paths = trace_from_sionna(scene, rt.PathSolver(deterministic=True)(scene, **options), 100).paths
    assert np.count_nonzero(paths.gain) > 3

    def sionnas(array):
        """Sionna's own grid and rotation. Its grid lies in y-z with rows running down; ours in x-y."""
        grid = rt.PlanarArray(
            num_rows=array.shape[0],
            num_cols=array.shape[1],
            vertical_spacing=array.spacing[0],
            horizontal_spacing=array.spacing[1],
            pattern="iso",
            polarization="V",
        )
        _, y, z = grid.normalized_positions.numpy()
        order = np.lexsort((y, -z))
        turn = rt.utils.rotation_matrix(mi.Point3f(*np.radians(array.orientation_deg).tolist()))
        return rt.AntennaArray(grid.antenna_pattern, turn @ mi.Point3f(-z[order], y[order], 0 * y))

    tx, rx = PlanarArray((4, 3), (0.5, 0.7), (30, 80, -15)), PlanarArray((2, 2))
    scene.tx_array, scene.rx_array = sionnas(tx), sionnas(rx)
    gains, _ = rt.PathSolver(deterministic=True)(scene, **options).cir(normalize_delays=False, out_type="numpy")
    expected = gains[0, :, 0, :, :, 0].sum(axis=-1)
    # Sionna rounds a carrier phase of 4e4 rad to single precision.
    assert np.linalg.norm(channel_matrix(paths, tx, rx)[0] - expected) < 5e-3 * np.linalg.norm(expected)


def test_line_of_sight_user_gets_friis_power_on_the_geometric_beam(rt):
    scene, distance = rt.load_scene(), 100.0
    scene.frequency = 26e9
    single_antennas(rt, scene)
    direction = np.array([0.5, -0.25, -np.sqrt(1 - 0.5**2 - 0.25**2)])  # phase steps 2 pi (2/8, 7/8)
    scene.add(rt.Transmitter("tx", position=[0, 0, 0]))
    scene.add(rt.Receiver("rx", position=(distance * direction).tolist()))
    trace = trace_from_sionna(scene, rt.PathSolver()(scene, max_depth=0))
    rss, _ = Link(rx_array=PlanarArray((4, 8)), noisy=False).sweep(trace.paths)
    assert divmod(rss.argmax(), 32) == (2 * 8 + 7, 3 * 8 + 1)
    friis = (299_792_458 / 26e9 / (4 * np.pi * distance)) ** 2
    assert rss.max() == pytest.approx(64 * 32 * friis, rel=1e-4)
    np.testing.assert_allclose(trace.positions[0], distance * direction, atol=1e-4)


def traced_over_a_floor(rt, tx=None, rx=None, tilt=0.0, **options):
    """A scene with a direct and a reflected path, and those paths. `tx` and `rx` change the antennas."""
    scene = rt.load_scene(rt.scene.simple_reflector)
    scene.frequency = 28e9
    antenna = {"num_rows": 1, "num_cols": 1, "pattern": "iso", "polarization": "V"}
    scene.tx_array, scene.rx_array = (rt.PlanarArray(**antenna | (end or {})) for end in (tx, rx))
    scene.add(rt.Transmitter("tx", position=[-3, 0, 2], orientation=[0, 0, tilt]))
    scene.add(rt.Receiver("rx", position=[3, 0.1, 2.1]))
    return scene, rt.PathSolver()(scene, **{"max_depth": 1, "samples_per_src": 20_000} | options)


@pytest.mark.parametrize("in_place", [False, True])
def test_own_paths_keep_the_frequency_and_antennas_of_their_tracing(rt, in_place):
    scene, paths = traced_over_a_floor(rt)
    expected = paths.cir(normalize_delays=False, out_type="numpy")[0].ravel()
    if in_place:
        scene.frequency *= 1.5
    else:
        scene.frequency = 3.5e9
    scene.tx_array = rt.PlanarArray(num_rows=8, num_cols=8, pattern="tr38901", polarization="VH")
    trace = trace_from_sionna(scene, paths, 2)
    assert trace.frequency == pytest.approx(28e9, rel=1e-6)
    np.testing.assert_allclose(trace.paths.gain[0], sorted(expected, key=abs, reverse=True), rtol=2e-3)


@pytest.mark.parametrize(
    "ends", [{"tx": {"pattern": "tr38901"}}, {"rx": {"pattern": "dipole"}}, {"rx": {"polarization": "VH"}}]
)
def test_own_paths_of_other_antennas_are_refused_whatever_the_scene_holds_later(rt, ends):
    scene, paths = traced_over_a_floor(rt, **ends)
    single_antennas(rt, scene)
    with pytest.raises(PropabsError, match="one isotropic antenna"):
        trace_from_sionna(scene, paths)
    paths.tx_array.antenna_pattern = paths.rx_array.antenna_pattern = scene.tx_array.antenna_pattern
    with pytest.raises(PropabsError, match="one isotropic antenna"):
        trace_from_sionna(scene, paths)


@pytest.mark.parametrize(
    "how", [{"tilt": 0.5}, {"tx": {"polarization": "H"}}, {"synthetic_array": False}, {"los": False, "max_depth": 0}]
)
def test_own_paths_of_any_isotropic_antennas_are_taken(rt, how):
    scene, paths = traced_over_a_floor(rt, **how)
    power = sum((part.numpy() ** 2).sum() for part in paths.a)
    np.testing.assert_allclose(trace_from_sionna(scene, paths).paths.path_gain(), power, rtol=1e-5)


@pytest.mark.parametrize("settings", [CANYON, replace(CANYON, refraction=True, diffraction=False, seed=3)])
def test_batches_lose_no_path(rt, settings):
    import mitsuba as mi

    trace, tracer = get_trace(settings), open_tracer(settings, "")
    indoors = tracer.scene.mi_scene.ray_test(mi.Ray3f(mi.Point3f(trace.positions.T), mi.Vector3f(0, 0, 1))).numpy()
    assert indoors[::4].sum() <= 4
    for user in range(0, 30, 4):
        ours, alone = trace.paths[[user]], one_receiver_a_call(rt, tracer, trace.positions[user])
        np.testing.assert_allclose(np.sort(ours.delay), np.sort(alone.delay), rtol=1e-5)
        if indoors[user]:  # the floor lies in the ground's plane, and a bounce may take either material
            np.testing.assert_allclose(ours.path_gain(), alone.path_gain(), rtol=0.05)
        else:
            np.testing.assert_allclose(np.abs(ours.gain), np.abs(alone.gain), rtol=1e-3, atol=1e-12)


def test_shipped_trace_is_what_tracing_gives(rt):
    shipped, tracer = get_trace(), open_tracer(Scene(), "")
    assert len(shipped.positions) == 2000
    assert "OpenStreetMap" in shipped.info["credit"]
    assert Scene(**shipped.info["settings"]) == Scene()
    # Another kind of CPU may round a ray onto one more edge. That draws all diffracted rays anew, and so moves 3% of
    # the covered cells; a mast that is 2 m lower moves 46%.
    covered, expected = (found.gain_db > -140 for found in (tracer.coverage(), shipped.coverage))
    assert (covered != expected).sum() < 0.05 * expected.sum()
    first = Batches(Scene(), "", shipped.coverage)(0)
    kept = (np.abs(first["gain"]) ** 2).sum(axis=1) > 1e-14
    np.testing.assert_allclose(first["positions"][kept], shipped.positions[: kept.sum()], atol=1e-3)
    users = np.arange(0, 2000, 100)
    again = tracer.paths(shipped.positions[users])
    np.testing.assert_allclose(again.path_gain(), shipped.paths[users].path_gain(), rtol=0.01)
    for user in users[:4]:
        alone = one_receiver_a_call(rt, tracer, shipped.positions[user])
        np.testing.assert_allclose(alone.path_gain(), shipped.paths[[user]].path_gain(), rtol=0.02)


def test_radio_map_of_a_city_repeats_with_any_number_of_threads(rt):
    import drjit as dr

    tracer, usual, maps = open_tracer(Scene(), ""), dr.thread_count(), []
    for threads in (8, usual):
        dr.set_thread_count(threads)
        maps.append(tracer.coverage().gain_db)
        assert dr.thread_count() == threads
    np.testing.assert_array_equal(*maps)


def write_slope(folder, rise):
    """A 100 m square of ground that climbs by `rise` along x."""
    corners = "".join(f"v {x} {y} {rise * x / 100}\n" for x, y in ((0, 0), (100, 0), (100, 100), (0, 100)))
    (folder / "ground.obj").write_text(corners + "f 1 2 3\nf 1 3 4\n")
    (folder / "slope.xml").write_text(
        '<scene version="2.1.0"><bsdf type="itu-radio-material" id="paving"><string name="type" value="concrete"/>'
        '</bsdf><shape type="obj" id="ground"><string name="filename" value="ground.obj"/>'
        '<boolean name="face_normals" value="true"/><ref id="paving" name="bsdf"/></shape></scene>'
    )
    return replace(CANYON, source=folder / "slope.xml", bs_position=(50, 50, 40), num_users=20)


def test_own_scene_with_a_slope_is_traced_again_when_a_mesh_changes(tmp_path):
    for rise in (20, 10):
        x, _, z = get_trace(write_slope(tmp_path, rise)).positions.T
        np.testing.assert_allclose(z, rise * x / 100 + 1.5, atol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bs_position": (0, 20, 10)}, "inside a building, whose roof is at z = 50.9"),
        ({"bs_position": (-40, 0, -5)}, "under the ground"),
        ({"min_path_gain_db": -20.0}, "no coverage"),
        ({"source": "nowhere"}, "neither a file nor a built-in scene"),
        ({"frequency": 900e9}, "cannot load"),
    ],
)
def test_unusable_scene_says_why(change, message):
    with pytest.raises(PropabsError, match=message):
        get_trace(replace(CANYON, **change))
