"""95% intervals on plain arrays: a bootstrap over units (users or drives), and Student's t over seeds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri, stdtrit

from propabs._types import FloatArray

Limits = tuple[float, float]

UNBOUNDED = (-np.inf, np.inf)
FEWEST_UNITS = 5  # fewer say too little about their own spread
_RESAMPLES = 2000  # an interval's ends are then good to about 3% of its half-width
_MOST_UNITS = 2000  # more are merged at random, which keeps the variance and bounds the time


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

    This is the percentile bootstrap. Its sides are lengthened as Student's t lengthens a normal interval, because
    the plain one is too narrow for a few units.
    """
    strata = [sums] if isinstance(sums, Sums) else sums
    means, errors, sizes = zip(*(_resampled(stratum, seed) for seed, stratum in enumerate(strata)), strict=True)
    mean = np.clip(np.mean(means, axis=0), *limits)
    if round(min(sizes)) < FEWEST_UNITS:
        return Estimate(mean, mean * np.nan, mean * np.nan, over, limits)
    # Welch and Satterthwaite's degrees of freedom; the constant serves scores that do not vary.
    variances = [error.var(axis=0, dtype=float) + 1e-100 for error in errors]
    freedom = sum(variances) ** 2 / sum(part**2 / (size - 1) for part, size in zip(variances, sizes, strict=True))
    below, above = np.quantile(np.mean(errors, axis=0), [0.025, 0.975], axis=0) * stdtrit(freedom, 0.975) / ndtri(0.975)
    return Estimate(mean, np.clip(mean + below, limits[0], mean), np.clip(mean + above, mean, limits[1]), over, limits)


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


def allow_for_unseen(share: Estimate, users: int) -> Estimate:
    """Widen the interval of a share of `users` near 0 or 1, where a bootstrap has too few of one outcome to draw.

    If no user has the outcome, the result is Clopper and Pearson's interval.
    """
    unseen = 1 - 0.025 ** (1 / users)
    low, high = share.mean * (1 - unseen), share.mean + (1 - share.mean) * unseen
    return replace(share, low=np.minimum(share.low, low), high=np.maximum(share.high, high))


def _resampled(sums: Sums, seed: int) -> tuple[FloatArray, FloatArray, float]:
    """The estimate, each resample's distance from it, and how many units of equal weight these are worth (Kish)."""
    total, weight = np.asarray(sums.total, float), np.asarray(sums.weight, float)
    total, weight = total[weight > 0], weight[weight > 0]
    if len(weight) > _MOST_UNITS:
        merged = Sums.of(np.random.default_rng(seed).permutation(len(weight)) % _MOST_UNITS, total, weight)
        total, weight = merged.total, merged.weight
    mean, size = total.sum(axis=0) / weight.sum(), float(weight.sum() ** 2 / (weight**2).sum())
    counts = _draws(len(weight), seed)
    residuals = (total - np.multiply.outer(weight, mean)) / weight.sum()
    errors = ((counts @ residuals.astype(np.float32)).T / (counts @ (weight / weight.sum()).astype(np.float32))).T
    return mean, errors * np.sqrt(size / max(size - 1, 1)), size


@lru_cache(maxsize=4)
def _draws(units: int, seed: int) -> FloatArray:
    """How often each resample draws each unit. The seed is fixed, so the same scores give the same interval."""
    rng, counts = np.random.default_rng([seed, units]), np.empty((_RESAMPLES, units), np.float32)
    for row in counts:
        row[:] = np.bincount(rng.integers(units, size=units), minlength=units)
    return counts
