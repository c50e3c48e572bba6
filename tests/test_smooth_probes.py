"""SmoothProPABS with readings: searches, early stops and tracking."""

import copy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

from propabs import BeamTracker, Prior, PropabsError, SmoothProPABS, load_model
from propabs._programs import compose
from propabs._records import Users
from propabs.models._smooth import constants
from propabs.models._smooth.probes.posterior import Readings
from propabs.models._smooth.probes.prober import Prober

BEAMS = 48


@cache
def road(drives, seed):
    """Cars pass a fan of wide beams in either direction. Each drive's GPS is off by metres, and its level by a dB."""
    rng = np.random.default_rng(seed)
    groups, steps = np.repeat(np.arange(drives), 40), np.tile(np.linspace(-20, 20, 40), drives)
    x = steps * rng.choice([-1, 1], drives)[groups] + rng.uniform(-1, 1, drives)[groups]
    beam = 23.5 + x
    level = 10 * np.exp(-0.5 * ((np.arange(BEAMS) - beam[:, None]) / 4) ** 2) + rng.normal(0, 0.5, drives)[groups, None]
    power = 10 ** ((level + rng.normal(0, 0.05, level.shape)) / 10)
    return np.column_stack([x, 0 * x + 30]) + rng.normal(0, 3, (drives, 2))[groups], power, groups


def fitted(logged=BEAMS):
    positions, power, groups = road(30, 0)
    log = np.where(power >= np.sort(power, axis=1)[:, [-logged]], power, np.nan)
    return SmoothProPABS(num_beams=(BEAMS, 1), random_state=0).fit(positions, power.argmax(axis=1), log, groups=groups)


@pytest.fixture(scope="module")
def model():
    return fitted()


def searched(model, positions, power, probes, report=lambda number, power: power, **known):
    """The readings after a search, one probe at a time."""
    measured, users = np.full(power.shape, np.nan), np.arange(len(power))
    for number in range(probes):
        pair = model.next_beams(positions, 1, measured=measured, **known)[:, 0]
        assert np.isnan(measured[users, pair]).all()
        measured[users, pair] = report(number, power[users, pair])
    return measured


def found(measured, power):
    return np.mean(measured[np.arange(len(power)), power.argmax(axis=1)] >= 0)


def listed(model, positions, power, k):
    return np.mean((model.rank_beams(positions, k) == power.argmax(axis=1)[:, None]).any(axis=1))


def tracked(model, positions, power, groups, k, ahead=0):
    tracker, hits = BeamTracker(model), []
    for row in range(len(power) - ahead):
        if row and groups[row] != groups[row - 1]:
            tracker.reset()
        pairs = tracker.suggest(positions[row], k)
        tracker.observe(positions[row], pairs, power[row, pairs])
        if not ahead:
            hits.append(power[row].argmax() in pairs)
        elif groups[row + ahead] == groups[row] == groups[row + 1]:
            hits.append(power[row + ahead].argmax() in tracker.suggest(positions[row + 1], k, ahead=ahead - 1))
    return np.mean(hits)


def test_a_search_beats_the_list_also_from_a_partial_log(model):
    positions, power, _ = road(8, 1)
    assert found(searched(model, positions, power, 4), power) > 0.95 > listed(model, positions, power, 4) + 0.3
    assert found(searched(fitted(logged=8), positions, power, 4), power) > 0.85
    assert model.inputs_used()[-1] == "readings"


@pytest.mark.parametrize("fault", ["level", "wild", "lost", "wrong"])
def test_a_search_survives(model, fault):
    positions, power, _ = road(8, 1)
    reports = {"level": lambda _, read: 10 * read, "wild": lambda number, read: read * (300 if number == 1 else 1)}
    positions = {"lost": positions * np.nan, "wrong": positions * [-1, 1]}.get(fault, positions)
    measured = searched(model, positions, power, 7, reports.get(fault, lambda _, read: read))
    assert found(measured, power) > 0.8
    assert (model.predict(positions, measured=measured) == power.argmax(axis=1)).mean() > 0.7


def test_no_readings_change_nothing_and_probabilities_stay_honest(model):
    positions, power, _ = road(8, 1)
    blank = np.full(power.shape, np.nan)
    assert (model.predict_proba(positions, measured=blank) == model.predict_proba(positions)).all()
    assert (model.next_beams(positions, 5, measured=blank) == model.rank_beams(positions, 5)).all()
    for probes in (1, 2, 4):
        chances = model.predict_proba(positions, measured=searched(model, positions, power, probes))
        assert chances.max(axis=1).mean() == pytest.approx((chances.argmax(1) == power.argmax(1)).mean(), abs=0.12)


@pytest.mark.parametrize("logged", [BEAMS, 6])
def test_the_kernel_is_the_plain_code_and_one_user_is_like_many(logged):
    (positions, power, _), model = road(8, 1), fitted(logged)
    rng = np.random.default_rng(0)
    measured = np.where(rng.random(power.shape) < 0.06, power * rng.choice([1, 1, 1, 0, 100], power.shape), np.nan)
    users, prober = model._placed(model._users(positions, None, measured)), model._belief.prober
    assert prober.probabilities(users) == pytest.approx(Prober.probabilities(prober, users), abs=5e-3)
    alone = [model.next_beams(positions[[row]], 1, measured=measured[[row]])[0] for row in range(40)]
    assert (model.next_beams(positions, 1, measured=measured)[:40] == alone).all()


