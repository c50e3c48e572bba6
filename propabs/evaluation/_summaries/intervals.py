"""95% intervals on plain arrays: a bootstrap over units (users or drives), and Student's t over seeds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from propabs._types import FloatArray
from propabs.evaluation._metrics import LARGEST_GAP_DB, UNBOUNDED, Limits

FEWEST_UNITS = 5  # fewer say too little about their own spread
_RESAMPLES = 2000  # an interval's ends are then good to about 3% of its half-width
_MOST_UNITS = 2000  # more are merged at random, which keeps the variance and bounds the time
# Where a score has no near limit, the unseen unit lies 1 + _REACH_UNITS / units times as far out as the farthest one
# seen. That reaches 93% in simulations of skewed scores from 8 drives on, and costs little with many.
_REACH_UNITS = 32
# It lies at least this far out, however alike those are: by the score's limits.
_LEAST_REACH: dict[Limits, float] = {
    (0, 1): 1.0,  # a share can be anything
    (0, LARGEST_GAP_DB): 6.0,  # a drive with something in the way
    (-1, 1): 0.4,  # two selectors mostly fail on the same drives, so their differences reach less far
    (-LARGEST_GAP_DB, LARGEST_GAP_DB): 0.3,
}


@dataclass(frozen=True)
class Estimate:
    """A mean, or a curve of means, with its 95% interval.

    Attributes:
        low, high: The interval's ends, within `limits`. They are NaN where no interval can be given.
        over: What the interval is over, such as "users", "drives" or "seeds".
        limits: The values that the quantity can take.
    """

    mean: FloatArray
    low: FloatArray
    high: FloatArray
    over: str
    limits: Limits = UNBOUNDED

    @classmethod
    def of(cls, values: Any, limits: Limits = UNBOUNDED) -> "Estimate":
        """Student's t over the seeds along the first axis."""
        values = np.asarray(values, float)
        mean, count = values.mean(axis=0), len(values)
        margin = stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else np.nan
        return cls(mean, np.clip(mean - margin, *limits), np.clip(mean + margin, *limits), "seeds", limits)

    def __getitem__(self, index: Any) -> "Estimate":
        return replace(self, mean=self.mean[index], low=self.low[index], high=self.high[index])

    @property
    def has_interval(self) -> bool:
        return not np.isnan(self.low).any()

    @property
    def margin(self) -> FloatArray:
        """The interval's longer side."""
        return np.maximum(self.high - self.mean, self.mean - self.low)

    def text(self, digits: int = 3, ends: bool = False) -> str:
        """The mean ± the margin; or with the interval's `ends`, as also where the margin would pass a limit."""
        if ends and self.has_interval and self.low * self.high > 0:
            # An interval that leaves out 0 must not be rounded onto it.
            nearest = min(abs(float(self.low)), abs(float(self.high)))
            digits = next((n for n in range(digits, digits + 3) if round(nearest, n)), digits + 3)
        mean, low, high, margin = (f"{float(x):z.{digits}f}" for x in (self.mean, self.low, self.high, self.margin))
        if not self.has_interval:
            return mean
        if ends or float(mean) - float(margin) < self.limits[0] or float(mean) + float(margin) > self.limits[1]:
            return f"{mean} [{low}, {high}]"
        return f"{mean} ± {margin}"

    def signed_text(self, digits: int = 3, ends: bool = True) -> str:
        """For a difference: `text`, with a plus sign too."""
        text = self.text(digits, ends)
        return text if text.startswith("-") else f"+{text}"


@dataclass(frozen=True)
class Sums:
    """One dataset's scores, summed within each unit. They estimate `total.sum(axis=0) / weight.sum()`.

    Attributes:
        total: Shape (units,), or (units, columns) for several scores at once.
        weight: Shape (units,). For a mean, each unit's number of scores; for a ratio, its sum of the denominator.
    """

    total: FloatArray
    weight: FloatArray

    @classmethod
    def of(cls, units: Any, values: Any, weights: Any = None) -> "Sums":
        """From a row for each score. A unit may come many times, as a user does who is tested under several seeds."""
        index = np.unique(units, return_inverse=True)[1]
        members = csr_array((np.ones(len(index)), (index, np.arange(len(index)))))
        weights = np.ones(len(index)) if weights is None else np.asarray(weights, float)
        return cls(members @ np.asarray(values, float), members @ weights)


