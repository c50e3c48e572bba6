"""Line and bar figures of means with their 95% intervals."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv

from propabs.evaluation import Estimate, Summary
from propabs.plots._options import Options
from propabs.plots._rows import described, estimate_rows
from propabs.plots._saving import record, save_all
from propabs.plots._style import ORACLE, Figure, Look, add_legend, plain, wrapped

Lines = Sequence[tuple[Look, Summary]]

LIMIT = "oracle (limit)"
_DEFAULTS = Options()
OF_PROBES = {"list_length": "Probes N [beam pairs]", "top_k_accuracy": "Share served by the best pair"}


def draw_estimate(panel: Axes, x: Any, estimate: Estimate, look: Look, log: bool = False) -> None:
    """The band keeps what it is over as its id, for `interval_note`. A logarithmic axis leaves out means of 0."""
    line, mean = look.line, np.where(estimate.mean > 0, estimate.mean, np.nan) if log else estimate.mean
    if log and np.isnan(mean).all():
        line["label"] += ": 0, off the axis"
    panel.plot(x, mean, markevery=max(1, len(x) // 8), **line)
    if np.isfinite(estimate.low).any():
        shade: dict[str, Any] = {"color": line["color"], "alpha": 0.1 if look.selector == ORACLE else 0.2}
        panel.fill_between(x, estimate.low, estimate.high, np.isfinite(mean), linewidth=0, gid=estimate.over, **shade)
    panel.grid(alpha=0.25)


def make_logarithmic(axes: Sequence[Axes]) -> None:
    """A y axis for panels that share it, from a little under the least mean: a band may reach down to 0."""
    means = np.concatenate([[], *(np.asarray(line.get_ydata(), float) for panel in axes for line in panel.lines)])
    if (means > 0).any():
        least, most = means[means > 0].min(), np.nanmax(means)
        axes[0].set_ylim(min(least / 2, 0.1), max(1.0, 1.2 * most))
        for panel in axes:
            panel.set_yscale("log")


def name_axes(panel: Axes, x: str, y: str, title: str = "") -> None:
    """Titles that are longer than their panel are broken into lines."""
    figure: Any = panel.get_figure(root=True)
    width, height = panel.get_position().size * figure.get_size_inches()
    panel.set(xlabel=wrapped(plain(x), width + 0.4), ylabel=wrapped(plain(y), height + 0.1))
    if title:
        panel.set_title(wrapped(plain(title), width + 0.3), fontsize=panel.xaxis.label.get_fontsize())


def interval_note(axes: Sequence[Axes]) -> str | None:
    """What the intervals are over: a figure's file travels without the page."""
    kinds = dict.fromkeys(band.get_gid() or "" for panel in axes for band in panel.collections)
    return f"95% intervals over {' or '.join(filter(None, kinds))}" if any(kinds) else None


def finish(figure: Figure) -> None:
    add_legend(figure, interval_note(figure.axes))


def draw_curves(
    panel: Axes, lines: Lines, metric: str, options: Options, log: bool, dataset: str = "", most: int | None = None
) -> None:
    """One metric against the list's length or the number of probes, up to `most`."""
    for look, summary in lines:
        if estimate := summary.curves.get(metric):
            shown = slice(summary.first_probe - 1, most)
            draw_estimate(panel, np.arange(1, len(estimate.mean) + 1)[shown], estimate[shown], look, log)
            names = described(look, summary, metric) | ({"dataset": dataset} if dataset else {})
            record(panel, [names | row for row in estimate_rows(estimate, "list_length")])
    if metric == "rate_normalized" and not log:
        panel.axhline(0.9, color="0.4", linewidth=0.6)
    name_axes(panel, *axis_titles([summary for _, summary in lines], metric, options), dataset)
    panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def axis_titles(summaries: Sequence[Summary], metric: str, options: Options) -> tuple[str, str]:
    """A closed loop has no list, so its axes speak of probes, unless the user has named them."""
    is_closed_loop = any(summary.is_closed_loop for summary in summaries)
    x, y = (
        OF_PROBES[key] if is_closed_loop and key in OF_PROBES and key not in options.labels else options.title(key)
        for key in ("list_length", metric)
    )
    return x, y


def list_length_figure(
    datasets: Mapping[str, Lines], metrics: Sequence[str], options: Options = _DEFAULTS
) -> Figure | None:
    """A panel for each dataset that has any of `metrics`, and each of those that any dataset has."""
    has = {name: {key for _, summary in lines for key in summary.curves} for name, lines in datasets.items()}
    metrics = [metric for metric in metrics if any(metric in keys for keys in has.values())]
    datasets = {name: lines for name, lines in datasets.items() if has[name] & {*metrics}}
    if not metrics:
        return None
    figure, grid = options.grid(len(metrics), len(datasets))
    for axes, metric in zip(grid, metrics, strict=True):
        for panel, (name, lines) in zip(axes, datasets.items(), strict=True):
            draw_curves(panel, lines, metric, options, options.is_log(metric), name)
        if options.is_log(metric):
            make_logarithmic(axes)
    finish(figure)
    return figure


