"""Figures across series: paired differences, and scores against training size or position error."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from propabs.evaluation import POSITION_ERROR, TRAIN_SIZE, Estimate, Series, family, paired
from propabs.plots._curves import AXIS_LABELS, draw_estimate, finish
from propabs.plots._rows import Drawn, Rows, estimate_cells, named
from propabs.plots._style import panels, plain


def paired_figure(main: Sequence[Drawn], metrics: Sequence[str]) -> Figure | None:
    """Every selector minus the first one."""
    reference_look, reference = main[0]
    figure, axes = panels(len(metrics))
    for panel, metric in zip(axes, metrics, strict=True):
        for look, series in main[1:]:
            if found := paired(series, reference, metric):
                draw_estimate(panel, np.arange(1, len(found.estimate.mean) + 1), found.estimate, look)
        panel.set(xlabel="List length N [beam pairs]", ylabel=f"Difference from {plain(reference_look.label)}")
        panel.set_title(AXIS_LABELS[metric], fontsize=10)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    if not any(panel.lines for panel in axes):
        return None
    for panel in axes:
        panel.axhline(0, color=reference_look.line["color"], linewidth=0.8)
    finish(figure)
    return figure


def trend_figure(
    main: Sequence[Drawn], everything: Sequence[Series], setting: str, keys: Sequence[str]
) -> tuple[Figure | None, Rows]:
    """Scalars such as `power_loss_0db_at_16` against TRAIN_SIZE or POSITION_ERROR, and the same as table rows."""
    fixed = POSITION_ERROR if setting == TRAIN_SIZE else TRAIN_SIZE
    figure, axes = panels(len(keys))
    rows = []
    for panel, key in zip(axes, keys, strict=True):
        for look, head in main:
            points = {
                _place(series, setting): series
                for series in everything
                if family(series.params) == family(head.params)
                and series.params.get(fixed) == head.params.get(fixed)
                and setting in series.params
                and key in series.summary.scalars
            }
            if len(points) > 1:
                x = sorted(points)
                scalars = [points[place].summary.scalars[key] for place in x]
                over = " or ".join(dict.fromkeys(e.over for e in scalars))
                mean, low, high = np.array([(e.mean, e.low, e.high) for e in scalars]).T
                draw_estimate(panel, x, Estimate(mean, low, high, over), look)
                for place, estimate in zip(x, scalars, strict=True):
                    row = named(look, points[place]) | {"metric": key, "seeds": points[place].summary.count}
                    rows.append(row | {setting.removeprefix("split."): place} | estimate_cells(estimate))
        metric, _, length = key.rpartition("_at_")
        xlabel = "Training samples" if setting == TRAIN_SIZE else "Position error, per axis [m, standard deviation]"
        panel.set(xlabel=xlabel, ylabel=AXIS_LABELS[metric])
        panel.set_title(f"N = {length}", fontsize=10)
    finish(figure)
    return (figure if rows else None), rows


def _place(series: Series, setting: str) -> float:
    return float(series.summary.scalars["num_train"].mean if setting == TRAIN_SIZE else series.params[setting])
