"""Comparisons across series: paired differences, and scores against training size or position error."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from propabs.evaluation._summary import Estimate
from propabs.report._curves import AXIS_LABELS, draw_estimate, limits_of
from propabs.report._series import POSITION_ERROR, TRAIN_SIZE, Series, family
from propabs.report._style import Look, add_legend, panels, plain

Drawn = tuple[Look, Series]


def paired(one: Series, other: Series, metric: str) -> tuple[int, Estimate] | None:
    """The number of common seeds, and the curve of `one` minus that of `other` over them."""
    seeds = [seed for seed in one.results if seed in other.results]
    if not (
        seeds and one.shares_splits_with(other) and metric in one.summary.curves and metric in other.summary.curves
    ):
        return None
    length = min(len(series.summary.curves[metric].mean) for series in (one, other))
    differences = [one.results[s].curves[metric][:length] - other.results[s].curves[metric][:length] for s in seeds]
    return len(seeds), Estimate.of(differences)


def paired_rows(main: Sequence[Drawn], metrics: Sequence[str]) -> list[dict[str, Any]]:
    rows = []
    for (first_look, first), (second_look, second) in combinations(main, 2):
        for metric in metrics:
            if found := paired(second, first, metric):
                names = {"selector": second_look.label, "minus": first_look.label, "seeds": found[0], "metric": metric}
                rows += [names | row for row in estimate_rows(found[1], "list_length")]
    return rows


def estimate_rows(estimate: Estimate, axis: str, x: Any = None) -> list[dict[str, Any]]:
    x = range(1, len(estimate.mean) + 1) if x is None else x
    return [
        {axis: step, "mean": mean, "ci_low": mean - margin, "ci_high": mean + margin}
        for step, mean, margin in zip(x, estimate.mean.tolist(), estimate.margin.tolist(), strict=True)
    ]


def paired_figure(main: Sequence[Drawn], metrics: Sequence[str]) -> Figure | None:
    """Every selector minus the first one."""
    reference_look, reference = main[0]
    figure, axes = panels(len(metrics))
    for panel, metric in zip(axes, metrics, strict=True):
        for look, series in main[1:]:
            if found := paired(series, reference, metric):
                draw_estimate(panel, np.arange(1, len(found[1].mean) + 1), found[1], look, (-np.inf, np.inf))
        panel.set(xlabel="List length N [beam pairs]", ylabel=f"Difference from {plain(reference_look.label)}")
        panel.set_title(AXIS_LABELS[metric], fontsize=10)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not any(panel.lines for panel in axes):
        return None
    for panel in axes:
        panel.axhline(0, color=reference_look.line["color"], linewidth=0.8)
    add_legend(figure)
    return figure


def trend_figure(
    main: Sequence[Drawn], everything: Sequence[Series], setting: str, keys: Sequence[str]
) -> tuple[Figure | None, list[dict[str, Any]]]:
    """Scalars such as `power_loss_0db_at_16` against TRAIN_SIZE or POSITION_ERROR, and the same as table rows."""
    fixed = POSITION_ERROR if setting == TRAIN_SIZE else TRAIN_SIZE
    figure, axes = panels(len(keys))
    rows = []
    for panel, key in zip(axes, keys, strict=True):
        for look, head in main:
            points = {
                _place(series, setting): series.summary
                for series in everything
                if family(series.params) == family(head.params)
                and series.params.get(fixed) == head.params.get(fixed)
                and setting in series.params
                and key in series.summary.scalars
            }
            if len(points) > 1:
                x = sorted(points)
                scalars = [points[place].scalars[key] for place in x]
                estimate = Estimate(*np.array([(e.mean, e.low, e.high) for e in scalars]).T, scalars[0].over)
                draw_estimate(panel, x, estimate, look, limits_of(key))
                for row, place in zip(estimate_rows(estimate, setting.removeprefix("split."), x), x, strict=True):
                    rows.append({"selector": look.label, "metric": key, "seeds": points[place].count} | row)
        metric, _, length = key.rpartition("_at_")
        xlabel = "Training samples" if setting == TRAIN_SIZE else "Position error, per axis [m, standard deviation]"
        panel.set(xlabel=xlabel, ylabel=AXIS_LABELS[metric])
        panel.set_title(f"N = {length}", fontsize=10)
    add_legend(figure)
    return (figure if rows else None), rows


def _place(series: Series, setting: str) -> float:
    return float(series.summary.scalars["num_train"].mean if setting == TRAIN_SIZE else series.params[setting])
