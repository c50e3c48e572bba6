"""Several masts over the same users, and users on routes."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest
from support import FIXTURES, assert_same_trace, cli_ok, python

from propabs import PropabsError
from propabs._programs.composition import compose
from propabs.datasets import DataSpec, simulate
from propabs.radio import Link, Pose
from propabs.raytracing import Routes, Scene, get_trace, get_traces, load_trace, load_traces, save_traces
from propabs.raytracing._batches import open_tracer
from propabs.raytracing._deployment import find_traces
from propabs.raytracing._routes import draw_routes
from propabs.raytracing._streets import Streets

TINY = {"num_users": 30, "num_rays": 20_000, "map_rays": 100_000, "max_depth": 3, "cell_size": 2.0}
CANYON = Scene("simple_street_canyon", (-40, 0, 20), **TINY)
EAST, NORTH = (40.0, 2.0, 15.0), (0.0, -3.0, 25.0)
WALKS = Routes(count=3, steps=10, speed=1.5, interval=2)


def sionnas_paths(scene, mast, position):
    """From Sionna's own loader and solver, for one receiver."""
    open_tracer(CANYON, "")  # checks the backend
    from sionna import rt

    loaded = rt.load_scene(getattr(rt.scene, scene.source))
    loaded.frequency = scene.frequency
    loaded.tx_array = loaded.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    loaded.add(rt.Transmitter("tx", position=list(mast)))
    loaded.add(rt.Receiver("rx", position=position.tolist()))
    physics = {"max_depth": scene.max_depth, "diffraction": True, "refraction": False, "seed": 0}
    found = rt.PathSolver(deterministic=True)(loaded, samples_per_src=scene.num_rays, **physics)
    power = (found.a[0].numpy() ** 2 + found.a[1].numpy() ** 2).ravel()
    order = np.argsort(-power)
    return power[order], *(getattr(found, name).numpy().ravel()[order] for name in ("tau", "phi_t", "theta_r"))


@pytest.mark.parametrize("routes", [None, WALKS])
def test_another_masts_paths_are_sionnas(routes):
    _, trace = get_traces(replace(CANYON, other_masts=[EAST]), routes)
    user = np.count_nonzero(trace.paths.gain, axis=1).argmax()
    ours = trace.paths[[user]]
    found = np.abs(ours.gain) ** 2, ours.delay, ours.phi_t, ours.theta_r
    for values, expected in zip(found, sionnas_paths(CANYON, EAST, trace.positions[user]), strict=True):
        np.testing.assert_allclose(values[0, :3], expected[:3], rtol=2e-3)


def test_a_further_mast_is_the_only_one_traced():
    traced = []

    def recording(batches, numbers):
        traced.append(batches.scene.bs_position)
        return map(batches, numbers)

    first, east = get_traces(replace(CANYON, other_masts=[EAST]))
    three = find_traces(replace(CANYON, other_masts=[NORTH, EAST]), None, batch_map=recording)
    assert traced == [NORTH]
    assert_same_trace(first, get_trace(CANYON))
    assert_same_trace(three[2], east)


def test_users_come_from_the_coverage_of_any_mast():
    # Without reflections, a low mast covers its own street and nothing behind the houses.
    two = replace(
        CANYON, bs_position=(0, 0, 3), other_masts=[(0, 57, 3)], max_depth=0, num_users=150, diffraction=False
    )
    assert get_traces(two)[0].paths.path_gain().all()
    traces = get_traces(replace(two, users_from="any_mast"))
    gain = np.array([trace.paths.path_gain() for trace in traces])
    distance = np.array([np.linalg.norm(trace.positions - trace.bs_position, axis=1) for trace in traces])
    assert gain.shape == (2, 150) and gain.any(axis=0).all()
    np.testing.assert_allclose(gain[gain > 0], (299_792_458 / 26e9 / 4 / np.pi / distance[gain > 0]) ** 2, rtol=1e-3)
    first, second = (get_trace(alone).coverage.gain_db > -140 for alone in two.each_mast())
    assert (gain[0] == 0).mean() == pytest.approx((second & ~first).sum() / (first | second).sum(), abs=0.1)
    assert (gain[0] == 0).mean() > 0.1
    walks = get_traces(replace(two, users_from="any_mast"), WALKS)
    assert ((walks[0].coverage.gain_db > -140) != (first | second)).sum() < 5  # cells beyond the edge of the ground


