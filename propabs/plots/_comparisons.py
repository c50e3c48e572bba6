"""Figures across series: paired differences, and the distribution of the gap to the best pair."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from propabs._types import FloatArray
from propabs.evaluation import Estimate, Series, gap_distribution, paired, user_scores_of
from propabs.plots._curves import axis_titles, draw_estimate, finish, name_axes
from propabs.plots._options import Options
from propabs.plots._rows import Drawn, described, estimate_rows
from propabs.plots._saving import record
from propabs.plots._style import Figure


def paired_figure(datasets: Mapping[str, Sequence[Drawn]], metrics: Sequence[str], options: Options) -> Figure | None:
    """On each dataset, every selector minus the first one."""
    datasets = {
        name: drawn
        for name, drawn in datasets.items()
        if any(paired(series, drawn[0][1], metric) for _, series in drawn[1:] for metric in metrics)
    }
    if not datasets:
        return None
    figure, grid = options.grid(len(metrics), len(datasets))
    for axes, metric in zip(grid, metrics, strict=True):
        for panel, (name, ((first_look, first), *others)) in zip(axes, datasets.items(), strict=True):
            for look, series in others:
                if found := paired(series, first, metric):
                    shown = slice(max(series.summary.first_probe, first.summary.first_probe) - 1, None)
                    draw_estimate(panel, np.arange(1, len(found.estimate.mean) + 1)[shown], found.estimate[shown], look)
            (zero := panel.axhline(0, **first_look.line)).set(marker="", linewidth=0.8)
            zero.set_label(f"{zero.get_label()} (reference)")
            across, title = axis_titles([first.summary, *(series.summary for _, series in others)], metric, options)
            name_axes(panel, across, type(title)(f"{title}: difference"), name)
            panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    finish(figure)
    return figure


def gap_figure(datasets: Mapping[str, Sequence[Drawn]], seeds: int, options: Options) -> Figure | None:
    """The distribution of the first pair's gap to the best, over the first `seeds`."""
    found = {
        name: [(look, series, gaps) for look, series in drawn if (gaps := _first_gaps(series, seeds))]
        for name, drawn in datasets.items()
    }
    found = {name: lines for name, lines in found.items() if lines}
    if not found:
        return None
    figure, (axes,) = options.grid(1, len(found))
    for panel, (name, lines) in zip(axes, found.items(), strict=True):
        x = np.linspace(0, max(1.0, *(np.quantile(np.concatenate(gaps), 0.95) for _, _, gaps in lines)), 200)
        for look, series, gaps in lines:
            users = user_scores_of(list(series.results.values())[:seeds])
            shares = [np.sort(seed).searchsorted(x, "right") / len(seed) for seed in gaps]
            estimate = gap_distribution(users, x) if users else Estimate.of(shares, (0, 1))
            draw_estimate(panel, x, estimate, look)
            names = described(look, series.summary, "gap_distribution") | {"seeds": len(gaps)}
            names |= {"dataset": name} if name else {}
            record(panel, [names | row for row in estimate_rows(estimate, "gap_db", x)])
        name_axes(panel, "Gap at N = 1 [dB]", "Share of users with at most this gap", name)
        panel.set_ylim(0, 1.02)
    finish(figure)
    return figure


def _first_gaps(series: Series, seeds: int) -> list[FloatArray]:
    """For each seed: from the users' scores or, in runs that are older than those, from the map data."""
    if series.summary.first_probe > 1:  # the first probe of a fixed set is nobody's choice
        return []
    if users := user_scores_of(list(series.results.values())[:seeds]):
        return [seed["gap_db"][seed.scored, 0] for seed in users if "gap_db" in seed]
    return [maps["test_gap_db"] for maps in series.read_maps(seeds) if "test_gap_db" in maps]
