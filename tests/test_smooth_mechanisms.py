"""Each mechanism of SmoothProPABS in a world made for it, with and without: the switches are the ablation's own."""

import numpy as np
import pytest
from support import road, street

from benchmarks.ablation import WITHOUT
from propabs import PropabsError, SmoothProPABS
from propabs.models._smooth import constants
from propabs.radio import Link, Paths

MAST = (0.0, 0.0, 30.0)


def fitted(*data, groups=None, **settings):
    return SmoothProPABS(**{"num_beams": (16, 1), "random_state": 0} | settings).fit(*data, groups=groups)


def log_likelihood(model, positions, beams):
    return np.log(model.predict_proba(positions)[np.arange(len(beams)), beams]).mean()


def free_space(count, trials=4):
    """The paper's arrays in an empty world, from `count` sweeps."""
    positions = np.column_stack([np.random.default_rng(0).uniform(-60, 60, (800, 2)), np.full(800, 1.5)])
    x, y, z = (positions - MAST).T[:, :, None]
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    power = Link().sweep(Paths(1e-5 + 0 * x, 0 * x, theta, phi, np.pi - theta, phi + np.pi))[0]
    data = positions, power.argmax(axis=1), power
    parts = ([array[start * count :][:count] for array in data] for start in range(trials))
    return np.mean(
        [fitted(*part, num_beams=(64, 4), bs_position=MAST).score(*(a[400:] for a in data[:2])) for part in parts]
    )


def one_place(power, **settings):
    positions = np.random.default_rng(0).normal(0, 1, (len(power), 2))
    return fitted(positions, power.argmax(axis=1), power, **settings)


def always_second():
    """Pair 9 never wins, and is always within 0.5 dB."""
    power = np.eye(16)[np.arange(80) % 4] + 0.9 * np.eye(16)[9] + 1e-3
    return (one_place(power).rank_beams(np.random.default_rng(1).normal(0, 1, (50, 2)), 2) == 9).any(axis=1).mean()


def wide_beams():
    """Beams so wide that they hardly differ, at two likely places: the middle one never wins."""
    power = (
        np.exp(-(((np.arange(16) - np.tile([[6], [10]], (100, 1))) / 9) ** 2) / 2) * (np.abs(np.arange(16) - 8) < 4)
        + 1e-3
    )
    return np.isin(one_place(power, samples_per_component=40).predict([[0, 0]]), [6, 7, 9, 10]).mean()


def mostly_blocked():
    """Two sweeps in five see only the receiver's own spur, on pair 3; a clear one has pair 7 or 8."""
    power = (
        1 + 100 * np.eye(16)[np.tile([7, 7, 8, 8, 7, 8, 3, 3, 3, 3], 20)] * np.tile([1] * 6 + [0.001] * 4, 20)[:, None]
    )
    return (one_place(power).predict(np.random.default_rng(1).normal(0, 1, (100, 2))) != 3).mean()


def wedges():
    """Beams in no order, each serving a narrow wedge from 10 m to 1 km."""
    rng = np.random.default_rng(0)
    azimuth, reach = rng.uniform(0, 2 * np.pi, 1000), 10 ** rng.uniform(1, 3, 1000)
    positions, beams = (
        reach[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)],
        rng.permutation(16)[(azimuth / np.pi * 8).astype(int)],
    )
    return fitted(positions[:200], beams[:200], bs_position=(0, 0)).score(positions[200:], beams[200:])


def two_heights():
    positions, beams, _ = street(600)
    heights = np.random.default_rng(1).choice([1.5, 4.0], 600)
    positions, beams = np.column_stack([positions, heights]), beams // 2 + 8 * (heights > 2)
    return fitted(positions[:400], beams[:400]).score(positions[400:], beams[400:])


def short_road():
    return fitted(*road(50)[:2], num_beams=(32, 2)).score(*road(1000, seed=1)[:2])


def weak_odd_beams():
    rng = np.random.default_rng(0)
    x = rng.uniform(-25, 25, 1500)
    beams = np.round(31.5 + x).astype(int) // 2 * 2
    positions = np.column_stack([x + rng.normal(0, 1, 1500), rng.uniform(0, 3, 1500)])
    return fitted(positions[:300], beams[:300], num_beams=(64, 1)).score(positions[300:], beams[300:])


