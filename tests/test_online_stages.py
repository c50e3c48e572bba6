"""Each mechanism of the online learner, on a case small enough to reason about."""

import numpy as np
import pytest
from support import road, street

from propabs import OnlineSelector, SmoothProPABS
from propabs.models._online.layout import BeamKernel, Layout
from propabs.models._online.memory import Memory
from propabs.models._online.posterior import Posterior

NONE = np.empty(0, int)
HERE, LINE = np.array([[0.0, 0.0]]), BeamKernel(Layout(32, reach=1.5), Layout(1))


def posterior(*users, half_life=None, mast=None, at=HERE):
    """Each user is a position and its readings {pair: dB}."""
    memory = Memory(mast)
    for position, readings in users:
        memory.add(np.array([position], float), np.array([*readings]), 10 ** (np.array([*readings.values()]) / 10))
    return Posterior.given(LINE, np.zeros(32), memory.near(at, half_life, NONE, NONE))


def test_a_model_of_labels_alone_fills_the_head():
    model = SmoothProPABS(num_beams=(32, 1), starts=1, random_state=0)
    selector = OnlineSelector(model.fit(np.zeros((9, 2)), [3] * 5 + [10] * 3 + [20]))
    assert selector.suggest([0, 0], 4)[:3].tolist() == [3, 10, 20]


def test_from_nothing_a_users_own_readings_guide_its_next_probe():
    measured = np.full(32, np.nan)
    measured[[2, 10, 18, 26]] = 1e-3, 1e-3, 1, 1e-3
    assert OnlineSelector(num_beams=(32, 1), random_state=0).suggest([0, 0], 1, measured)[0] in (16, 17, 19, 20)


def test_old_probes_fade():
    users = [((1, 0), {4: 0, 20: -20})] * 30 + [((1, 0), {4: -20, 20: 0})] * 10
    assert posterior(*users).mean.argmax() == 4
    assert posterior(*users, half_life=3).mean.argmax() == 20


def test_an_unread_probe_counts_as_weak():
    selector = OnlineSelector(num_beams=(8, 1), random_state=0)
    for _ in range(21):
        selector.observe([5, 5], np.arange(8), [np.nan] * 5 + [1, 0, 0])
    assert selector.suggest([5, 5], 1) == [5]


def test_across_the_beams_a_step_counts_for_more_than_along_them():
    along, across = ((112, 0), {4: 0, 20: -10}), ((100, 8), {4: -10, 20: 0})
    assert posterior(along, across, mast=np.zeros(2), at=np.array([[100.0, 0]])).mean.argmax() == 4


def test_a_list_spreads_over_unlike_pairs():
    blank = Posterior(LINE, np.zeros(32), np.zeros((0, 32)))
    assert np.diff(sorted(blank.optimistic_list([0], 4, NONE))).min() >= 4


def test_an_untried_pair_comes_before_a_mediocre_one():
    assert posterior(*[((1, 0), {4: 0, 20: -3})] * 5).optimistic_list([], 1, NONE)[0] not in (3, 4, 5)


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


def test_the_trend_follows_a_changed_array_before_the_regions_forget():
    model = SmoothProPABS(num_beams=(32, 2), bs_position=(0, 0), starts=1, random_state=0).fit(*road(2000))
    (positions, beams, power), test = road(500, seed=2), road(seed=1)
    before = model.score(*test[:2])
    fed(model, (positions * [-1, 1], beams, power), 100)
    assert model.score(test[0] * [-1, 1], test[1]) > before / 2