def test_any_mast_of_one_is_the_first(capsys):
    assert_same_trace(get_traces(Scene(users_from="any_mast"))[0], get_trace())
    assert "no effect with one mast" in capsys.readouterr().err


def test_urban_has_users_beyond_the_first_mast_and_its_earlier_runs_keep_their_data():
    traces = get_traces(scene := compose(["experiment=urban"]).scene)
    gain, info = np.array([trace.paths.path_gain() for trace in traces]), traces[0].info
    assert Scene(**info["settings"]) == scene
    assert (gain.max(axis=0) > 1e-14).all() and (gain[0] < 1e-14).mean() > 0.1
    assert f"{info['dropped_no_path']:,} positions" in simulate(traces).notes[0]
    earlier = compose(["experiment=urban", "scene.users_from=first_mast"])
    assert "scene.users_from" not in earlier.params()
    assert (
        simulate(get_traces(earlier.scene)).hash == "0417e3709beb901b1882a168e14b4acd2f4af737b1e31b1eea268e07421ea531"
    )


@pytest.mark.parametrize(
    ("masts", "message"),
    [([1, 2, 3], "list of positions"), ([[1, 2, np.nan]], "list of positions"), ([[-40, 0, 20]], "must differ")],
)
def test_wrong_masts_are_refused(masts, message):
    with pytest.raises(PropabsError, match=message):
        replace(CANYON, other_masts=masts)


def test_mistakes_name_their_fix():
    with pytest.raises(PropabsError, match="get_traces"):
        get_trace(replace(CANYON, other_masts=[EAST]))
    with pytest.raises(PropabsError, match=r"Raise it in scene\.other_masts"):
        get_traces(replace(CANYON, other_masts=[(0, 0, -5)]))
    with pytest.raises(PropabsError, match="no room for routes"):
        get_traces(CANYON, Routes(clearance=100))


def test_routes_follow_given_streets_round_a_corner():
    corner = Streets(np.array([[0.0, 0], [50, 0], [50, 50]]), np.array([[0, 1], [1, 2]]), np.ones(2))
    routes = Routes(count=30, steps=36, speed=2, interval=1)
    xy, motion = draw_routes(corner, routes, 0, lambda start, _: np.ones(len(start), bool))
    assert np.minimum(np.abs(xy[:, 1]), np.abs(xy[:, 0] - 50)).max() < routes.clearance
    assert {tuple(turn) for turn in motion.heading_deg.reshape(30, 36)[:, [0, -1]].round()} == {(0, 90), (-90, 180)}
    with pytest.raises(PropabsError, match="no room"):
        draw_routes(corner, replace(routes, count=1), 0, lambda start, _: start[:, 0] < 49)


@pytest.mark.parametrize(("scene", "routes"), [(CANYON, WALKS), (Scene(), Routes())], ids=["canyon", "shipped"])
def test_users_keep_their_speed_face_forwards_and_stay_outdoors(scene, routes):
    (trace,) = get_traces(scene, routes)
    shape = (routes.count, routes.steps)
    steps = np.diff((trace.positions[:, 0] + 1j * trace.positions[:, 1]).reshape(shape))
    assert np.abs(steps) / np.diff(trace.motion.time.reshape(shape)) == pytest.approx(routes.speed, rel=0.05)
    facing = np.exp(1j * np.radians(trace.motion.heading_deg)).reshape(shape)
    assert np.abs(np.angle(steps / (facing[:, 1:] + facing[:, :-1]), deg=True)).max() < 10
    built, (left, right, bottom, top) = trace.buildings.built, trace.buildings.extent
    cells = (trace.positions[:, :2] - [left, bottom]) / [right - left, top - bottom] * built.shape[::-1]
    assert not built[cells[:, 1].astype(int), cells[:, 0].astype(int)].any()


