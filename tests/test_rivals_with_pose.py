"""The strong rivals with a pose and several masts, in free space, where geometry gives the best pair."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sklearn.base import clone

from propabs import BoostedTrees, ExtraTrees, SoftNeighbors, WideNet, load_model
from propabs._pose import pattern_directions
from propabs._records import Beams
from propabs.models._baselines.features import Site

MASTS = np.array([[100.0, 0, 20], [-100, 0, 20]])
STATIONS = np.repeat(MASTS, 2, axis=0)  # two sectors of one beam each: north and south
FACES = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])


def gain(directions):
    return np.exp(3 * directions @ FACES.T)


PATTERN = np.moveaxis(gain(pattern_directions(91, 180)), -1, 0)
COMMON = {"num_beams": (4, 4), "bs_position": STATIONS, "rx_pattern": PATTERN, "soft_pairs": 1.5, "random_state": 0}
RIVALS = [
    SoftNeighbors(num_neighbors=8, **COMMON),
    ExtraTrees(num_trees=15, **COMMON),
    BoostedTrees(rounds=20, learning_rate=0.3, **COMMON),
    WideNet(width=32, depth=1, learning_rate=0.03, patience=25, **COMMON),
]


def in_handset(pose, vectors):
    turned = Rotation.from_euler("ZYX", pose, degrees=True).inv().apply(vectors)
    return turned / np.linalg.norm(turned, axis=1, keepdims=True)


def field(count, seed):
    rng = np.random.default_rng(seed)
    positions = rng.uniform([-90, -60, 1.5], [90, 60, 1.5], (count, 3))
    pose = rng.uniform([-180, -30, -15], [180, 0, 15], (count, 3))
    sectors = np.where(positions[:, 1:2] > 0, [1, 0.01], [0.01, 1])
    heard = [gain(in_handset(pose, m - positions)) / ((m - positions) ** 2).sum(axis=1)[:, None] ** 2 for m in MASTS]
    power = np.einsum("mnr,ns->nmsr", heard, sectors).reshape(count, -1)
    return positions, power.argmax(axis=1), power, pose


def accuracy(model):
    positions, beams, _, pose = field(300, 1)
    return (model.predict(positions, orientation_deg=pose) == beams).mean()


@pytest.fixture(scope="module", params=RIVALS, ids=lambda model: model.selector_name)
def fitted(request):
    *data, pose = field(600, 0)
    return clone(request.param).fit(*data, orientation_deg=pose)


def test_features_equal_the_geometry():
    positions, _, _, pose = field(50, 0)
    site = Site.of(Beams(4, 4, tuple(map(tuple, STATIONS)), PATTERN), height=1.5)
    np.testing.assert_array_equal(site.masts[site.mast_of_beam], STATIONS)
    features = site.receive_features(positions[:, :2], pose, site.mast_of_beam[0])
    towards = in_handset(pose, MASTS[0] - positions)
    np.testing.assert_allclose(features["towards"], towards, atol=1e-8)
    np.testing.assert_allclose(features["gains"] ** 2, gain(towards) / np.exp(3), atol=2e-3)


def test_it_finds_the_cell_and_both_beams(fitted):
    assert accuracy(fitted) > 0.75
    assert fitted.inputs_used()[-2:] == ("pose", "receive pattern")


@pytest.mark.parametrize("lacking", ["rx_pattern", "bs_position", "powers", "half the poses"])
def test_it_learns_from_the_pose_whatever_else_is_lacking(lacking):
    positions, beams, power, pose = field(600, 0)
    model = clone(RIVALS[1]).set_params(**{lacking: None} if lacking in COMMON else {})
    if lacking == "half the poses":
        pose[::2] = np.nan
    assert accuracy(model.fit(positions, beams, None if lacking == "powers" else power, orientation_deg=pose)) > 0.6
    assert ("receive pattern" in model.inputs_used()) == (lacking not in COMMON)


def test_without_poses_it_finds_the_cell_but_not_the_receive_beam():
    model = clone(RIVALS[1]).fit(*field(600, 0)[:3])
    positions, beams, *_ = field(300, 1)
    assert (model.predict(positions) // 4 == beams // 4).mean() > 0.85
    assert accuracy(model) < 0.4


def test_an_unknown_pose_gets_the_mean_over_the_training_poses():
    *data, pose = field(30, 0)
    model, users = clone(RIVALS[1]).fit(*data, orientation_deg=pose), field(3, 1)[0]
    each = [model.predict_proba(users, orientation_deg=np.tile(one, (3, 1))) for one in pose]
    np.testing.assert_allclose(model.predict_proba(users), np.mean(each, axis=0), atol=1e-7)
    mixed = model.predict_proba(users, orientation_deg=[pose[0], [np.nan] * 3, pose[2]])
    np.testing.assert_allclose(mixed, [each[0][0], np.mean(each, axis=0)[1], each[2][2]], atol=1e-7)


def test_file_gives_identical_predictions(fitted, tmp_path):
    positions, _, _, pose = field(20, 2)
    pose[0] = np.nan
    fitted.save(tmp_path / "model")
    found, expected = (
        m.predict_proba(positions, orientation_deg=pose) for m in (load_model(tmp_path / "model"), fitted)
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("model", RIVALS, ids=lambda model: model.selector_name)
def test_one_sample_is_enough(model):
    assert clone(model).fit([[3.0, 4.0]], [5], orientation_deg=[[0, 0, 0]]).predict([[3.0, 4.0]]) == [5]
