"""Means and intervals over seeds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from propabs._types import FloatArray
from propabs.evaluation._metrics import EPOCH_CURVES, beams_for_rate
from propabs.evaluation._result import Result


@dataclass(frozen=True)
class Estimate:
    """A mean over seeds, and the half-width of its 95% Student-t interval (NaN for one seed)."""

    mean: FloatArray
    margin: FloatArray

    @classmethod
    def of(cls, values: Any) -> "Estimate":
        values = np.asarray(values, float)
        mean, count = values.mean(axis=0), len(values)
        if count < 2:
            return cls(mean, mean * np.nan)
        return cls(mean, stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(count))

    def text(self, digits: int = 3) -> str:
        mean = f"{float(self.mean):.{digits}f}"
        return mean if np.isnan(self.margin) else f"{mean} ± {float(self.margin):.{digits}f}"


@dataclass(frozen=True)
class Summary:
    """One configuration over its seeds. It holds only what every seed has."""

    count: int
    curves: dict[str, Estimate]
    scalars: dict[str, Estimate]
    ranks: dict[int, int]

    @classmethod
    def of(cls, results: Sequence[Result]) -> "Summary":
        curves, scalars = {}, {}
        for name in results[0].curves:
            if name not in EPOCH_CURVES and all(name in result.curves for result in results):
                length = min(len(result.curves[name]) for result in results)
                curves[name] = Estimate.of([result.curves[name][:length] for result in results])
        for name in results[0].scalars:
            if all(name in result.scalars for result in results):
                scalars[name] = Estimate.of([result.scalars[name] for result in results])
        ranks = Counter(int(result.scalars["rank"]) for result in results if "rank" in result.scalars)
        return cls(len(results), curves, scalars, dict(sorted(ranks.items())))

    def as_result(self, with_intervals: bool = False) -> Result:
        """The means and, if asked, the intervals' ends as `*_ci_low` and `*_ci_high`."""
        signs = {"": 0, "_ci_low": -1, "_ci_high": 1} if with_intervals else {"": 0}
        curves, scalars = (
            {
                key + end: e.mean + sign * e.margin if sign else e.mean
                for key, e in part.items()
                for end, sign in signs.items()
            }
            for part in (self.curves, self.scalars)
        )
        return Result(curves, {key: float(value) for key, value in scalars.items()})

    def beams_for_90pct_rate(self) -> str | None:
        """Read off the mean curve, as the paper does."""
        if "rate_normalized" not in self.curves:
            return None
        curve = self.curves["rate_normalized"].mean
        return str(beams_for_rate(curve) or f"> {len(curve)}")

    def headline(self) -> dict[str, str]:
        """The few figures that a table row has room for."""
        row = {"N for 90% rate": self.beams_for_90pct_rate()} if "rate" in self.curves else {}
        columns = {"rate_normalized_at_1": "rate N=1", "rate_normalized_at_6": "rate N=6"}
        if "rate" not in self.curves:
            columns = {"top_k_accuracy_at_1": "top-1", "top_k_accuracy_at_6": "top-6"}
        columns |= {"power_loss_3db_at_1": "3 dB loss N=1"}
        row |= {title: self.scalars[key].text() for key, title in columns.items() if key in self.scalars}
        extra = {"achieved_risk": ("risk", 3), "mean_list_length": ("mean length", 1), "final_regret": ("regret", 0)}
        extra |= {"final_rate_normalized": ("final rate", 3), "final_accuracy": ("final accuracy", 3)}
        extra |= {"ucb_final_regret": ("UCB's regret", 0)}
        row |= {title: self.scalars[key].text(digits) for key, (title, digits) in extra.items() if key in self.scalars}
        if self.ranks:
            low, high = min(self.ranks), max(self.ranks)
            row["rank"] = str(low) if low == high else f"{low}-{high}"
        return {title: text or "" for title, text in row.items()}
