"""Which selector leads which, by paired differences on the same test users."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from propabs.evaluation import Result
from propabs.evaluation._metrics import limits_of
from propabs.evaluation._summaries.intervals import Estimate
from propabs.evaluation._summaries.series import Series
from propabs.evaluation._summaries.summary import difference_of

_LOWER_IS_BETTER = ("power_loss", "gap_db")


@dataclass(frozen=True)
class Difference:
    """One series' curve minus another's, over the `seeds` in which both were tested on the same users."""

    seeds: int
    estimate: Estimate

    @property
    def can_decide(self) -> bool:
        """An interval over seeds is too narrow to: the seeds share their users."""
        return self.estimate.has_interval and self.estimate.over != "seeds"


@lru_cache(maxsize=512)  # the tables and the figure ask for the same differences
def paired(one: Series, other: Series, metric: str) -> Difference | None:
    pairs = [pair for pair in same_tests(one, other) if all(metric in result.curves for result in pair)]
    if not pairs:
        return None
    if over_users := difference_of(pairs, metric):
        return Difference(len(pairs), over_users)
    length = min(len(result.curves[metric]) for pair in pairs for result in pair)
    differences = [first.curves[metric][:length] - second.curves[metric][:length] for first, second in pairs]
    low, high = limits_of(metric)
    return Difference(len(pairs), Estimate.of(differences, (low - high, high - low)))


def same_tests(one: Series, other: Series) -> list[tuple[Result, Result]]:
    """The results of the two that were scored on the same users: a run's by its seed, an evaluation's by its rows."""
    if not one.competes_with(other):
        return []
    if not (one.is_evaluation or other.is_evaluation):
        return [(result, other.results[seed]) for seed, result in one.results.items() if seed in other.results]
    pairs = []
    for result in one.results.values():
        pairs += [(result, match) for match in other.results.values() if result.has_users_of(match)][:1]
    return pairs


def leads(one: Series, other: Series, metric: str, length: int) -> bool:
    """Whether `one` is better with lists of `length`, with a paired interval over users or drives that says so."""
    found = paired(one, other, metric)
    if found is None or not found.can_decide or length > len(found.estimate.mean):
        return False
    at = found.estimate[length - 1]
    return bool(at.high < 0 if metric.startswith(_LOWER_IS_BETTER) else at.low > 0)


def rivals_of(series: Series, everyone: Sequence[Series], metric: str, length: int) -> list[Series]:
    """The oracle is a limit, and nobody's rival."""
    return [
        other
        for other in everyone
        if other is not series
        and not (series.is_oracle or other.is_oracle)
        and series.competes_with(other)
        and other.summary.mean_at(metric, length) is not None
    ]


def leads_all(series: Series, everyone: Sequence[Series], metric: str, length: int) -> bool:
    """Whether it has the best mean and leads every rival. All must hold, so no correction for many tests is due."""
    rivals, sign = rivals_of(series, everyone, metric, length), -1 if metric.startswith(_LOWER_IS_BETTER) else 1
    means = [sign * (each.summary.mean_at(metric, length) or 0) for each in (series, *rivals)]
    return bool(rivals) and means[0] > max(means[1:]) and all(leads(series, rival, metric, length) for rival in rivals)
