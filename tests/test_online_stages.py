"""Each mechanism of the online learner, on a case small enough to reason about."""

import numpy as np
import pytest
from support import road, street

from propabs import OnlineSelector, SmoothProPABS
from propabs.models._online.layout import BeamKernel, Layout
from propabs.models._online.memory import Memory
from propabs.models._online.posterior import Posterior

HERE, LINE = np.array([[0.0, 0.0]]), BeamKernel(Layout(32, reach=1.5), Layout(1))


def posterior(*users, half_life=None, mast=None, at=HERE):
    """Each user is a position and its readings {pair: dB}."""
    memory = Memory(mast)
    for position, readings in users:
        memory.add(np.array([position], float), np.array([*readings]), 10 ** (np.array([*readings.values()]) / 10))
    return Posterior.given(LINE, np.zeros(32), memory.near(at, half_life))


def fitted_selector():
    """Its model has always seen 3, 10 and 20 as the best pairs, in that order, and 26 as the fourth."""
    power = np.full(32, 1e-3)
    power[[3, 10, 20, 26]] = 1, 0.6, 0.4, 0.3
    model = SmoothProPABS(num_beams=(32, 1), starts=1, random_state=0)
    return OnlineSelector(model.fit(np.arange(16).reshape(8, 2), [3] * 8, [power] * 8))


def test_a_trusted_model_fills_the_head():
    selector = fitted_selector()
    assert selector.suggest([5, 5], 4)[:3].tolist() == [3, 10, 20]
    selector.observe([5, 5], [3, 10, 20, 26], [1, 1e-3, 1e-3, 1e-3])
    assert selector.suggest([5, 5], 4)[:3].tolist() == [3, 10, 20]


def test_surprises_end_the_trust():
    selector = fitted_selector()
    for _ in range(12):
        selector.observe([5, 5], [3, 10, 20, 15], [0.01, 0.01, 0.01, 1])
    assert selector.suggest([5, 5], 4)[0] in (14, 15, 16)


def test_old_probes_fade():
    users = [((1, 0), {4: 0, 20: -20})] * 30 + [((1, 0), {4: -20, 20: 0})] * 10
    assert posterior(*users).mean.argmax() == 4
    assert posterior(*users, half_life=3).mean.argmax() == 20


def test_the_depth_of_a_fade_says_little():
    others = [((1, 0), {4: 0, 12: -10, 20: -10, 28: -10})] * 3
    shallow, deep = (posterior(*others, ((0, 1), {4: 0, 16: fade})).mean for fade in (-25, -39))
    assert np.abs(shallow - deep).max() < 0.05


def test_an_unread_probe_counts_as_weak():
    selector = OnlineSelector(num_beams=(8, 1), random_state=0)
    for _ in range(21):
        selector.observe([5, 5], np.arange(8), [np.nan] * 5 + [1, 0, 0])
    assert selector.suggest([5, 5], 1) == [5]


def test_a_users_own_level_is_not_credited_to_its_pairs():
    mean = posterior(((1, 0), {4: 20, 12: 14}), ((1, 0), {12: 0, 20: 9})).mean
    assert mean[4] - mean[20] < 0.35


def test_across_the_beams_a_step_counts_for_more_than_along_them():
    along, across = ((112, 0), {4: 0, 20: -10}), ((100, 8), {4: -10, 20: 0})
    assert posterior(along, across, mast=np.zeros(2), at=np.array([[100.0, 0]])).mean.argmax() == 4


def test_a_list_spreads_over_unlike_pairs():
    blank = Posterior(LINE, np.zeros(32), np.zeros((0, 32)))
    assert np.diff(sorted(blank.optimistic_list([0], 4))).min() >= 4


def test_an_untried_pair_comes_before_a_mediocre_one():
    assert posterior(*[((1, 0), {4: 0, 20: -3})] * 5).optimistic_list([], 1)[0] not in (3, 4, 5)


@pytest.mark.parametrize("rx", [1, 3])
def test_the_kernels_rows_equal_its_entries(rx):
    kernel, pairs = BeamKernel(Layout(12, 4), Layout(rx, reach=4)), np.array([0, 7, 11])
    np.testing.assert_allclose(kernel.to_all(pairs), kernel(pairs, np.arange(12 * rx)))


def fed(model, data, batch):
    for start in range(0, len(data[1]), batch):
        model.partial_fit(*(array[start : start + batch] for array in data))
    return model


def test_a_young_model_is_fitted_again():
    data, test = road(60), road(seed=1)[:2]
    young, whole = (SmoothProPABS(num_beams=(32, 2), bs_position=(0, 0), starts=1, random_state=0) for _ in range(2))
    young.partial_fit(*(array[:1] for array in data)).partial_fit(*(array[1:] for array in data))
    likelihood = [np.log(m.predict_proba(test[0])[np.arange(200), test[1]]).mean() for m in (young, whole.fit(*data))]
    assert likelihood[0] > likelihood[1] - 0.1


def test_regions_are_born_where_users_gather_and_merging_loses_none():
    model = SmoothProPABS(num_beams=(8, 2), starts=1, max_rank=40, samples_per_component=100, random_state=0)
    model.fit(*street(500))
    assert fed(model, street(1000, seed=1), 100).rank_ > 10
    model = SmoothProPABS(num_beams=(8, 2), starts=1, max_rank=16, random_state=0).fit(*street(500))
    positions, beams, power = street(500, seed=1)
    fed(model, (positions + np.array([500, 0]), beams, power), 100)
    assert model.rank_ == 16
    assert model.weights_[model.centres_[:, 0] > 300].sum() == pytest.approx(0.5, abs=0.02)


def test_one_user_in_a_new_area_starts_a_region():
    model = SmoothProPABS(num_beams=(8, 2), starts=1, samples_per_component=50, random_state=0).fit(*street(500))
    rank, user = model.rank_, ([[500, 0]], [0], np.eye(16)[:1])
    assert model.partial_fit(*user).rank_ == rank + 1
    for _ in range(3):  # the region is born as wide as the gap, so it takes a few users to outweigh the old ones
        model.partial_fit(*user)
    assert model.predict([[500, 0], [78, 3]]).tolist() == [0, 15]


def test_the_trend_follows_a_changed_array_before_the_regions_forget():
    model = SmoothProPABS(num_beams=(32, 2), bs_position=(0, 0), starts=1, random_state=0).fit(*road(2000))
    (positions, beams, power), test = road(500, seed=2), road(seed=1)
    before = model.score(*test[:2])
    fed(model, (positions * [-1, 1], beams, power), 100)
    assert model.score(test[0] * [-1, 1], test[1]) > before / 2
