"""The numbers behind a figure, as the rows of a table."""

from typing import Any

from propabs.evaluation import Estimate, Series, Summary
from propabs.plots._style import ORACLE, Look

Drawn = tuple[Look, Series]
Rows = list[dict[str, Any]]


def named(look: Look, series: Series) -> dict[str, Any]:
    return {"selector": look.label, "given": series.given}


def described(look: Look, summary: Summary, metric: str) -> dict[str, Any]:
    given = "true powers" if look.selector == ORACLE else ", ".join(summary.inputs) or "not recorded"
    return {"selector": look.label, "given": given, "metric": metric, "seeds": summary.count}


def estimate_cells(estimate: Estimate) -> dict[str, Any]:
    ends = {"mean": float(estimate.mean), "ci_low": float(estimate.low), "ci_high": float(estimate.high)}
    return ends | {"interval_over": estimate.over if estimate.has_interval else ""}


def estimate_rows(estimate: Estimate, axis: str, x: Any = None) -> Rows:
    x = range(1, len(estimate.mean) + 1) if x is None else x
    return [{axis: step} | estimate_cells(estimate[index]) for index, step in enumerate(x)]
