"""Several selectors on the same splits, as tables."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from propabs._checks import check_choice
from propabs.evaluation._metrics import GAP_QUANTILES
from propabs.evaluation._result import Result
from propabs.evaluation._summaries.intervals import Estimate
from propabs.evaluation._summaries.summary import Summary, difference_of

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `propabs.compare` returns. It prints as a table, and `propabs.plots.curves` draws it.

    Intervals are 95% bootstrap intervals over the test users, or over their drives; NaN where there are too few.

    Attributes:
        results: For each selector, a `Result` for each seed.
    """

    results: dict[str, list[Result]]

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        """For each selector, its `curves` and `scalars` over the seeds, each with a `mean`, `low` and `high`."""
        return {label: Summary.of(results) for label, results in self.results.items()}

    @property
    def limit(self) -> Summary | None:
        """The oracle's summary on the same splits; None unless the data is simulated."""
        return next(iter(self.summaries.values())).limit

    @property
    def table(self) -> "pandas.DataFrame":
        """A row for each selector: every scalar metric with its `_ci_low` and `_ci_high`, and what it was `given`."""
        import pandas

        rows = {}
        for label, summary in self.summaries.items():
            row: dict[str, Any] = {}
            for key in dict.fromkeys([*(column[0] for column in summary.columns()), *summary.scalars]):
                own = summary.scalars[key]
                row |= {key: float(own.mean), f"{key}_ci_low": float(own.low), f"{key}_ci_high": float(own.high)}
            rows[label] = row | {"given": ", ".join(summary.inputs)}
        return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("selector")

    @property
    def curves(self) -> "pandas.DataFrame":
        """The columns selector, metric, n (the list length), mean, low and high."""
        import pandas

        frames = [
            _frame(estimate, selector=label, metric=metric)
            for label, summary in self.summaries.items()
            for metric, estimate in summary.curves.items()
        ]
        return pandas.concat(frames, ignore_index=True)

    def difference(self, one: str, other: str, metric: str) -> "pandas.DataFrame":
        """`one` minus `other` on the same users, for each list length. Where the interval leaves out 0, one leads."""
        for label in (one, other):
            check_choice("A selector", label, tuple(self.results))
        check_choice("metric", metric, [n for n in self.summaries[one].curves if n not in (*GAP_QUANTILES, "rounds")])
        found = difference_of(list(zip(self.results[one], self.results[other], strict=True)), metric)
        assert found is not None
        return _frame(found)

    def _headlines(self) -> "pandas.DataFrame":
        import pandas

        rows = {label: own.headline() | {"given": ", ".join(own.inputs)} for label, own in self.summaries.items()}
        return pandas.DataFrame.from_dict(rows, orient="index").drop(columns="components", errors="ignore").fillna("")

    def _caption(self) -> str:
        first = next(iter(self.summaries.values()))
        notes = dict.fromkeys(note for summary in self.summaries.values() for note in summary.notes)
        return " ".join([f"Seeds: {first.count}.", first.caption(), *notes])

    def __repr__(self) -> str:
        return f"{self._headlines().to_string()}\n{self._caption()}"

    def _repr_html_(self) -> str:
        return f"{self._headlines().to_html()}<p>{escape(self._caption())}</p>"


def _frame(curve: Estimate, **labels: str) -> "pandas.DataFrame":
    import pandas

    lengths = np.arange(1, len(curve.mean) + 1)
    return pandas.DataFrame({**labels, "n": lengths, "mean": curve.mean, "low": curve.low, "high": curve.high})
