"""What all selectors promise, and each baseline against a brute-force version."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.neighbors import KNeighborsClassifier
from support import street

from propabs import (
    BoostedTrees,
    ExtraTrees,
    Fingerprint,
    NearestNeighbors,
    NeuralNet,
    Prior,
    ProPABS,
    PropabsError,
    SmoothProPABS,
    SoftNeighbors,
    WideNet,
    load_model,
)

COMMON = {"num_beams": (8, 2), "random_state": 0}
SELECTORS = [
    ProPABS(alpha_factor=0.1, **COMMON),
    SmoothProPABS(**COMMON),
    SmoothProPABS(bs_position=(40.0, -20.0), **COMMON),
    Fingerprint(**COMMON),
    Fingerprint(ranking="power", fill="nearest", **COMMON),
    Fingerprint(fill="random", **COMMON),
    NearestNeighbors(**COMMON),
    NeuralNet(max_epochs=60, patience=None, activation="tanh", **COMMON),
    Prior(**COMMON),
    SoftNeighbors(bs_position=(40.0, -20.0), **COMMON),
    ExtraTrees(num_trees=10, **COMMON),
    BoostedTrees(rounds=20, bs_position=(40.0, -20.0), **COMMON),
    WideNet(width=16, depth=1, learning_rate=0.05, weight_decay=0.0, patience=25, **COMMON),
]
QUERIES = np.vstack([street(40, seed=1)[0], [[-5000, 9000], [40, 30]]])


@pytest.fixture(scope="module", params=SELECTORS, ids=lambda model: model.selector_name)
def fitted(request):
    return clone(request.param).fit(*street())


def test_lists_follow_the_probabilities(fitted):
    proba, lists = fitted.predict_proba(QUERIES), fitted.rank_beams(QUERIES, 16)
    np.testing.assert_allclose(proba.sum(axis=1), 1)
    assert (np.sort(lists, axis=1) == np.arange(16)).all()
    head = 1 if isinstance(fitted, SmoothProPABS) else 16
    np.testing.assert_array_equal(lists[:, :head], np.argsort(-proba, axis=1, kind="stable")[:, :head])
    np.testing.assert_array_equal(fitted.predict(QUERIES), lists[:, 0])
    np.testing.assert_array_equal(np.vstack([fitted.rank_beams([one], 3) for one in QUERIES]), lists[:, :3])
    assert fitted.rank_beams(np.empty((0, 2)), 3).shape == (0, 3)


def test_it_learns_the_road(fitted):
    positions, beams, _ = street(seed=2)
    assert (fitted.score(positions, beams) > 0.6) != isinstance(fitted, Prior)


def test_same_seed_same_model_whatever_the_power_unit_or_a_constant_height(fitted):
    positions, beams, power = street()
    again = clone(fitted).fit(np.column_stack([positions, np.full(300, 1.5)]), beams.astype(float), power * 2.0**-40)
    np.testing.assert_allclose(again.predict_proba(QUERIES), fitted.predict_proba(QUERIES), atol=1e-12)


def test_file_gives_identical_predictions(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert loaded.get_params() == fitted.get_params()
    np.testing.assert_array_equal(loaded.predict_proba(QUERIES), fitted.predict_proba(QUERIES))


@pytest.mark.parametrize("model", SELECTORS, ids=lambda model: model.selector_name)
def test_one_sample_is_enough(model):
    model = clone(model).fit([[3.0, 4.0]], [5], np.eye(16)[[5]])
    assert model.predict([[3.0, 4.0]]) == [5]


@pytest.mark.parametrize("model", SELECTORS, ids=lambda model: model.selector_name)
@pytest.mark.parametrize("kept", [1, 3])
def test_it_learns_from_the_strongest_few_powers(model, kept):
    positions, beams, power = street()
    power[power < np.sort(power, axis=1)[:, [-kept]]] = np.nan
    power[:20] = np.nan
    power[np.arange(20, 40), beams[20:40]] = np.nan
    assert (clone(model).fit(positions, beams, power).score(*street(seed=2)[:2]) > 0.6) != isinstance(model, Prior)


def test_an_unmeasured_pair_is_a_miss_in_calibration():
    model = Prior(num_beams=(4, 1)).fit(np.zeros((6, 2)), [0, 0, 0, 1, 1, 2])
    power = np.vstack([np.tile([np.nan, np.nan, 1, 0.1], (9, 1)), np.full((90, 4), np.nan)])
    assert model.calibrate(np.zeros((99, 2)), power).beam_sets([[0, 0]])[0].tolist() == [0, 1, 2]


def test_a_selector_names_the_inputs_that_it_used(tmp_path):
    smooth = SmoothProPABS(bs_position=(40.0, -20.0), **COMMON)
    smooth.fit(*street(30)).save(tmp_path / "model")
    assert load_model(tmp_path / "model").inputs_used()[2:] == ("powers", "mast position", "readings")
    assert smooth.fit(*street(30)[:2]).inputs_used() == ("position", "labels", "mast position")
    assert NearestNeighbors(**COMMON).fit(*street(30)).inputs_used() == ("position", "labels")
    assert Prior(**COMMON).fit(*street(30)).inputs_used() == ("labels",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[0, np.nan]], [0]), r"positions\[0\]"),
        (([0, 1], [0]), "shape"),
        (([["a", "b"]], [0]), "real numbers"),
        (([[0, 0]], [16]), "from 0 to 15"),
        (([[0, 0]], [1.5]), "whole numbers"),
        (([[0, 0]], [1, 2]), "one pair index for each"),
        (([[0, 0]], [1], -np.ones((1, 16))), "Convert dB"),
        ((np.empty((0, 2)), []), "empty"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(PropabsError, match=message):
        ProPABS(**COMMON).fit(*arguments)


def test_fingerprint_rankings_and_fills():
    positions = [[1, 1]] * 3 + [[11, 1]] * 4 + [[101, 1]] * 5
    beams = [2, 2, 1] + [3] * 4 + [0] * 5
    power = np.eye(6)[beams] + [0, 0, 0, 0, 0.9, 0]

    def lists(**settings):
        model = Fingerprint(num_beams=(6, 1), **settings).fit(positions, beams, power)
        return model.rank_beams([[2, 2], [21, 1]], 6).tolist()

    assert lists() == [[2, 1, 0, 3, 4, 5], [0, 3, 2, 1, 4, 5]]
    assert lists(fill="nearest") == [[2, 1, 3, 0, 4, 5], [3, 0, 2, 1, 4, 5]]
    assert lists(ranking="power")[0] == [4, 2, 1, 0, 3, 5]
    assert lists(fill="random", random_state=0)[0][:2] == [2, 1]
    assert lists(fill="random", random_state=0) != lists(fill="random", random_state=1)


def test_neighbours_equal_scikit_learns():
    positions, beams, _ = street()
    theirs = KNeighborsClassifier(40, weights=lambda distance: distance**-2.0).fit(positions, beams)
    ours = NearestNeighbors(**COMMON).fit(positions, beams)
    np.testing.assert_allclose(ours.predict_proba(QUERIES), theirs.predict_proba(QUERIES), atol=1e-6)


def test_network_is_the_papers_stops_early_and_is_quiet(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    positions, beams, _ = street(120)
    model = NeuralNet(patience=10, random_state=0).fit(positions, beams)
    assert [(len(layer) - 1, layer.shape[1]) for layer in model._layers] == [(3, 6), (6, 18), (18, 48), (48, 256)]
    best = np.minimum.accumulate(model.validation_loss_curve_)
    assert np.flatnonzero(best[:-10] - best[10:] < 0.005).tolist() == [len(model.loss_curve_) - 11]
    watched = np.random.default_rng(0).permutation(120)[:12]
    loss = -np.log(model.predict_proba(positions[watched])[np.arange(12), beams[watched]] / 2 + 1 / 512).mean()
    assert loss == pytest.approx(model.validation_loss_curve_.min(), rel=1e-4)
    out, err = capfd.readouterr()
    assert not out
    assert all(line.startswith("Training, epoch") for line in err.splitlines())
    assert not list(tmp_path.iterdir())
