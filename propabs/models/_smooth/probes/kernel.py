"""`Prober.chances`, compiled for the usual case: remembered sweeps, a position, and a few readings."""

import math
from typing import NamedTuple

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import inlined, jit
from propabs.models._smooth import constants


class VoteRules(NamedTuple):
    """The `constants` of the same names."""

    lookalikes: int
    likeness: float
    softening_neighbour: int
    lost: float
    astray: float
    reading_freedom: int
    offset_steps: int
    wild: float
    vote_softness: float
    vote_slack: float
    prior_pull: float
    unseen: float
    independent_readings: int
    adjusted_from: int

    @classmethod
    def current(cls) -> "VoteRules":
        return cls(*(getattr(constants, name.upper()) for name in cls._fields))


class VoteTables(NamedTuple):
    """`SweepIndex`'s arrays, the `Tuning`, and the regions' own temper and spread."""

    coordinates: FloatArray  # shape (3, sweeps)
    levels: FloatArray
    pairs: IntArray
    strongest: FloatArray
    bound: FloatArray
    weight: FloatArray
    strangers: IntArray
    lowest_db: float
    reading_db: float
    level_db: float
    temper: float
    spread: float
    prior_temper: float
    prior_spread: float


@inlined
def _to_probabilities(scores: FloatArray, temper: float, spread: float) -> None:
    """Equation 7, in place."""
    top, total = scores.max(), 0.0
    for pair in range(len(scores)):
        scores[pair] = np.float32(scores[pair] / top) ** np.float32(temper)
        total += scores[pair]
    for pair in range(len(scores)):
        scores[pair] = (1 - spread) * scores[pair] / total + spread / len(scores)


@inlined
def _nearest(coordinates: FloatArray, position: FloatArray, rows: IntArray) -> FloatArray:
    """Fill `rows` with the nearest sweeps in order, and return their distances. For so few, this beats a tree."""
    squares = np.zeros(coordinates.shape[1])
    for axis in range(3):
        for row in range(len(squares)):
            squares[row] += (coordinates[axis, row] - position[axis]) ** 2
    low, high = 0.0, squares.max()
    for _ in range(50):  # bisect for a radius that holds just enough
        middle, within = 0.25 * high + 0.75 * low, 0
        for row in range(len(squares)):
            within += squares[row] <= middle
        low, high = (middle, high) if within < len(rows) else (low, middle)
        if len(rows) <= within < len(rows) + 8:
            break
    inside = np.flatnonzero(squares <= high)
    rows[:] = inside[np.argsort(squares[inside])[: len(rows)]]
    return np.sqrt(squares[rows])


@inlined
def _match(
    site: VoteTables, rules: VoteRules, row: int, probed: IntArray, level: FloatArray, trust: float
) -> tuple[float, float]:
    """Equation 11 for one sweep: its cost, and the user's offset [dB]."""
    nu, stiffness = rules.reading_freedom, (site.reading_db / site.level_db) ** 2
    offset, product = 0.0, 1.0
    for step in range(rules.offset_steps):
        moment, pulls = 0.0, 2 * stiffness / (1 + stiffness * offset**2) if step else stiffness
        for i in range(len(probed)):
            residual = (level[i] - site.levels[row, probed[i]]) / site.reading_db
            if not math.isnan(residual):
                pull = trust * (nu + 1) / (nu + (residual - offset) ** 2) if step else trust
                moment, pulls = moment + pull * residual, pulls + pull
        offset = moment / pulls
    for i in range(len(probed)):
        miss = (level[i] - site.levels[row, probed[i]]) / site.reading_db - offset
        if math.isnan(miss):
            miss = max((level[i] - site.bound[row]) / site.reading_db - offset + 1, 1)
        product *= 1 + miss**2 / nu
    return (nu + 1) / 2 * trust * math.log(product) + math.log(1 + stiffness * offset**2), offset * site.reading_db


