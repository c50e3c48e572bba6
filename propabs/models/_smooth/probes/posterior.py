"""Stage 11. Readings weigh the sweeps that a user may resemble, and those vote for the best pair."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants


class Readings(NamedTuple):
    """Each user's probes, shape (n, probes). A place that a user does not need has the `trust` 0.

    Attributes:
        level: [dB]
        age: How many steps ago it was read.
        trust: The exponent of its likelihood. Readings err together, so many do not count in full.
    """

    pairs: IntArray
    level: FloatArray
    age: IntArray
    trust: FloatArray

    @classmethod
    def of(cls, measured: FloatArray, lowest_db: float) -> "Readings":
        """From linear powers with NaN for the rest. A reading of 0 stands for `lowest_db`."""
        user, pair = np.nonzero(measured >= 0)
        place = np.arange(len(user)) - np.searchsorted(user, user)
        pairs, level, age, trust = (
            np.zeros((len(measured), place.max(initial=0) + 1), kind) for kind in (int, np.float32, int, np.float32)
        )
        power = measured[user, pair]
        level[user, place] = np.where(power > 0, 10 * np.log10(power + np.finfo(power.dtype).tiny), lowest_db)
        count = np.bincount(user, minlength=len(measured))[user]
        pairs[user, place], trust[user, place] = pair, np.minimum(constants.INDEPENDENT_READINGS / count, 1)
        return cls(pairs, level, age, trust)


class Lookalikes(NamedTuple):
    """The sweeps that each user may resemble. The first two axes are (n, sweeps).

    Attributes:
        weight: Before any reading; it sums to 1.
        pairs, levels: A sweep's strongest pairs, and their power [dB]; shape (n, sweeps, kept).
        expected: What each probe would have read there [dB], shape (n, sweeps, probes); NaN where it was not logged.
        bound: The weakest power that was logged [dB].
        is_stranger: 1 for a sweep from anywhere, 0 for a near one; shape (sweeps,).
        levels_at: Where whole sweeps are known: from pairs, shape (n, m), to their power [dB], shape (n, sweeps, m).
    """

    weight: FloatArray
    pairs: IntArray
    levels: FloatArray
    expected: FloatArray
    bound: FloatArray
    is_stranger: FloatArray
    levels_at: Callable[[IntArray], FloatArray] | None = None


class Scatter(NamedTuple):
    """How a user's readings differ from those of a sweep that it resembles [dB]: each, and all together."""

    reading_db: float
    level_db: float


class Match(NamedTuple):
    """For each sweep: its weight after the readings, and how much stronger the user is [dB]."""

    weight: FloatArray
    offset: FloatArray


def match(alike: Lookalikes, readings: Readings, scatter: Scatter) -> Match:
    """Equation 11. Heavy tails forgive a wild reading, and a level that is far off."""
    unlogged, trust, nu = np.isnan(alike.expected), readings.trust[:, None], np.float32(constants.READING_FREEDOM)
    residual = readings.level[:, None] - np.where(unlogged, alike.bound[..., None], alike.expected)
    residual /= np.float32(scatter.reading_db)
    stiffness = np.float32((scatter.reading_db / scatter.level_db) ** 2)

    def misses(offset: FloatArray) -> FloatArray:
        """Anything below its bound suits a pair that was not logged, though less than a match."""
        miss = residual - offset[..., None]
        return np.where(unlogged, np.maximum(miss + 1, 1), miss)

    pull, hold = trust * ~unlogged, stiffness
    for _ in range(constants.OFFSET_STEPS):
        offset = (pull * residual).sum(axis=2) / (pull.sum(axis=2) + hold)
        pull = trust * ~unlogged * (nu + 1) / (nu + misses(offset) ** 2)
        hold = 2 * stiffness / (1 + stiffness * offset**2)
    cost = (nu + 1) / 2 * (trust * np.log1p(misses(offset) ** 2 / nu)).sum(axis=2) + np.log1p(stiffness * offset**2)
    weight = alike.weight * np.exp(np.maximum(cost.min(axis=1, keepdims=True) - cost, -60))
    return Match(weight / weight.sum(axis=1, keepdims=True), offset * np.float32(scatter.reading_db))


