"""Line and bar figures of means with their 95% intervals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv

from propabs.evaluation import Estimate, Summary
from propabs.plots._style import Look, add_legend, panels

AXIS_LABELS = {
    "power_loss_0db": "Probability of any power loss (0 dB)",
    "power_loss_3db": "Probability of losing over 3 dB",
    "rate": "Achievable rate [bit/s/Hz]",
    "rate_normalized": "Normalised rate [share of the best]",
    "top_k_accuracy": "Top-N accuracy [share of users]",
    "within_1db": "Within 1 dB of the best [share of users]",
    "gap_db": "Mean gap to the best pair [dB]",
}


def draw_estimate(panel: Axes, x: Any, estimate: Estimate, look: Look) -> None:
    """The band keeps what it is over as its id, for `finish`."""
    line = look.line
    panel.plot(x, estimate.mean, markevery=max(1, len(x) // 8), **line)
    if np.isfinite(estimate.low).any():
        band = panel.fill_between(x, estimate.low, estimate.high, color=line["color"], alpha=0.2, linewidth=0)
        band.set_gid(estimate.over)
    panel.grid(alpha=0.25)


def finish(figure: Figure) -> None:
    """Add the legend, and say what the bands are over: a figure's file travels without the page."""
    add_legend(figure)
    kinds = dict.fromkeys(str(band.get_gid()) for panel in figure.axes for band in panel.collections)
    if kinds and figure.legends:
        figure.legends[0].set_title(f"Bands: 95% intervals over {' or '.join(kinds)}", prop=FontProperties(size=9))


def list_length_figure(series: Sequence[tuple[Look, Summary]], metrics: Sequence[str]) -> Figure | None:
    """One panel for each of `metrics` that any summary has."""
    metrics = [metric for metric in metrics if any(metric in summary.curves for _, summary in series)]
    if not metrics:
        return None
    figure, axes = panels(len(metrics), 3 if len(metrics) == 3 else 2)
    for panel, metric in zip(axes, metrics, strict=True):
        for look, summary in series:
            if estimate := summary.curves.get(metric):
                draw_estimate(panel, np.arange(1, len(estimate.mean) + 1), estimate, look)
        if metric == "rate_normalized":
            panel.axhline(0.9, color="0.4", linewidth=0.7)
        panel.set(xlabel="List length N [beam pairs]", ylabel=AXIS_LABELS[metric])
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(figure)
    return figure


def stream_figure(look: Look, summary: Summary, change_at: int | None) -> Figure | None:
    """The learner over time, beside a frozen model, a refitted one and the rival."""
    unit = (
        "bit/s/Hz"
        if "stream_rate" in summary.curves
        else "dB"
        if "stream_power_loss_3db" in summary.curves
        else "misses"
    )
    labels = AXIS_LABELS | {
        "accuracy": "Best pair probed [share of users]",
        "regret": f"Cumulative regret [{unit}]",
        "probes": "Probes spent, training sweeps included",
    }
    quality = [
        score for score in ("rate_normalized", "power_loss_3db", "accuracy") if f"stream_{score}" in summary.curves
    ]
    if not quality:
        return None
    looks = {
        "stream": Look(f"{look.selector}, learning", look.selector),
        "frozen": Look("frozen", "prior", 1),
        "refit": Look("refitted on all full sweeps", "nn_brief", 2),
        "ucb": Look("per-bin UCB, tuned in hindsight", "ucb"),
    }
    scores = [*quality[:2], "regret", "probes"]
    figure, axes = panels(len(scores))
    for panel, score in zip(axes, scores, strict=True):
        for policy, own in looks.items():
            estimate = summary.curves[f"{policy}_{score}"]
            users = np.arange(1, len(estimate.mean) + 1) * summary.scalars["stream_batch"].mean
            draw_estimate(panel, users, estimate, own)
        if change_at is not None:
            panel.axvline(change_at, color="0.4", linewidth=0.7, label="change")
        panel.set(xlabel="Users so far", ylabel=labels[score], yscale="log" if score == "probes" else "linear")
    finish(figure)
    return figure


def rank_figure(series: Sequence[tuple[Look, Summary]]) -> Figure | None:
    """The share of seeds at each estimated rank, with Clopper-Pearson intervals."""
    series = [(look, summary) for look, summary in series if summary.ranks]
    if not series:
        return None
    figure, axes = panels(len(series), 3)
    for panel, (look, summary) in zip(axes, series, strict=True):
        counts = np.array(list(summary.ranks.values()))
        share, rest = counts / counts.sum(), counts.sum() - counts
        low = betaincinv(counts, rest + 1, 0.025)
        high = np.where(rest > 0, betaincinv(counts + 1, np.maximum(rest, 1), 0.975), 1)
        bars: dict[str, Any] = {key: look.line[key] for key in ("color", "label")} | {"hatch": "/" * look.variant}
        panel.bar(
            list(summary.ranks), 100 * share, yerr=100 * np.array([share - low, high - share]), ecolor="0.3", **bars
        )
        panel.set(xlabel="Estimated rank [components]", ylabel="Share of seeds [%]")
        panel.set_xlim(min(summary.ranks) - 1.5, max(summary.ranks) + 1.5)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(figure)
    return figure


def save_summary_figures(selector: str, summary: Summary, folder: Path) -> None:
    """The figures of a parent run."""
    series = [(Look(f"{selector}: mean of {summary.count} seeds", selector), summary)]
    metrics = ["power_loss_0db", "power_loss_3db"]
    metrics += ["rate", "rate_normalized"] if "rate" in summary.curves else ["top_k_accuracy", "gap_db"]
    curves = list_length_figure(series, metrics) or stream_figure(series[0][0], summary, None)
    for name, figure in (("curves", curves), ("rank_histogram", rank_figure(series))):
        if figure is not None:
            figure.savefig(folder / f"{name}.png", dpi=110)