@inlined
def _vote(votes: FloatArray, pairs: IntArray, levels: FloatArray, count: int, weight: float, softness: float) -> None:
    """Equation 12 for one sweep. It overwrites `levels`."""
    top, total = levels[0], np.float32(0)
    for i in range(count):
        top = max(top, levels[i])
    for i in range(count):
        exponent = (levels[i] - top) / np.float32(softness)
        levels[i] = math.exp(exponent) if exponent > -60 else 0
        total += levels[i]
    for i in range(count):
        votes[pairs[i]] += weight * levels[i] / total


@jit
def fill_chances(
    site: VoteTables,
    rules: VoteRules,
    measured: FloatArray,
    positions: FloatArray,
    scores: FloatArray,
    chances: FloatArray,
) -> int:
    """`scores` are the regions'. An unusual user's row is filled with NaN; it returns how many there are."""
    nearest = min(rules.lookalikes, len(site.bound))
    kept, softness, unusual = site.pairs.shape[1], rules.vote_softness * site.reading_db, 0
    count = nearest + len(site.strangers)
    prior, cost, offset, rows = np.empty(count), np.empty(count), np.empty(count), np.empty(count, np.int64)
    pairs, levels, before = np.empty(kept + 1, np.int64), np.empty(kept + 1, np.float32), np.empty(measured.shape[1])
    for user in range(len(measured)):
        probed, after = np.flatnonzero(measured[user] >= 0), chances[user]
        if not 0 < len(probed) < rules.adjusted_from:
            after[:], unusual = np.nan, unusual + 1
            continue
        power, trust = measured[user][probed], min(rules.independent_readings / len(probed), 1.0)
        level = np.where(power > 0, 10 * np.log10(power + 1e-300), site.lowest_db)
        distance = _nearest(site.coordinates, positions[user], rows[:nearest])
        softening = distance[min(rules.softening_neighbour, nearest - 1)] + 1e-9
        for j in range(nearest):
            prior[j] = np.float32(distance[j] / softening + 1) ** np.float32(-rules.likeness)
        prior[:nearest] /= prior[:nearest].sum()
        rows[nearest:], prior[nearest:] = site.strangers, rules.lost / len(site.strangers)
        for j in range(count):
            prior[j] *= site.weight[rows[j]]
            cost[j], offset[j] = _match(site, rules, rows[j], probed, level, trust)
        weight = prior * np.exp(np.maximum(cost.min() - cost, -60))
        weight /= weight.sum()
        if weight[nearest:].sum() > rules.astray:
            after[:], unusual = np.nan, unusual + 1
            continue
        prior /= prior.sum()
        after[:], before[:] = 0, 0
        for j in range(count):
            row, wild = rows[j], site.strongest[rows[j], 0] + offset[j] + rules.wild * site.reading_db
            for i in range(kept):
                pairs[i], levels[i] = site.pairs[row, i], site.strongest[row, i]
            _vote(before, pairs, levels, kept, prior[j], softness)
            for i in range(kept):
                levels[i] = -1e4 if measured[user, pairs[i]] >= 0 else site.strongest[row, i] + offset[j]
            levels[kept], pairs[kept] = -1e4, probed[0]
            for i in range(len(probed)):
                believed = level[i] if level[i] <= wild else site.levels[row, probed[i]] + offset[j]
                if believed > levels[kept]:
                    levels[kept], pairs[kept] = believed, probed[i]
            _vote(after, pairs, levels, kept + 1, weight[j], softness)
        _to_probabilities(scores[user], site.prior_temper, site.prior_spread)
        for pair in range(len(after)):
            chance, slack = scores[user, pair], rules.vote_slack
            if after[pair]:
                after[pair] *= ((chance + slack) / (before[pair] + slack)) ** rules.prior_pull
            after[pair] += rules.unseen * chance * slack / (before[pair] + slack)
        _to_probabilities(after, site.temper, site.spread)
    return unusual
