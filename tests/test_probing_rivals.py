"""The rivals that use readings, against cases worked by hand."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_t
from sklearn.base import clone
from support import play

from propabs import BeamTracker, PropabsError, load_model
from propabs._records import Users
from propabs.models import (
    AngleKalman,
    BeamSearch,
    FixedSetNet,
    FixedSetTrees,
    LocalGaussian,
    MatchedNeighbors,
    RecurrentNet,
)
from propabs.models._baselines.probing.kalman import predicted

FAN = {"num_beams": (32, 1), "random_state": 0}
HERE = np.zeros((1, 2))


def fan(angles):
    """The powers of 32 beams for users at these angles [beams]."""
    return np.exp(-(((np.arange(32) - np.asarray(angles, float)[:, None]) / 2.5) ** 2)) + 1e-4


def blind(model, power):
    """Fitted on positions that say nothing."""
    return model.fit(np.random.default_rng(0).normal(size=(len(power), 2)), power.argmax(axis=1), power)


def test_a_climb_walks_uphill_from_the_guides_first_pair():
    angles = np.r_[np.linspace(0, 31, 200), np.full(100, 10)]
    model = blind(BeamSearch(guide_weight=0, num_neighbors=300, weight_exponent=0, **FAN), fan(angles))
    pairs = play(model, Users(HERE), fan([14]), probes=10).pairs[0].tolist()
    assert pairs[0] == 10
    assert [pair for pair in pairs if 10 < pair <= 14] == [11, 12, 13, 14]
    assert min(pairs) >= 9


def test_a_hierarchical_search_probes_each_crowd_and_refines_the_stronger():
    angles = np.r_[np.full(60, 6), np.full(40, 24)] + np.tile([-1, 0, 0, 1], 25)
    model = blind(BeamSearch(method="hierarchical", num_neighbors=100, weight_exponent=0, **FAN), fan(angles))
    assert model.next_beams(HERE, 2).tolist() == [[6, 24]]
    pairs = play(model, Users(HERE), fan([24.2]), probes=4).pairs[0].tolist()
    assert (pairs[:2], sorted(pairs[2:])) == ([6, 24], [23, 25])


def test_exhaustive_goes_by_index_and_the_strongest_reading_ranks_first():
    measured = np.full((1, 32), np.nan)
    measured[0, [0, 2, 20]] = 1e-9, 3e-9, 2e-9
    exhaustive, strongest = (blind(BeamSearch(method=m, **FAN), fan([7] * 9)) for m in ("exhaustive", "strongest"))
    assert exhaustive.next_beams(HERE, 3, measured=measured).tolist() == [[1, 3, 4]]
    assert exhaustive.inputs_used() == ("readings",)
    assert strongest.rank_beams(HERE, 4, measured=measured).tolist() == [[2, 20, 0, 7]]


def planar():
    """A codebook of 6 x 6 transmit beams and 2 receive beams."""
    row, column, side = np.random.default_rng(1).uniform(0, [5, 5, 1], (1500, 3)).T[:, :, None]
    tx = np.exp(-((np.arange(36) // 6 - row) ** 2) - (np.arange(36) % 6 - column) ** 2)
    return (tx[:, :, None] * np.hstack([side, 1 - side])[:, None] ** 8).reshape(-1, 72)


@pytest.mark.parametrize("kind", [BeamSearch, AngleKalman])
def test_neighbours_in_a_planar_codebook_are_learned(kind):
    tracker = BeamTracker(blind(kind(num_beams=(36, 2), guide_weight=0, rx_floor=0.01), planar()))
    tracker.observe([0, 0], [2 * 14 + 1, 60], [1.0, 1e-3])
    assert sorted(tracker.suggest([0, 0], 5)) == [2 * beam + 1 for beam in (8, 13, 14, 15, 20)]


def test_the_filter_equals_the_matrix_form():
    angles, moves, gaps = np.array([[3.0], [4.5], [5.0]]), np.array([[0.2], [0], [-1]]), np.array([1, 2, 3])
    state, covariance = np.array([3.0, 0]), np.diag([0.5, 0.5])
    for index, gap in enumerate(gaps):
        if index:
            gain = covariance[:, 0] / (covariance[0, 0] + 0.5)
            state, covariance = state + gain * (angles[index] - state[0]), covariance - np.outer(gain, covariance[0])
        step, noise = np.array([[1, gap], [0, 1]]), 0.09 * np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])
        state, covariance = step @ state + [moves[index, 0], 0], step @ covariance @ step.T + noise
    angle, variance = predicted(angles, moves, gaps, 0.3)
    np.testing.assert_allclose([angle[0], variance], [state[0], covariance[0, 0]])


def test_the_filter_leads_a_steady_user_whom_the_last_beam_trails():
    power = fan(np.linspace(0, 31, 200))
    kalman = BeamTracker(blind(AngleKalman(guide_weight=0, motion_weight=0, **FAN), power))
    last = BeamTracker(blind(BeamSearch(guide_weight=0, **FAN), power))
    for angle in (4, 6, 8, 10, 12, 14):
        for tracker in (kalman, last):
            tracker.observe([0, 0], [angle - 1, angle, angle + 1], [0.5, 1, 0.5])
    assert (kalman.suggest([0, 0], 1), kalman.suggest([0, 0], 1, ahead=2), last.suggest([0, 0], 1)) == (16, 20, 14)


@pytest.mark.parametrize("kind", [MatchedNeighbors, LocalGaussian])
def test_votes_after_readings_equal_the_textbook_formulas(kind):
    rng = np.random.default_rng(0)
    power, measured = fan(rng.uniform(8, 20, 60)) * rng.lognormal(0, 0.3, (60, 32)), np.full((2, 32), np.nan)
    measured[0, [10, 15]], measured[1, [9, 12, 17]] = 2 * fan([13])[0, [10, 15]], fan([16])[0, [9, 12, 17]]
    model = blind(kind(weight_exponent=0, guide_weight=0, scatter=0.8, level_scatter=2, **FAN), power)
    exponent, floor = model._arrays["level_scale"]
    sweeps = exponent * np.log(power + floor)
    for row, found in zip(measured, model.predict_proba(np.zeros((2, 2)), measured=measured), strict=True):
        probed = np.flatnonzero(row > 0)
        residuals = exponent * np.log(row[probed] + floor) - sweeps[:, probed]
        noise = 0.8**2 * (np.eye(len(probed)) + 2**2)
        if kind is MatchedNeighbors:
            votes = multivariate_t(shape=noise, df=4).pdf(residuals) @ softmax(sweeps, axis=1)
        else:
            covariance = np.cov(sweeps.T, bias=True)
            gain = np.linalg.solve(covariance[np.ix_(probed, probed)] + noise, covariance[probed])
            votes = softmax(sweeps + residuals @ gain, axis=1).sum(axis=0)
        assert found == pytest.approx(votes / votes.sum(), abs=1e-3)


@pytest.mark.parametrize("kind", [MatchedNeighbors, LocalGaussian])
def test_a_search_by_near_sweeps_suits_any_unit_and_a_missing_pose(kind):
    power, rng = planar()[:300], np.random.default_rng(0)
    users = Users(rng.normal(size=(300, 2)), orientation_deg=rng.uniform(-40, 40, (300, 3)))
    users.orientation_deg[::3] = np.nan
    found = []
    for unit in (1, 2.0**-40):
        model = kind(num_beams=(36, 2), bs_position=(9, 9, 9), random_state=0)
        users[:250].hand_to(model.fit, power[:250].argmax(axis=1), power[:250] * unit)
        found.append(play(model, users[250:], power[250:] * unit, probes=8))
    np.testing.assert_array_equal(found[0].pairs, found[1].pairs)
    assert (found[0].chosen[:, -1] == power[250:].argmax(axis=1)).mean() > 0.7  # a list of 8 would find 1 in 9
    assert "readings" not in model.fit(users.positions, power.argmax(axis=1)).inputs_used()


def drives(seed):
    """Twelve drives along a road. Each one's positions are off by up to three beams."""
    angles = np.tile(np.linspace(3, 28, 30), 12)
    reported = angles + np.repeat(np.random.default_rng(seed).uniform(-3, 3, 12), 30)
    return Users(np.column_stack([reported, np.zeros(360)]), np.repeat(np.arange(12), 30)), fan(angles)