def votes(pairs: IntArray, levels: FloatArray, weight: FloatArray, softness_db: float, num_pairs: int) -> FloatArray:
    """Equation 12. Each sweep shares its weight among its pairs by their `levels`; shape (n, num_pairs)."""
    shares = np.exp(np.maximum((levels - levels.max(axis=2, keepdims=True)) / np.float32(softness_db), -60))
    shares *= (weight / shares.sum(axis=2))[..., None]
    cells = pairs + (np.arange(len(pairs)) * num_pairs)[:, None, None]
    return np.bincount(cells.ravel(), shares.ravel(), len(pairs) * num_pairs).reshape(-1, num_pairs).view(float)


def with_readings(alike: Lookalikes, readings: Readings, found: Match, scatter: Scatter) -> tuple[IntArray, FloatArray]:
    """Each sweep's strongest pairs at the user's level. The best reading of now comes last, in place of all probed."""
    now = (readings.age == 0) & (readings.trust > 0)
    levels = alike.levels + found.offset[..., None]
    for pair, is_now in zip(readings.pairs.T, now.T, strict=True):
        levels[(alike.pairs == np.where(is_now, pair, -1)[:, None, None])] = -1e4
    wild = alike.levels[..., :1] + found.offset[..., None] + np.float32(constants.WILD * scatter.reading_db)
    believed = np.where(now[:, None], readings.level[:, None], -1e4)
    believed = np.where(believed > wild, np.nan_to_num(alike.expected + found.offset[..., None], nan=-1e4), believed)
    best = believed.argmax(axis=2)[..., None]
    best_pair = np.take_along_axis(readings.pairs[:, None], best, axis=2)
    best_level = np.take_along_axis(believed, best, axis=2)
    return np.concatenate([alike.pairs, best_pair], axis=2), np.concatenate([levels, best_level], axis=2)


def votes_after(alike: Lookalikes, readings: Readings, found: Match, scatter: Scatter, num_pairs: int) -> FloatArray:
    """The `votes` of the sweeps, as weighed and moved by the readings."""
    softness_db = constants.VOTE_SOFTNESS * scatter.reading_db
    return votes(*with_readings(alike, readings, found, scatter), found.weight, softness_db, num_pairs)


def adjusted(alike: Lookalikes, readings: Readings, found: Match, scatter: Scatter, pairs: IntArray) -> Lookalikes:
    """The sweeps at these `pairs`, each moved to what it would be had it matched the readings.

    No sweep matches many readings well. A ridge regression among the sweeps tells how their misses carry over.
    """
    assert alike.levels_at
    offset, weight = found.offset[..., None], found.weight[..., None]
    misses = ((readings.level[:, None] - alike.expected - offset) / scatter.reading_db) * (readings.trust[:, None] > 0)
    misses, levels = misses.clip(-constants.WILD, constants.WILD), alike.levels_at(pairs)
    centred = misses - (weight * misses).sum(axis=1, keepdims=True)
    weighted = (weight * centred).transpose(0, 2, 1)
    ridge = constants.RIDGE * (weight * weight).sum(axis=1, keepdims=True) * np.eye(misses.shape[2])
    slopes = np.linalg.solve(weighted @ centred + ridge, weighted @ (levels + offset))
    return alike._replace(pairs=np.broadcast_to(pairs[:, None], levels.shape), levels=levels - misses @ slopes)


def shortfall(levels: FloatArray, weight: FloatArray, scatter: Scatter, loss_db: float) -> FloatArray:
    """The chance that a pair beats the best reading by over `loss_db`. `levels` are those of `with_readings`."""
    margin = (levels[..., :-1].max(axis=2) - levels[..., -1] - loss_db) / (
        constants.DOUBT_SOFTNESS * scatter.reading_db
    )
    return (weight * expit(margin)).sum(axis=1, dtype=float)


def combined(after: FloatArray, before: FloatArray, prior: FloatArray) -> FloatArray:
    """Equation 13. The `prior` of the regions, moved as the readings moved the sweeps' votes."""
    slack = constants.VOTE_SLACK
    moved = after * ((prior + slack) / (before + slack)) ** constants.PRIOR_PULL
    chances = moved + constants.UNSEEN * prior * slack / (before + slack)
    return chances / chances.sum(axis=1, keepdims=True)
