"""Any metric against any setting."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from propabs.evaluation import (
    TRAIN_SIZE,
    Estimate,
    Series,
    Summary,
    VaryingKey,
    distinguishing_labels,
    short_value,
    shortened,
    varying_keys,
)
from propabs.plots._axis import Axis
from propabs.plots._curves import LIMIT, draw_estimate, finish, make_logarithmic, name_axes
from propabs.plots._options import Options
from propabs.plots._rows import described, estimate_cells
from propabs.plots._saving import record, save_all
from propabs.plots._style import ORACLE, Figure, Look, limit_looks, looks

Points = Mapping[str, Summary]  # by the setting's value, as text
Line = tuple[Look, Points]

_MOST_PANELS = 4
_NUMBERED = ("scenario", "seed")  # such keys' values are names, and in no order
# What is plotted unless the user chooses: of each group, the first metric that the runs have.
_HEADLINES = (
    ("rate_normalized", "top_k_accuracy", "final_rate_normalized", "final_accuracy"),
    ("power_loss_3db", "final_regret"),
    ("power_loss_3db_noise_free",),
    ("mean_list_length",),
)


def score(summary: Summary, metric: str) -> Estimate | None:
    """A scalar, or a curve at any length, as in rate_normalized_at_3."""
    curve, _, length = metric.rpartition("_at_")
    if curve in summary.curves and length.isdecimal() and 1 <= int(length) <= len(summary.curves[curve].mean):
        return summary.curves[curve][int(length) - 1]
    return summary.scalars.get(metric)


def draw_against(panel: Axes, lines: Sequence[Line], metric: str, column: str, log: bool) -> None:
    """One scalar against a setting, which `column` names in the CSV file. Categories get whiskers, and no line."""
    scored = [(look, {x: s for x, s in points.items() if score(s, metric)}) for look, points in lines]
    scored = [(look, points) for look, points in scored if points]
    axis = Axis.of((value for _, points in scored for value in points), are_names=column.endswith(_NUMBERED))
    for index, (look, points) in enumerate(scored):
        values = sorted(points, key=axis.places.__getitem__)
        found = [each for value in values if (each := score(points[value], metric))]
        mean, low, high = np.array([(each.mean, each.low, each.high) for each in found]).T
        over = " or ".join(dict.fromkeys(each.over for each in found))
        x = np.array([axis.places[value] for value in values], float)
        if axis.ordered and len(x) > 1:
            draw_estimate(panel, x, Estimate(mean, low, high, over), look, log)
        else:
            x += 0 if axis.ordered else 0.5 * ((index + 0.5) / len(scored) - 0.5)
            _draw_whiskers(panel, x, Estimate(np.where(mean > 0, mean, np.nan) if log else mean, low, high, over), look)
        for value, each in zip(values, found, strict=True):
            record(panel, [described(look, points[value], metric) | {column: axis.cell(value)} | estimate_cells(each)])
    axis.apply(panel)
    if log:
        make_logarithmic([panel])


def _draw_whiskers(panel: Axes, x: Any, estimate: Estimate, look: Look) -> None:
    marker: dict[str, Any] = {"marker": "_", "markersize": 9} if look.selector == ORACLE else {"markersize": 4}
    line: dict[str, Any] = look.line | {"linestyle": ""} | marker
    panel.plot(x, estimate.mean, **line)
    if np.isfinite(estimate.low).any():
        panel.vlines(x, estimate.low, estimate.high, color=line["color"], linewidth=0.8, gid=estimate.over)
    panel.grid(axis="y", alpha=0.25)


def limit_of(points: Points) -> dict[str, Summary]:
    return {value: limit for value, summary in points.items() if (limit := summary.limit)}


def key_figures(varying: VaryingKey, metrics: Sequence[str], options: Options) -> Iterator[tuple[str, str, Figure]]:
    """Each of `metrics`, or else the headline ones, against a key: the metric, its files' name and its figure."""
    lines = _lines_along(varying, options)
    firsts = [[metric for metric in group if _scalars(lines, metric)][:1] for group in _HEADLINES]
    for metric in dict.fromkeys(metrics or [metric for first in firsts for metric in first]):
        if figure := key_figure(varying, _scalars(lines, metric), options):
            yield metric, re.sub(r"\W+", "_", f"{metric}_vs_{varying.name}"), figure