def stream_figure(look: Look, summary: Summary, change_at: int | None, options: Options = _DEFAULTS) -> Figure | None:
    """The learner over time, beside a frozen model, a refitted one and the rival."""
    unit = (
        "bit/s/Hz"
        if "stream_rate" in summary.curves
        else "dB"
        if "stream_power_loss_3db" in summary.curves
        else "misses"
    )
    titles = {
        "accuracy": "Best pair probed [share of users]",
        "regret": f"Cumulative regret [{unit}]",
        "probes": "Probes spent, with training",
    }
    quality = [
        score for score in ("rate_normalized", "power_loss_3db", "accuracy") if f"stream_{score}" in summary.curves
    ]
    if not quality:
        return None
    looks = {
        "stream": Look(options.label(f"{look.selector} (learning)"), look.selector),
        "frozen": Look("frozen", "prior", 1),
        "refit": Look("refitted on all full sweeps", "nn_brief", 2),
        "ucb": Look("per-bin UCB, tuned in hindsight", "ucb"),
    }
    scores = [*quality[:2], "regret", "probes"]
    figure, grid = options.grid(len(scores), 1)
    for (panel,), score in zip(grid, scores, strict=True):
        for policy, own in looks.items():
            estimate = summary.curves[f"{policy}_{score}"]
            users = np.arange(1, len(estimate.mean) + 1) * int(summary.scalars["stream_batch"].mean)
            draw_estimate(panel, users, estimate, own, options.is_log(score))
            names = described(look, summary, f"{policy}_{score}")
            record(panel, [names | row for row in estimate_rows(estimate, "users", users)])
        if options.is_log(score):
            make_logarithmic([panel])
        if change_at is not None:
            panel.axvline(change_at, color="0.4", linewidth=0.7, label="change")
        if score == "probes":
            panel.set_yscale("log")
        name_axes(panel, "Users so far", titles.get(score) or options.title(score))
    finish(figure)
    return figure


def draw_ranks(panel: Axes, lines: Lines, dataset: str = "") -> None:
    """The share of seeds at each estimated rank, with Clopper-Pearson intervals."""
    width = 0.8 / len(lines)
    for index, (look, summary) in enumerate(lines):
        ranks, counts = np.array(list(summary.ranks.items())).T
        share, rest = counts / counts.sum(), counts.sum() - counts
        low = betaincinv(counts, rest + 1, 0.025)
        high = np.where(rest > 0, betaincinv(counts + 1, np.maximum(rest, 1), 0.975), 1)
        bars: dict[str, Any] = {key: look.line[key] for key in ("color", "label")}
        bars |= {"hatch": "" if look.colour else "//" * look.variant, "error_kw": {"ecolor": "0.3", "elinewidth": 0.7}}
        places = ranks + (index + 0.5) * width - 0.4
        panel.bar(places, 100 * share, width, yerr=100 * np.array([share - low, high - share]), **bars)
        names = {key: described(look, summary, "")[key] for key in ("selector", "given")}
        names |= {"dataset": dataset} if dataset else {}
        columns = ("rank", "seeds", "share", "ci_low", "ci_high")
        rows = zip(ranks, counts, share, low, high, strict=True)
        record(panel, [names | dict(zip(columns, row, strict=True)) for row in rows])
    seen = [rank for _, summary in lines for rank in summary.ranks]
    panel.set_xlim(min(seen) - 1.5, max(seen) + 1.5)
    panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    name_axes(panel, "Estimated rank", "Share of seeds [%]", dataset)


def rank_figure(datasets: Mapping[str, Lines], options: Options = _DEFAULTS) -> Figure | None:
    """A panel for each dataset on which a selector estimates a rank. SmoothProPABS's just follows the data's size."""
    ranked = {
        name: [(look, summary) for look, summary in lines if summary.ranks and look.selector != "propabs_smooth"]
        for name, lines in datasets.items()
    }
    ranked = {name: lines for name, lines in ranked.items() if lines}
    if not ranked:
        return None
    figure, (axes,) = options.grid(1, len(ranked))
    for panel, (name, lines) in zip(axes, ranked.items(), strict=True):
        draw_ranks(panel, lines, name)
    add_legend(figure, "95% intervals over seeds")
    return figure


def save_summary_figures(selector: str, summary: Summary, folder: Path) -> None:
    """The figures of a parent run."""
    look = Look(f"{selector}: mean of {summary.count} seeds", selector)
    metrics = ["power_loss_0db", "power_loss_3db"]
    metrics += ["rate", "rate_normalized"] if "rate" in summary.curves else ["top_k_accuracy", "gap_db"]
    limit = [(Look(LIMIT, ORACLE), summary.limit)] if summary.limit and selector != ORACLE else []
    curves = list_length_figure({"": [(look, summary), *limit]}, metrics) or stream_figure(look, summary, None)
    save_all(curves, folder, "curves")
    save_all(rank_figure({"": [(look, summary)]}), folder, "rank_histogram")
