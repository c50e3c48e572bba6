"""The public functions that draw results on one axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from propabs._checks import check_choice, check_integer
from propabs._errors import PropabsError
from propabs.evaluation import Result, Summary, short_key, short_value
from propabs.plots._against import Line, draw_against, limit_of, score
from propabs.plots._curves import LIMIT, draw_curves, draw_ranks, interval_note, make_logarithmic, name_axes
from propabs.plots._options import Options, check_labels
from propabs.plots._style import COLUMN_WIDTHS, ORACLE, Look, add_legend, limit_looks, looks, panels

_UNNAMED = "selector"


def figure(columns: int = 1, *, height: float = 2.6) -> Axes:
    """The empty axes of a new figure, with 8 pt text. Pass them as `ax=`; the figure is their `.figure`.

    Args:
        columns: 1 for a journal column's 3.5 in, or 2 for the page's 7.16 in.
        height: [in]
    """
    check_choice("columns", columns, COLUMN_WIDTHS)
    return panels(size=(COLUMN_WIDTHS[columns], height))[1][0]


def curves(
    results: Any,
    metric: str = "power_loss_3db",
    *,
    ax: Axes | None = None,
    log: bool = False,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """Draw a metric against the list's length, with 95% intervals and, on simulated data, the oracle as the limit.

    Args:
        results: What `propabs.compare` returns; a `Result`; a list of them, one for each seed; or a dict from
            labels to any of these.
        metric: A curve, such as "power_loss_0db", "rate_normalized" or "top_k_accuracy".
        ax: Where to draw. Without it, on a new figure one column wide.
        log: Whether the y axis is logarithmic. Means of 0 are then left out.
        labels: Your own text for a selector, "oracle", the metric or "list_length". $...$ is mathematics.

    Returns:
        The axes.
    """
    summaries = _summaries(results)
    check_choice("metric", metric, dict.fromkeys(key for summary in summaries.values() for key in summary.curves))
    options = _options(labels, list(summaries), metric, "list_length")
    lines = _lines({label: {"": summary} for label, summary in summaries.items()}, f"{metric}_at_1", options)
    panel = axes_or_new(ax)
    draw_curves(panel, [(look, points[""]) for look, points in lines], metric, options, log)
    if log:
        make_logarithmic([panel])
    return legend(panel, ax is None, interval_note([panel]))


def against(
    results_by_value: Mapping[Any, Any],
    metric: str,
    *,
    key: str,
    n: int = 1,
    ax: Axes | None = None,
    log: bool = False,
    labels: Mapping[str, str] | None = None,
) -> Axes:
    """Draw a metric against a setting, with 95% intervals and, on simulated data, the oracle as the limit.

    Args:
        results_by_value: For each value of the setting, what `curves` takes. The values are numbers, shapes
            such as (8, 8), or names.
        metric: A curve, such as "rate_normalized", or a scalar, such as "rank".
        key: The setting's name, such as "tx_power_dbm". It titles the x axis and the CSV file's column.
        n: The list length at which a curve is read.
        ax: Where to draw. Without it, on a new figure one column wide.
        log: Whether the y axis is logarithmic.
        labels: Your own text for a selector, "oracle", the metric or the key.

    Returns:
        The axes.
    """
    if not isinstance(results_by_value, Mapping) or not results_by_value:
        raise PropabsError("against needs a dict from the setting's values to results, as in {0: first, 10: second}.")
    check_integer("n", n)
    by_label: dict[str, dict[str, Summary]] = {}
    for value, results in results_by_value.items():
        is_shape = isinstance(value, tuple) and all(isinstance(size, int | np.integer) for size in value)
        text = "x".join(map(str, value)) if is_shape else short_value(key, value)
        for label, summary in _summaries(results).items():
            by_label.setdefault(label, {})[text] = summary
    every = [summary for points in by_label.values() for summary in points.values()]
    scalar = f"{metric}_at_{n}" if any(metric in summary.curves for summary in every) else metric
    if not any(score(summary, scalar) for summary in every):
        known = (name for summary in every for name in (*summary.curves, *summary.scalars) if "_at_" not in name)
        check_choice("metric", metric, dict.fromkeys(known))
        raise PropabsError(f"The lists are shorter than n={n}. Lower n, or raise max_beams.")
    options = _options(labels, list(by_label), metric, key)
    panel = axes_or_new(ax)
    draw_against(panel, _lines(by_label, scalar, options), scalar, short_key(key), log)
    name_axes(panel, options.title(key), options.title(scalar))
    return legend(panel, ax is None, interval_note([panel]))


def ranks(results: Any, *, ax: Axes | None = None, labels: Mapping[str, str] | None = None) -> Axes:
    """Draw the share of seeds in which ProPABS kept each number of components, with 95% intervals.

    Args:
        results: What `curves` takes.
        ax: Where to draw. Without it, on a new figure one column wide.
        labels: Your own text for a selector.

    Returns:
        The axes.
    """
    summaries = _summaries(results)
    options = _options(labels, list(summaries))
    lines = [line for line in zip(_looks(list(summaries), options), summaries.values(), strict=True) if line[1].ranks]
    if not lines:
        raise PropabsError("None of these results has a rank. Include a selector that estimates one, such as ProPABS.")
    panel = axes_or_new(ax)
    draw_ranks(panel, lines)
    return legend(panel, ax is None, "95% intervals over seeds")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise PropabsError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    return figure() if ax is None else ax


def legend(panel: Axes, below: bool, title: str | None = None) -> Axes:
    """Under a figure that was made for this plot alone; within the axes that a user gave."""
    if below:
        whole: Any = panel.figure
        add_legend(whole, title)
    else:
        size = float(panel.xaxis.label.get_fontsize()) - 1
        panel.legend(title=title, fontsize=size, title_fontsize=size, edgecolor="none")
    return panel


def _summaries(results: Any, label: str = "") -> dict[str, Summary]:
    """Each selector's summary, by its label."""
    results = [results] if isinstance(results, Result) else getattr(results, "summaries", results)
    if isinstance(results, Summary):
        return {label or _UNNAMED: results}
    if isinstance(results, Sequence) and results and all(isinstance(result, Result) for result in results):
        return {label or _UNNAMED: Summary.of(results)}
    if isinstance(results, Mapping) and results:
        nested = [_summaries(inner, f"{name} {label}".strip()) for name, inner in results.items()]
        return {name: summary for summaries in nested for name, summary in summaries.items()}
    raise PropabsError(
        f"Cannot draw this {type(results).__name__}. Give what propabs.compare returns, a Result, "
        "a list of Results, or a dict from labels to those."
    )