def _scalars(lines: Sequence[Line], metric: str) -> list[str]:
    """The metric itself if it is a scalar, or else its curve at the numbers of probes that the tables show."""
    own = [summary for look, points in lines if look.selector != ORACLE for summary in points.values()]
    lengths = sorted({length for summary in own for length in summary.lengths})[:_MOST_PANELS] or [1]
    return [name for name in (metric, *(f"{metric}_at_{n}" for n in lengths)) if _has_line(lines, name)]


def _has_line(lines: Sequence[Line], scalar: str) -> bool:
    return any(sum(bool(score(summary, scalar)) for summary in points.values()) > 1 for _, points in lines)


def key_figure(varying: VaryingKey, scalars: Sequence[str], options: Options) -> Figure | None:
    """A panel for each of `scalars` that a line has."""
    lines = _lines_along(varying, options)
    if not (scalars := [scalar for scalar in scalars if _has_line(lines, scalar)]):
        return None
    titles = [options.title(key) for key in _shown_keys(varying)]
    figure, grid = options.grid(len(scalars), 1)
    for (panel,), scalar in zip(grid, scalars, strict=True):
        draw_against(panel, lines, scalar, varying.name, options.is_log(scalar))
        name_axes(panel, titles[0] if len(titles) == 1 else " / ".join(titles), options.title(scalar))
    finish(figure)
    return figure


def _lines_along(varying: VaryingKey, options: Options) -> list[Line]:
    """The selectors' lines, then the oracle's: one for each setting of the data and of the test."""
    fixed = [varying.fixed(line[0]) for line in varying.lines]
    points = [{_value(varying, series): series.summary for series in line} for line in varying.lines]
    own = [index for index, line in enumerate(varying.lines) if not line[0].is_oracle]
    labels = distinguishing_labels([fixed[index] for index in own])
    found = looks([options.label(shortened(label)) for label in labels], [fixed[index]["model"] for index in own])
    lines: list[Line] = [(look, points[index]) for look, index in zip(found, own, strict=True)]
    limits: dict[Any, dict[str, Summary]] = {}
    for line, settings, along in zip(varying.lines, fixed, points, strict=True):
        test = tuple(item for item in line[0].test if item[0] in settings)
        for value, limit in (along if line[0].is_oracle else limit_of(along)).items():
            known = limits.setdefault(test, {}).setdefault(value, limit)
            limits[test][value] = max(known, limit, key=lambda summary: summary.count)
    labels = distinguishing_labels([{"model": LIMIT, **dict(test)} for test in limits])
    return [*lines, *zip(limit_looks([options.label(shortened(x)) for x in labels]), limits.values(), strict=True)]


def line_labels(varying: VaryingKey) -> list[str]:
    return [look.label for look, _ in _lines_along(varying, Options())]


def _shown_keys(varying: VaryingKey) -> list[str]:
    """A source's name stands for the keys that come with it."""
    return [varying.key] if varying.key.endswith(".source") else [varying.key, *varying.companions]


def _value(varying: VaryingKey, series: Series) -> str:
    if varying.key == TRAIN_SIZE and "num_train" in series.summary.scalars:  # null stands for all the rows
        return str(float(series.summary.scalars["num_train"].mean))
    return " / ".join(short_value(key, series.params.get(key)) for key in _shown_keys(varying))


def save_key_figures(series: Sequence[Series], folder: Path) -> list[Path]:
    """Write the headline metrics against each key that varies among `series`, as PNG, PDF and CSV, if any does."""
    figures = (each for varying in varying_keys(series) for each in key_figures(varying, (), Options()))
    return [file for _, name, figure in figures for file in save_all(figure, folder, name)]
