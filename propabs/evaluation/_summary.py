"""One configuration's means over its seeds, with their intervals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from propabs.evaluation import _pooling
from propabs.evaluation._intervals import FEWEST_UNITS, Estimate
from propabs.evaluation._metrics import EPOCH_CURVES, beams_for_rate, limits_of
from propabs.evaluation._result import Result
from propabs.evaluation._users import UserScores

# A table's columns: the scalar, its title and its decimals.
_WITH_RATES = (("rate_normalized_at_1", "rate N=1", 3), ("rate_normalized_at_6", "rate N=6", 3))
_WITHOUT_RATES = (("top_k_accuracy_at_1", "top-1", 3), ("top_k_accuracy_at_6", "top-6", 3))
_FURTHER = (
    ("power_loss_3db_at_1", "3 dB loss N=1", 3),
    ("achieved_risk", "risk", 3),
    ("achieved_risk_bound", "risk at most", 3),
    ("mean_list_length", "mean length", 1),
    ("final_regret", "regret", 0),
    ("final_rate_normalized", "final rate", 3),
    ("final_accuracy", "final accuracy", 3),
    ("ucb_final_regret", "UCB's regret", 0),
)


def user_scores_of(results: Sequence[Result]) -> list[UserScores]:
    """Every seed's, or none if a seed lacks them or they are not alike."""
    seeds = [result.users for result in results if result.users is not None]
    return seeds if len(seeds) == len(results) and len({(s.over, s.length) for s in seeds}) == 1 else []


@dataclass(frozen=True)
class Summary:
    """It holds only what every seed has. Intervals are over users or drives where their scores are at hand."""

    count: int
    curves: dict[str, Estimate]
    scalars: dict[str, Estimate]
    ranks: dict[int, int]
    notes: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    _limits: tuple[Result, ...] = field(default=(), repr=False)

    @cached_property
    def limit(self) -> "Summary | None":
        """The oracle's, on the same users, if every seed has it."""
        return Summary.of(self._limits) if len(self._limits) == self.count else None

    @classmethod
    def of(cls, results: Sequence[Result]) -> "Summary":
        seeds = user_scores_of(results)

        def estimate(name: str, values: Sequence[object]) -> Estimate:
            over_seeds = Estimate.of(values, limits_of(name))
            if seeds and _pooling.has_scores(seeds, name):
                return _pooling.estimate(seeds, name, over_seeds.mean)
            return over_seeds

        curves, scalars = {}, {}
        for name in results[0].curves:
            if name not in EPOCH_CURVES and all(name in result.curves for result in results):
                length = min(len(result.curves[name]) for result in results)
                curves[name] = estimate(name, [result.curves[name][:length] for result in results])
        for name in results[0].scalars:
            if all(name in result.scalars for result in results):
                scalars[name] = estimate(name, [result.scalars[name] for result in results])
                curve, _, step = name.rpartition("_at_")
                if curve in curves and step.isdecimal() and 1 <= int(step) <= len(curves[curve].mean):
                    scalars[name] = replace(curves[curve][int(step) - 1], mean=scalars[name].mean)
        ranks = Counter(int(result.scalars["rank"]) for result in results if "rank" in result.scalars)
        notes = tuple(dict.fromkeys(note for result in results for note in result.notes))
        inputs = tuple(dict.fromkeys(name for result in results for name in result.inputs))
        limits = tuple(result.limit for result in results if result.limit)
        return cls(len(results), curves, scalars, dict(sorted(ranks.items())), notes, inputs, limits)

    def as_result(self, with_intervals: bool = False) -> Result:
        """The means and, if asked, the ends of the intervals that can be given, as `*_ci_low` and `*_ci_high`."""
        curves: dict[str, Any] = {}
        scalars: dict[str, Any] = {}
        for estimates, values in ((self.curves, curves), (self.scalars, scalars)):
            for key, estimate in estimates.items():
                values[key] = estimate.mean
                if with_intervals and estimate.has_interval:
                    values |= {f"{key}_ci_low": estimate.low, f"{key}_ci_high": estimate.high}
        scalars = {key: float(value) for key, value in scalars.items()}
        return Result(curves, scalars, notes=self.notes, inputs=self.inputs)

    def caption(self) -> str:
        """What the intervals of `headline` are, in a sentence."""
        return interval_caption([self.scalars[key] for key, _, _ in self.columns()])

    def columns(self) -> list[tuple[str, str, int]]:
        """The scalars of `headline`, each with its title and its decimals."""
        first = _WITH_RATES if "rate_normalized_at_1" in self.scalars else _WITHOUT_RATES
        return [column for column in (*first, *_FURTHER) if column[0] in self.scalars]

    def beams_for_90pct_rate(self) -> str | None:
        """Read off the mean curve, as the paper does."""
        if "rate_normalized" not in self.curves:
            return None
        curve = self.curves["rate_normalized"].mean
        return str(beams_for_rate(curve) or f"> {len(curve)}")

    def headline(self, intervals: bool = True) -> dict[str, str]:
        """The few figures that a table row has room for."""
        row = {"N for 90% rate": self.beams_for_90pct_rate()} if "rate" in self.curves else {}
        for key, title, digits in self.columns():
            row[title] = self.scalars[key].text(digits) if intervals else f"{self.scalars[key].mean:.{digits}f}"
        if self.ranks:
            low, high = min(self.ranks), max(self.ranks)
            row["rank"] = str(low) if low == high else f"{low}-{high}"
        return {title: text or "" for title, text in row.items()}


def interval_caption(estimates: Sequence[Estimate], marks: str = "± and [ ] give") -> str:
    """What the intervals of `estimates` are over, and why any are missing. `marks` is how they are shown."""
    sentences = []
    for estimate in estimates:
        if estimate.over == "seeds":
            given = f"{marks} the 95% interval over seeds, which leaves out the chance in who was measured."
            missing = "One seed gives no interval."
        else:
            given = f"{marks} the 95% bootstrap interval over test {estimate.over}."
            missing = (
                f"No interval can be given: it takes at least {FEWEST_UNITS} test {estimate.over} of similar size."
            )
        sentences.append(given if estimate.has_interval else missing)
    return " ".join(dict.fromkeys(sentences))