def blocks(count=300, **settings):
    """Square blocks with sharp borders, and beams in no order."""
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 40, (2000, 2))
    beams = rng.permutation(16)[(positions // 10 @ [4, 1]).astype(int)]
    return fitted(positions[:count], beams[:count], **settings).score(positions[count:], beams[count:])


def two_cases():
    """Three users in five are served by pair 0, or nearly as well by 1; the others only by 5."""
    power = np.tile([[1, 0.9, 0, 0, 0, 0]] * 3 + [[0, 0, 0, 0, 0, 1]] * 2, (60, 1)) + 1e-3
    lists = one_place(power, num_beams=(6, 1)).rank_beams(np.random.default_rng(1).normal(0, 1, (100, 2)), 2)
    return (lists == 5).any(axis=1).mean()


def far_districts():
    """The tail of a list should hold what wins elsewhere."""
    positions = np.random.default_rng(0).normal(0, 1, (120, 2)) + np.repeat(
        [[0, 0], [900, 0], [0, 900]], [40, 60, 20], axis=0
    )
    return fitted(positions, np.repeat([4, 12, 9], [40, 60, 20])).rank_beams([[0, 0]], 3).tolist() == [[4, 12, 9]]


def no_dft_grid():
    return fitted(*street(), num_beams=(8, 2), bs_position=(40, -20)).score(*street(seed=2)[:2])


def drives_with_their_own_gps_error():
    """Each drive keeps to its own track, so a model that knows the track knows the error: but not a new drive's."""
    rng, drive = np.random.default_rng(0), np.repeat(np.arange(40), 60)
    x = rng.uniform(0, 64, len(drive))
    positions = np.column_stack([x + rng.normal(0, 3, 40)[drive], rng.uniform(0, 300, 40)[drive]])
    beams = rng.permutation(16)[(x // 4).astype(int)]
    return log_likelihood(fitted(positions[:600], beams[:600], groups=drive[:600]), positions[600:], beams[600:])


# For each mechanism: its world, and how much the score there must fall without it.
WORLDS = {
    "soft labels": (always_second, 0.5),
    "sharpening": (wide_beams, 0.5),
    "trust": (mostly_blocked, 0.2),
    "the mast's view": (wedges, 0.03),
    "height": (two_heights, 0.3),
    "grid": (lambda: free_space(40), 0.3),
    "its receive end": (lambda: free_space(40), 0.1),
    "places between beams": (lambda: free_space(40), 0.05),
    "centred grids": (lambda: free_space(20), 0.03),
    "fan": (short_road, 0.05),
    "labels in the E step": (lambda: blocks(samples_per_component=10), 0.02),
    "several starts": (lambda: np.mean([blocks(count) for count in (100, 200, 300, 400)]), 0.005),
    "favour": (weak_odd_beams, 0.03),
    "background": (far_districts, 0.5),
    "greedy lists": (two_cases, 0.3),
    "validation": (no_dft_grid, 0.15),
    "held-out drives": (drives_with_their_own_gps_error, 0.1),
}


@pytest.mark.parametrize("mechanism", WORLDS)
def test_mechanism_pays(mechanism):
    world, margin = WORLDS[mechanism]
    whole = world()
    with WITHOUT[mechanism]():
        assert world() < whole - margin


def test_every_mechanism_has_a_test():
    assert set(WITHOUT) - set(WORLDS) == {"own pair", "several sizes"}  # those two follow


def test_a_label_on_the_trend_is_also_kept_under_its_own_pair():
    positions, beams, _ = road(50)
    fit = fitted(positions, beams, num_beams=(32, 2))._learned
    table = fit.starts[0].table.sum(axis=0)
    assert table[64:].sum() == pytest.approx(0.67 * 50, rel=0.02)
    np.testing.assert_allclose(table[:64], 0.33 * np.bincount(beams, minlength=64), rtol=0.1)


def test_starts_differ_in_size_around_the_one_asked_for():
    ranks = [len(start) for start in fitted(*street(600)[:2], samples_per_component=10)._learned.starts]
    assert max(ranks) > 3 * min(ranks)
    assert np.exp(np.log(ranks).mean()) == pytest.approx(60, rel=0.05)


def test_drives_may_have_any_names():
    positions, beams, _ = street(200)
    numbers = np.arange(200) // 10
    one, other = (fitted(positions, beams, groups=names) for names in (numbers, numbers.astype(str).tolist()))
    np.testing.assert_array_equal(one.predict_proba(positions), other.predict_proba(positions))
    with pytest.raises(PropabsError, match="drive of each position"):
        fitted(positions, beams, groups=numbers[1:])


@pytest.mark.parametrize(("samples", "without"), [(5, {"FEWEST_FOR_FAN": 99}), (12, {"FAVOUR_SAMPLES": 0})])
def test_a_handful_of_labels_leans_on_the_direction_from_the_mast(samples, without, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.uniform(-30, 30, 1000)
    beams = np.round(7.5 + 9 * np.arctan2(x, 30)).astype(int)
    positions = np.column_stack([x, 0 * x + 30]) + rng.normal(0, 0.3, (1000, 2))

    def accuracy():
        model = SmoothProPABS(num_beams=(16, 1), bs_position=(0, 0), random_state=0)
        parts = np.arange(12 * samples).reshape(12, samples)
        return np.mean([model.fit(positions[rows], beams[rows]).score(positions[500:], beams[500:]) for rows in parts])

    whole = accuracy()
    monkeypatch.setattr(constants, *next(iter(without.items())))
    assert whole > max(0.75, accuracy() + 0.01)