def _options(labels: Mapping[str, str] | None, selectors: Sequence[str], *axes: str) -> Options:
    check_labels(labels or {}, [*selectors, *(label.partition(" ")[0] for label in selectors), ORACLE, *axes])
    return Options(labels=labels or {})


def _looks(labels: Sequence[str], options: Options) -> list[Look]:
    return looks([options.label(label) for label in labels], [label.partition(" ")[0] for label in labels])


def _lines(by_label: Mapping[str, Mapping[str, Summary]], scalar: str, options: Options) -> list[Line]:
    """The selectors' lines, then each limit that differs from those before it and from an oracle among them."""

    def means(points: Mapping[str, Summary]) -> set[tuple[str, float]]:
        return {(value, float(found.mean)) for value, summary in points.items() if (found := score(summary, scalar))}

    lines: list[Line] = list(zip(_looks(list(by_label), options), by_label.values(), strict=True))
    drawn, limits = [means(points) for look, points in lines if look.selector == ORACLE], {}
    for label, points in sorted(by_label.items(), key=lambda item: -len(item[1])):
        limit = limit_of(points)
        if means(limit) and not any(means(limit) <= other for other in drawn):
            drawn.append(means(limit))
            limits[label] = limit
    texts = [options.label(LIMIT if len(limits) == 1 else f"{ORACLE} (limit of {label})") for label in limits]
    return [*lines, *zip(limit_looks(texts), limits.values(), strict=True)]
