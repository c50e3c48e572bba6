"""One configuration's means over its seeds, with their intervals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from propabs.evaluation._metrics import EPOCH_CURVES, NET_RATES, beams_for_rate, limits_of
from propabs.evaluation._result import Result
from propabs.evaluation._summaries import pooling
from propabs.evaluation._summaries.intervals import FEWEST_UNITS, Estimate
from propabs.evaluation._users import UserScores

# A table's columns: the scalar, its title and its decimals.
_FURTHER = (
    ("achieved_risk", "risk", 3),
    ("achieved_risk_bound", "risk at most", 3),
    ("mean_list_length", "mean length", 1),
    ("outage", "outage", 3),
    ("mean_probes", "probes", 1),
    ("mean_rounds", "rounds", 1),
    ("final_regret", "regret", 0),
    ("final_rate_normalized", "final rate", 3),
    ("final_accuracy", "final accuracy", 3),
    ("ucb_final_regret", "UCB's regret", 0),
)


def user_scores_of(results: Sequence[Result]) -> list[UserScores]:
    """Every seed's, or none if a seed lacks them or they are not alike."""
    seeds = [result.users for result in results if result.users is not None]
    return seeds if len(seeds) == len(results) and len({(s.over, s.length) for s in seeds}) == 1 else []


def difference_of(pairs: Sequence[tuple[Result, Result]], metric: str) -> Estimate | None:
    """Each pair's first minus its second over their test users; None if the users' scores are not at hand."""
    ours, theirs = (user_scores_of(side) for side in zip(*pairs, strict=True))
    if not (ours and theirs):
        return None
    scales = [result.airtime() for result in pairs[0]] if metric in NET_RATES else None
    return pooling.difference(list(zip(ours, theirs, strict=True)), NET_RATES.get(metric, metric), scales)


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
        seeds, scalars = user_scores_of(results), {}
        curves: dict[str, Estimate] = {}

        def estimate(name: str, values: Sequence[object]) -> Estimate:
            over_seeds = Estimate.of(values, limits_of(name))
            if seeds and pooling.has_scores(seeds, name):
                return pooling.estimate(seeds, name, over_seeds.mean)
            if name in NET_RATES and (gross := curves.get(NET_RATES[name])):
                airtime, mean = results[0].airtime()[: len(gross.mean)], over_seeds.mean
                low, high = np.minimum(gross.low * airtime, mean), np.maximum(gross.high * airtime, mean)
                return replace(gross, mean=mean, low=low, high=high)
            return over_seeds

        for name in sorted(results[0].curves, key=NET_RATES.__contains__):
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
        name, title = "top_k_accuracy", "best found N=" if self.is_closed_loop else "top-"
        if "rate_normalized_at_1" in self.scalars:
            name, title = "rate_normalized", "rate N="
        first = [(f"{name}_at_{n}", f"{title}{n}", 3) for n in self.lengths]
        first.append((f"power_loss_3db_at_{self.lengths[0]}", f"3 dB loss N={self.lengths[0]}", 3))
        return [column for column in (*first, *_FURTHER) if column[0] in self.scalars]

    @property
    def is_closed_loop(self) -> bool:
        """Whether its protocol is any but a list."""
        return "max_probes" in self.scalars

    @property
    def lengths(self) -> tuple[int, ...]:
        """The numbers of probes that tables show. The first one ranks: a fixed set's size, or all of a search."""
        if not self.is_closed_loop:
            return 1, 6
        keys = [key for key in ("set_probes", "max_probes") if key in self.scalars]
        return tuple(dict.fromkeys(round(float(self.scalars[key].mean)) for key in keys))

    @property
    def first_probe(self) -> int:
        """Where its curves start to say something of the selector: with a fixed set, once that is complete."""
        return self.lengths[0] if "set_probes" in self.scalars else 1

    def mean_at(self, metric: str, length: int) -> float | None:
        if scalar := self.scalars.get(f"{metric}_at_{length}"):
            return float(scalar.mean)
        curve = self.curves.get(metric)
        return float(curve.mean[length - 1]) if curve and length <= len(curve.mean) else None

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
            is_fixed = key in ("mean_probes", "mean_rounds") and "achieved_risk" not in self.scalars
            own = self.scalars[key]
            row[title] = (
                f"{own.mean.round(1):g}" if is_fixed else own.text(digits) if intervals else f"{own.mean:.{digits}f}"
            )
        if self.ranks:
            low, high = min(self.ranks), max(self.ranks)
            row["components"] = str(low) if low == high else f"{low}-{high}"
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