MODELS = [
    BeamSearch(method="hierarchical", **FAN),
    AngleKalman(**FAN),
    MatchedNeighbors(**FAN),
    LocalGaussian(**FAN),
    RecurrentNet(steps=25, **FAN),
    FixedSetTrees(num_trees=10, probe_set=list(range(1, 32, 4)), **FAN),
    FixedSetNet(width=32, steps=250, probe_set=list(range(1, 32, 4)), **FAN),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.selector_name)
def test_readings_beat_a_poor_position_also_from_a_file(model, tmp_path):
    (users, power), (tested, read) = drives(0), drives(1)
    model = users.hand_to(clone(model).fit, power.argmax(axis=1), power)
    model.save(tmp_path / "model.npz")

    def probed(selector):
        if hasattr(selector, "probe_set"):
            return play(selector, tested, read, "set_b", beams=selector.probe_set, top_k=0).chosen[:, -1]
        return play(selector, tested[:120], read[:120], "track", probes=3).chosen[:, -1]

    choice, best = probed(model), read.argmax(axis=1)
    listed = (model.rank_beams(tested.positions, 3) == best[:, None]).any(axis=1)[: len(choice)]
    assert (choice == best[: len(choice)]).mean() > (1 + listed.mean()) / 2  # half the misses of a list of three
    assert "readings" in model.inputs_used()
    np.testing.assert_array_equal(probed(load_model(tmp_path / "model.npz")), choice)


def test_a_fixed_set_is_probed_first_also_with_poses_and_receive_beams():
    power, rng = planar()[:200], np.random.default_rng(0)
    positions, pose = rng.normal(size=(200, 2)), rng.uniform(-40, 40, (200, 3))
    model = FixedSetTrees(num_beams=(36, 2), bs_position=(9, 9, 9), probe_set=(5, 40), num_trees=3)
    model.fit(positions, power.argmax(axis=1), power, orientation_deg=pose)
    pairs = play(model, Users(positions, orientation_deg=pose), power, probes=3).pairs
    assert (pairs[:, :2] == [5, 40]).all()


@pytest.mark.parametrize(
    ("model", "has_power", "message"),
    [
        (BeamSearch(method="climb", **FAN), True, "method"),
        (FixedSetTrees(**FAN), False, "learns from readings"),
        (FixedSetTrees(probe_set=[3, 3], **FAN), True, "each once"),
        (FixedSetTrees(probe_set=[32], **FAN), True, "the last pair is 31"),
        (RecurrentNet(**FAN), True, "along drives"),
    ],
)
def test_bad_input_names_its_cause(model, has_power, message):
    with pytest.raises(PropabsError, match=message):
        model.fit(np.zeros((3, 2)), [1, 2, 3], fan([1, 2, 3]) if has_power else None)