def bootstrap(sums: Sums | Sequence[Sums], limits: Limits = UNBOUNDED, over: str = "users") -> Estimate:
    """The estimate of one dataset, or the plain mean of several datasets' estimates. Each is resampled by itself.

    This is the Bayesian bootstrap, with one more unit that the test did not happen to hold: a low one for the lower
    end, and a high one for the upper. A few drives often lack the rare bad one, and nothing drawn from them shows it.
    For a share, that unit lies at 0 or 1 (Gaffke's bound), and units that all hit or miss get Clopper and Pearson's
    interval.
    """
    strata = [_resampled(each, seed) for seed, each in enumerate([sums] if isinstance(sums, Sums) else sums)]
    mean = np.clip(np.mean([stratum.mean for stratum in strata], axis=0), *limits)
    if round(min(stratum.size for stratum in strata)) < FEWEST_UNITS:
        return Estimate(mean, mean * np.nan, mean * np.nan, over, limits)
    size = len(strata) ** 2 / sum(1 / stratum.size for stratum in strata)
    reach = (1 + _REACH_UNITS / size) * np.max([stratum.spread for stratum in strata], axis=0)
    reach = np.maximum(reach, _LEAST_REACH.get(limits, 0))
    seen = (mean + np.mean([stratum.errors for stratum in strata], axis=0)).T
    unseen_share = 1 - np.linspace(0, 1, _RESAMPLES) ** (1 / size)  # evenly through its distribution, Beta(1, size)
    low, high = (
        np.quantile(seen + unseen_share * (np.clip(unseen, *limits)[..., None] - seen), level, axis=-1)
        for unseen, level in ((mean - reach, 0.025), (mean + reach, 0.975))
    )
    return Estimate(mean, np.clip(low, limits[0], mean), np.clip(high, mean, limits[1]), over, limits)


def paired_bootstrap(
    one: Sums | Sequence[Sums], other: Sums | Sequence[Sums], limits: Limits = UNBOUNDED, over: str = "users"
) -> Estimate:
    """`one` minus `other`, which were scored on the same units in the same order. `limits` are those of the scores."""
    differences = []
    for first, second in zip(*([side] if isinstance(side, Sums) else side for side in (one, other)), strict=True):
        if first.weight.shape != second.weight.shape or not np.allclose(first.weight, second.weight, 1e-4, 0):
            raise ValueError("Paired sums must have the same units with the same weights.")
        differences.append(Sums(first.total - second.total, first.weight))
    return bootstrap(differences, (limits[0] - limits[1], limits[1] - limits[0]), over)


class _Resampled(NamedTuple):
    """One dataset's estimate, and each resample's distance from it.

    Attributes:
        size: How many units of equal weight its units are worth (Kish).
        spread: The greatest distance of a unit from the estimate. One of little weight counts for less.
    """

    mean: FloatArray
    errors: FloatArray
    size: float
    spread: FloatArray


def _resampled(sums: Sums, seed: int) -> _Resampled:
    total, weight = np.asarray(sums.total, float), np.asarray(sums.weight, float)
    total, weight = total[weight > 0] / weight.sum(), weight[weight > 0] / weight.sum()
    mean, size = total.sum(axis=0), float(1 / (weight**2).sum())
    residuals = total - np.multiply.outer(weight, mean)
    spread = (np.abs(residuals).T / np.maximum(weight, 1 / size)).max(axis=-1)
    if len(weight) > _MOST_UNITS:
        merged = Sums.of(np.random.default_rng(seed).permutation(len(weight)) % _MOST_UNITS, residuals, weight)
        residuals, weight = merged.total, merged.weight
    draws = _draws(len(weight), seed)
    errors = ((draws @ residuals.astype(np.float32)).T / (draws @ weight.astype(np.float32))).T
    return _Resampled(mean, errors, size, spread)


@lru_cache(maxsize=4)
def _draws(units: int, seed: int) -> FloatArray:
    """Each unit's weight in each resample. The seed is fixed, so the same scores give the same interval."""
    return np.random.default_rng([seed, units]).standard_exponential((_RESAMPLES, units), np.float32)
