"""Intervals over the test users of several seeds. A user or drive that several seeds test is one unit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from propabs._types import FloatArray
from propabs.evaluation._metrics import GAP_QUANTILES, limits_of
from propabs.evaluation._summaries.intervals import Estimate, Sums, bootstrap, paired_bootstrap
from propabs.evaluation._users import UserScores

_OF_EVERY_USER = ("top_k_accuracy", "achieved_risk_bound")
_SOURCES = {"rate_normalized": "rate"} | dict.fromkeys(GAP_QUANTILES, "gap_db")
_QUANTILE_SAMPLE = 200_000  # scores that a quantile's interval is read from; more would only take memory


def has_scores(seeds: Sequence[UserScores], metric: str) -> bool:
    return all(_SOURCES.get(metric, metric) in users for users in seeds)


def estimate(seeds: Sequence[UserScores], metric: str, mean: FloatArray) -> Estimate:
    """The interval around `mean`, which is the metric's mean over these seeds."""
    if metric in GAP_QUANTILES:
        found = _gap_quantile(seeds, GAP_QUANTILES[metric])
    else:
        found = bootstrap(_sums(seeds, metric), limits_of(metric), seeds[0].over)
    return replace(found, mean=mean, low=np.minimum(found.low, mean), high=np.maximum(found.high, mean))


def difference(
    pairs: Sequence[tuple[UserScores, UserScores]], metric: str, scales: Sequence[FloatArray] | None = None
) -> Estimate:
    """The curve of each pair's first minus that of its second, each times its side's `scales`, on the same users."""
    # Only one side may know the drives: a frame given to the evaluator need not have them.
    grouped = [other if one.over == "users" else one for one, other in pairs]
    length = min(users.length for pair in pairs for users in pair)
    sides = []
    for side, scale in zip(zip(*pairs, strict=True), scales or [np.ones(length)] * 2, strict=True):
        alike = [
            replace(users, units=known.units, scored=one.scored & other.scored)
            for users, known, (one, other) in zip(side, grouped, pairs, strict=True)
        ]
        sums = _sums(alike, metric)
        sides.append(Sums(sums.total[:, :length] * scale[:length], sums.weight))
    return paired_bootstrap(sides[0], sides[1], limits_of(metric), grouped[0].over)


def gap_distribution(seeds: Sequence[UserScores], gaps_db: FloatArray) -> Estimate:
    """The share of users whose first pair is at most each of `gaps_db` below the best."""
    return bootstrap(_sums(seeds, "gap_db", lambda gap: gap[:, :1] <= gaps_db), (0, 1), seeds[0].over)


def _sums(seeds: Sequence[UserScores], metric: str, change: Callable[[FloatArray], np.ndarray] = np.asarray) -> Sums:
    """Each seed has the weight 1 in all, so that the sums give the mean over seeds of each seed's metric."""
    units = np.unique(np.concatenate([users.units for users in seeds]))
    total, weight = None, np.zeros(len(units))
    for users in seeds:
        counted = slice(None) if metric in _OF_EVERY_USER or "gap_db" not in users else users.scored
        values = change(users[_SOURCES.get(metric, metric)][counted])
        own = Sums.of(
            users.units[counted], values, users["best_rate"][counted] if metric == "rate_normalized" else None
        )
        places = units.searchsorted(np.unique(users.units[counted]))
        total = np.zeros((len(units), *own.total.shape[1:])) if total is None else total
        total[places] += own.total / own.weight.sum()
        weight[places] += own.weight / own.weight.sum()
    assert total is not None
    return Sums(total, weight)


def _gap_quantile(seeds: Sequence[UserScores], level: float) -> Estimate:
    """Woodruff's interval: that of the share of users below the quantile, read back through the gaps' distribution.

    There is none if it would pass the largest gap, as that of the 95th percentile does with some dozens of drives.
    """
    stride = 1 + sum(len(users.rows) for users in seeds) // _QUANTILE_SAMPLE
    gaps = np.sort(np.concatenate([users["gap_db"][users.scored][::stride] for users in seeds]).T)

    def at(levels: FloatArray) -> FloatArray:
        places = np.rint(np.clip(np.nan_to_num(levels), 0, 1) * (gaps.shape[1] - 1)).astype(int)
        return np.where(np.isnan(levels), np.nan, gaps[np.arange(len(gaps)), places])

    quantile = at(np.full(len(gaps), level))
    share = bootstrap(_sums(seeds, "gap_db", lambda gap: gap <= quantile), (0, 1))
    lowest, highest = level - (share.high - share.mean), level + (share.mean - share.low)
    if not (highest <= 1).all():
        lowest = highest = highest * np.nan
    return Estimate(quantile, at(lowest), at(highest), seeds[0].over, limits_of("gap_db"))
