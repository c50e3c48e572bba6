"""SmoothProPABS with handsets that turn, and with several stations."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from propabs import OnlineSelector, PropabsError, SmoothProPABS, load_model
from propabs._pose import pattern_directions, pattern_gains, rotations
from propabs._programs import compose
from propabs.models._smooth import constants
from propabs.models._smooth.pose.cases import Cases

TRAIN, TEST = slice(400), slice(1400, None)
V3 = Path(__file__).parent / "fixtures/v3"


@cache
def munich(arrays="handset"):
    return compose([f"arrays={arrays}"]).load()


def fitted(data, rows=TRAIN, **changes):
    given = {"power": data.power[rows], "orientation_deg": data.orientation_deg[rows]}
    given |= {name: changes.pop(name) for name in list(given) if name in changes}
    model = SmoothProPABS(**data.beam_pairs.arguments() | changes, random_state=0)
    return model.fit(data.positions[rows], data.beams[rows], **given)


def rate(model, data, k=1, pose=True):
    lists = model.rank_beams(data.positions[TEST], k, orientation_deg=data.orientation_deg[TEST] if pose else None)
    rates = np.log2(1 + data.snr[TEST])
    return np.take_along_axis(rates, lists, axis=1).max(axis=1).mean() / rates.max(axis=1).mean()


@pytest.fixture(scope="module")
def model():
    return fitted(munich())


def test_rotations_are_scipys_and_a_pattern_is_read_at_its_own_directions():
    angles = np.random.default_rng(0).uniform(-180, 180, (20, 3))
    assert rotations(angles) == pytest.approx(Rotation.from_euler("ZYX", angles, degrees=True).as_matrix())
    directions = Rotation.random(50, 1).apply([1, 0, 0])
    pattern = np.moveaxis(1 + pattern_directions(91, 180), -1, 0)
    assert pattern_gains(pattern, directions) == pytest.approx(1 + directions, abs=1e-3)


def test_one_sample_serves_every_pose():
    """Six broad beams along the axes; a single wave from a known direction, which is not the mast's."""
    axes, wave = np.vstack([np.eye(3), -np.eye(3)]), np.array([0.6, 0.78, 0.18])
    poses = Rotation.random(301, 0)
    angles, gains = poses.as_euler("ZYX", degrees=True), np.exp(3 * poses.inv().apply(wave) @ axes.T)
    pattern = np.moveaxis(np.exp(3 * pattern_directions(37, 72) @ axes.T), -1, 0)
    power = np.hstack([0 * gains, gains, 0 * gains])
    model = SmoothProPABS(num_beams=(3, 6), bs_position=(-50, 0, 20), rx_pattern=pattern)
    model.fit([[0, 0]], power[:1].argmax(axis=1), power[:1], orientation_deg=angles[:1])
    assert (model.predict(np.zeros((301, 2)), orientation_deg=angles) == power.argmax(axis=1)).mean() > 0.9


def test_the_pose_helps_with_a_pattern_without_one_and_with_labels_alone(model):
    data = munich()
    blind = rate(fitted(data, orientation_deg=None), data)
    assert rate(model, data) > max(0.8, blind + 0.3)
    assert rate(fitted(data, rx_pattern=None), data) > blind + 0.25
    assert rate(fitted(data, power=None), data) > blind + 0.25
    assert rate(model, data, 3, pose=False) > 0.65
    assert model.inputs_used()[-3:] == ("pose", "receive pattern", "readings")


@pytest.mark.parametrize(
    ("without", "k"),
    [
        ({"SIGHT_SHARE": 1e-9}, 1),
        ({"REGIONS_SHARE": 0}, 1),
        ({"RISE_SPREAD": 1e3}, 1),
        ({"WAVES": 1}, 3),
        ({"DRAWS": 1}, 3),
        ({"GREEDY_PLACES": 1}, 3),
    ],
)
def test_each_mechanism_pays(model, without, k, monkeypatch):
    whole = rate(model, munich(), k)
    monkeypatch.setattr(constants, *next(iter(without.items())))
    assert rate(fitted(munich()), munich(), k) < whole - 0.001


def test_a_model_serves_another_handset_also_from_its_file(tmp_path):
    other, model = munich("handset_square"), fitted(munich())
    model.calibrate(munich().positions[TEST][:30], munich().power[TEST][:30])
    model.set_params(rx_pattern=other.rx_pattern).save(tmp_path / "model.npz")
    assert model.num_beams == other.num_beams != munich().num_beams
    assert rate(model, other) == rate(load_model(tmp_path / "model.npz"), other) > rate(fitted(other), other) - 0.04
    with pytest.raises(PropabsError, match="no guarantee"):
        model.beam_sets([[0, 0]])
    with pytest.raises(PropabsError, match="rx_pattern of the fit"):
        model.partial_fit(other.positions[:5], other.beams[:5], orientation_deg=other.orientation_deg[:5])


def test_rows_may_lack_a_pose_and_a_list_starts_with_the_likeliest_pair(model):
    positions, pose = munich().positions[TEST][:40], munich().orientation_deg[TEST][:40].copy()
    known, unknown = model.rank_beams(positions, 20, orientation_deg=pose), model.rank_beams(positions, 20)
    pose[::2, 1] = np.nan
    lists = model.rank_beams(positions, 20, orientation_deg=pose)
    assert (lists[::2] == unknown[::2]).all()
    assert (lists[1::2] == known[1::2]).all()
    assert (model.predict_proba(positions, orientation_deg=pose).argmax(axis=1) == lists[:, 0]).all()
    assert sorted(model.rank_beams(positions[:1], 768)[0]) == list(range(768))