def test_the_match_is_the_maximum_of_equation_12(model):
    positions, power, _ = road(1, 1)
    prober, rows = model._belief.prober, [5, 20]
    measured = np.full((2, BEAMS), np.nan)
    for user, row in enumerate(rows):
        pairs = np.clip(power[row].argmax() + np.array([-9, -3, 0]), 0, None)
        measured[user, pairs] = 1.2 * power[row, pairs]
    readings = Readings.of(measured, 0)
    alike = prober.source.lookalikes(model._placed(Users(positions[rows])), readings.pairs, constants.LOST)
    match, (sigma, level, gain) = prober.match(alike, readings), prober.scatter
    g, b = (axis[..., None] for axis in np.meshgrid(*[np.linspace(-4, 4, 801)] * 2))
    for user in range(2):
        j = match.weight[user].argmax()
        share = alike.signal[user, j, :-1]
        miss = readings.level[user] - alike.expected[user, j] - g - 10 * np.log10(1 - share + share * 10 ** (b / 10))
        cost = 2.5 * np.log1p(miss**2 / (4 * sigma**2)).sum(axis=2, keepdims=True)
        cost += np.log1p((g / gain) ** 2) + np.log1p((b / level) ** 2)
        assert match.weight[user, j] * np.exp(match.evidence[user]) / alike.weight[user, j] == pytest.approx(
            np.exp(-cost.min()), rel=0.15
        )


def test_stopping_early_keeps_its_promise_with_fewer_probes_and_is_saved(model, tmp_path):
    positions, power, _ = road(40, 3)
    order = np.random.default_rng(0).permutation(len(power))
    model, held, rows = copy.deepcopy(model), order[:800], order[800:]
    model.calibrate(positions[held], power[held], 0.5).calibrate_search(positions[held], power[held], 0.5)
    model.save(tmp_path / "model.npz")
    model, positions, power = load_model(tmp_path / "model.npz"), positions[rows], power[rows]
    measured, going = np.full(power.shape, np.nan), np.arange(len(rows))
    assert not model.search_done(positions, measured=measured).any()
    while len(going):
        pair = model.next_beams(positions[going], 1, measured=measured[going])[:, 0]
        measured[going, pair] = power[going, pair]
        going = going[~model.search_done(positions[going], measured=measured[going])]
    assert np.mean(np.nanmax(measured, axis=1) < power.max(axis=1) / 10**0.05) == pytest.approx(0.1, abs=0.04)
    assert (measured >= 0).sum(axis=1).mean() < 0.7 * np.mean([len(pairs) for pairs in model.beam_sets(positions)])


def test_a_tracker_follows_and_looks_ahead(model):
    positions, power, groups = road(5, 1)
    assert tracked(model, positions, power, groups, 3) > 0.8 > listed(model, positions, power, 3) + 0.3
    assert tracked(model, positions, power, groups, 3, ahead=4) > 0.6


def test_a_tracker_tries_other_pairs_when_the_link_breaks(model):
    positions, power, _ = road(1, 1)
    tracker, tried = BeamTracker(model), []
    for blocked in [1] * 5 + [1e-3] * 4:
        tried.append(tracker.suggest(positions[20], 3))
        tracker.observe(positions[20], tried[-1], power[20, tried[-1]] * blocked)
    assert len(np.unique(tried[3:6])) <= 5
    assert len(np.unique(tried[6:])) >= 7


def test_readings_find_the_beam_of_a_handset_whose_pose_is_unknown():
    data = compose(["arrays=handset"]).load()
    model = SmoothProPABS(**data.beam_pairs.arguments(), random_state=0)
    model.fit(data.positions[:800], data.beams[:800], data.power[:800], orientation_deg=data.orientation_deg[:800])
    positions, power = data.positions[-80:], data.power[-80:]
    best_listed = np.take_along_axis(power, model.rank_beams(positions, 5), axis=1).max(axis=1)
    assert np.log10(np.nanmax(searched(model, positions, power, 5), axis=1) / best_listed).mean() > 0.03


def test_other_selectors_give_their_lists_next_pairs_and_bad_readings_are_named(model):
    prior = Prior(num_beams=(4, 1)).fit(np.zeros((6, 2)), [2, 2, 2, 0, 0, 3])
    measured = np.array([[np.nan, np.nan, 0, np.nan], [1, np.nan, np.nan, np.nan]])
    assert prior.next_beams(np.zeros((2, 2)), 2, measured=measured).tolist() == [[0, 3], [2, 3]]
    assert BeamTracker(prior).suggest([0, 0], 2).tolist() == [2, 0]
    with pytest.raises(PropabsError, match="unprobed"):
        prior.next_beams(np.zeros((2, 2)), 4, measured=measured)
    with pytest.raises(PropabsError, match=r"measured.*linear"):
        model.next_beams([[0, 30]], 1, measured=np.full((1, BEAMS), -70.0))
    with pytest.raises(PropabsError, match="NaN"):
        model.predict([[np.nan, 30]])


def test_a_stored_model_searches_as_well_as_it_did(munich):
    folder = Path(__file__).parent / "fixtures/v3"
    stored, model = np.load(folder / "smooth_readings_next.npz"), load_model(folder / "smooth_readings.npz")
    rows = KDTree(munich.positions[:, :2]).query(stored["positions"][:, :2])[1]
    now = model.next_beams(stored["positions"], 2, measured=stored["measured"])
    found = [np.take_along_axis(munich.power[rows], pairs, 1).max(axis=1) for pairs in (now, stored["next"])]
    levels = np.log10(np.fmax(found, np.fmax.reduce(stored["measured"], axis=1)))
    assert 10 * np.mean(levels[0] - levels[1]) > -1