def test_a_dataset_carries_route_time_and_heading_past_a_row_without_paths():
    (trace,) = get_traces(routes=Routes())
    trace.paths.gain[1] = 0
    data = simulate(trace, Link(pose=Pose((0, 0), (0, 0), (0, 0), follow_heading=True)))
    kept = trace.paths.path_gain() > 0
    assert data.times[:3].tolist() == [0, 2, 3]
    assert np.array_equal(data.groups, (np.arange(1600) // 40)[kept])
    turn = np.radians(data.orientation_deg[:, 0] - trace.motion.heading_deg[kept])
    assert np.cos(turn) == pytest.approx(1)


def test_a_saved_file_gives_the_data_of_its_settings(tmp_path):
    settings = ["scene=canyon", *(f"scene.{key}={value}" for key, value in TINY.items())]
    settings += ["scene.other_masts=[[40,2,15]]", "routes=walk", "routes.count=3", "routes.steps=10"]
    settings += ["routes.speed=1.5", "routes.interval=2"]
    assert "30 users on 3 routes of 2 masts" in cli_ok("trace", *settings, "-o", tmp_path / "a.npz").output
    config, saved = compose(settings), compose([f"data.path={tmp_path / 'a.npz'}"]).load()
    assert config.split.kind == "group"
    assert saved.hash == DataSpec.model_validate(config.data_settings()).load().hash
    assert saved.num_beams == (128, 4)
    with pytest.raises(PropabsError, match="load_traces"):
        load_trace(tmp_path / "a.npz")
    with pytest.raises(PropabsError, match="same users"):
        save_traces([get_trace(), get_trace(CANYON)], tmp_path / "b.npz")


def test_format_2_stays_readable_and_a_plain_trace_stays_format_1(tmp_path):
    first, second = load_traces(FIXTURES / "v2" / "trace.npz")
    assert second.bs_position.tolist() == list(EAST)
    assert second.motion.time.tolist() == [0, 2, 4] * 2
    direct = np.linalg.norm(second.positions - EAST, axis=1) / 299_792_458
    assert (np.where(second.paths.gain != 0, second.paths.delay, 1).min(axis=1) > 0.999 * direct).all()
    replace(first, _motion=None).save(tmp_path / "plain.npz")
    assert b'"version": 1' in zipfile.ZipFile(tmp_path / "plain.npz").read("header.npy")


def test_unused_settings_stay_out_of_params():
    config = compose([])
    assert "routes" not in config.data_settings()
    assert "scene.other_masts" not in config.params()


def test_the_shipped_traces_are_what_their_settings_give():
    scene = compose(["experiment=urban"]).scene
    _, *others = get_traces(replace(scene, users_from="first_mast"))
    alone = [*others, *get_traces(routes=Routes())]
    for trace, mast in zip(alone, [*scene.other_masts, (8.5, 21, 30)], strict=True):
        assert Scene(**trace.info["settings"]) == Scene(bs_position=mast, num_users=len(trace.positions))
    for trace in (*alone, *get_traces(scene)):
        mast = trace.bs_position
        # Where a user sees the mast, the strongest path is that of free space.
        distance, main = np.linalg.norm(trace.positions - mast, axis=1), trace.paths.strongest(1)
        direct = np.abs(main.delay[:, 0] * 299_792_458 - distance) < 1e-4
        loss = np.abs(main.gain[direct, 0]) * 4 * np.pi * distance[direct] * 26e9 / 299_792_458
        assert np.isclose(loss, 1, rtol=1e-3).sum() > 0.1 * len(distance)


def test_urban_and_the_walks_need_no_tracer(tmp_path):
    code = """
import sys
from propabs._programs.composition import compose
assert compose(["experiment=urban", "data.subcarriers=2"]).load().num_beams == (9 * 32, 12)
assert compose(["routes=walk"]).load().groups.max() == 39
assert "drjit" not in sys.modules
"""
    python("-c", code, env={"PROPABS_CACHE": str(tmp_path)})
    assert not list(tmp_path.iterdir())