def test_probabilities_are_near_the_share_that_is_right(model):
    data = munich()
    for pose in (data.orientation_deg[TEST], None):
        chances = model.predict_proba(data.positions[TEST], orientation_deg=pose)
        assert chances.max(axis=1).mean() == pytest.approx((chances.argmax(axis=1) == data.beams[TEST]).mean(), abs=0.1)


def test_greedy_lists_are_those_of_dense_cases():
    rng = np.random.default_rng(0)
    tx = np.array([[rng.permutation(5)[:2] for _ in range(4)] for _ in range(6)])
    cases = Cases(rng.dirichlet(np.ones(4), 6).astype("f4"), tx, rng.random((6, 2, 4, 2, 3), "f4"), 5)
    of_regions = rng.random((6, 2, 15), "f4")
    for user, listed in enumerate(cases.lists(of_regions, 5)[0]):
        dense = np.zeros((2, 4, 5, 3))
        for near in range(4):
            dense[:, near, tx[user, near]] = cases.labels[user, :, near]
        dense, share = np.vstack([dense.reshape(8, 15), of_regions[user]]), constants.REGIONS_SHARE
        weight = np.append(np.tile(cases.weight[user], 2) * (1 - share), [share, share])
        for place in range(5):
            served = dense[:, listed[:place]].max(axis=1, initial=0)[:, None]
            gain = weight @ np.maximum(dense - constants.SERVED * served, 1e-3 * dense)
            gain[listed[:place]] = -1
            assert gain.argmax() == listed[place]


def test_a_stream_of_poses_learns_nearly_as_well_as_one_fit(model):
    data = munich()
    stream = SmoothProPABS(**data.beam_pairs.arguments(), random_state=0)
    for rows in np.array_split(np.arange(400), 8):
        pose = data.orientation_deg[rows]
        stream.partial_fit(data.positions[rows], data.beams[rows], data.power[rows], orientation_deg=pose)
    assert rate(stream, data) > rate(model, data) - 0.02


def test_a_pose_that_says_nothing_is_not_used():
    flat = replace(compose([]).load(), orientation_deg=munich().orientation_deg)
    plain = fitted(flat, orientation_deg=None).predict(flat.positions[TEST])
    with pytest.warns(UserWarning, match="pose is not used"):
        misled = fitted(flat)
    for model in (misled, fitted(flat, orientation_deg=np.zeros((400, 3)))):
        assert "pose" not in model.inputs_used()
        assert (model.predict(flat.positions[TEST], orientation_deg=flat.orientation_deg[TEST]) == plain).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rx_pattern": np.ones((4, 19, 36))}, r"shape \(12, n_theta"),
        ({"rx_pattern": -np.ones((12, 19, 36))}, "linear"),
        ({"orientation_deg": np.zeros(400)}, r"shape \(400, 3\)"),
        ({"bs_position": np.zeros((3, 3))}, "3 stations"),
    ],
)
def test_bad_inputs_are_named(changes, message):
    with pytest.raises(PropabsError, match=message):
        fitted(munich(), **changes)


def test_each_station_has_its_own_line_of_sight(tmp_path):
    """Free space between two masts with 16 DFT beams each; 60 samples cannot have seen every beam's sector."""
    rng, masts = np.random.default_rng(0), np.array([[-60, -80, 20], [60, -80, 20]])
    positions = np.column_stack([rng.uniform(-120, 120, 800), rng.uniform(-70, 0, 800), np.full(800, 1.5)])
    offsets = positions[:, None] - masts
    distance = np.linalg.norm(offsets, axis=2, keepdims=True)
    steering = np.exp(1j * np.pi * offsets[..., :1] / distance * np.arange(16)) / distance**3
    power = (np.abs(np.fft.fft(steering)) ** 2).reshape(800, 32)
    best, models = power.argmax(axis=1), []
    for line_of_sight in (True, False):
        model = SmoothProPABS(num_beams=(32, 1), bs_position=masts, line_of_sight=line_of_sight, random_state=0)
        models.append(model.fit(positions[:60], best[:60], power[:60]))
    with_sight, without = (model.score(positions[60:], best[60:]) for model in models)
    assert with_sight > max(0.8, without + 0.2)
    models[0].save(tmp_path / "model.npz")
    lists = load_model(tmp_path / "model.npz").rank_beams(positions, 3)
    assert (lists == models[0]._predictor.plain(positions, 3, np)[1]).mean() > 0.995


def test_a_stored_model_with_a_pose_gives_its_lists():
    stored = np.load(V3 / "smooth_pose_lists.npz")
    lists = load_model(V3 / "smooth_pose.npz").rank_beams(stored["positions"], 3, orientation_deg=stored["pose"])
    assert (lists == stored["lists"]).mean() > 0.98


def test_learning_from_probes_keeps_the_use_of_the_pose(model):
    data, selector = munich(), OnlineSelector(model)
    for user in range(400, 440):
        position, pose = data.positions[user], data.orientation_deg[user]
        pairs = selector.suggest(position, 8, orientation_deg=pose)
        assert pairs[0] == selector.model_.predict([position], orientation_deg=[pose])[0]
        selector.observe(position, pairs, data.power[user, pairs], orientation_deg=pose if user % 4 else None)
    assert rate(selector.model_, data) > rate(model, data) - 0.03
