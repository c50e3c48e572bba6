"""Maps of coverage, components, predictions and failures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from propabs._types import Arrays, FloatArray
from propabs.evaluation import Estimate, UserScores, gap_distribution
from propabs.plots._curves import draw_estimate, finish
from propabs.plots._style import Look, add_legend, panels, plain

Mapped = tuple[Look, list[Arrays]]

_SHARES = LinearSegmentedColormap.from_list("shares", ["#dddddd", "#56B4E9", "#002050"])


def coverage_figure(maps: Arrays) -> Figure:
    """The radio map, where there is one, and the users by the power of their best pair."""
    has_radio_map = "coverage_extent" in maps
    figure, axes = panels(1 + has_radio_map, size=(5.8, 4.4))
    if has_radio_map:
        gain = np.ma.masked_invalid(maps["coverage_gain_db"].astype(float))
        floor = max(gain.min(), gain.max() - 70)
        extent = tuple(maps["coverage_extent"])
        image = axes[0].imshow(gain, extent=extent, origin="lower", vmin=floor, interpolation="nearest")
        figure.colorbar(image, label="Path gain [dB]", shrink=0.8, extend="min")
        axes[0].set_title("Radio map", fontsize=10)
    if "best_power" in maps:
        power_db = 10 * np.log10(np.maximum(maps["best_power"], 1e-30)) + 30 * has_radio_map
        dots = _dots(axes[-1], maps["positions"], c=power_db)
        figure.colorbar(dots, label=f"Best pair's power [{'dBm' if has_radio_map else 'dB'}]", shrink=0.8)
    else:
        _dots(axes[-1], maps["positions"], color="0.3")
    axes[-1].set_title("Users", fontsize=10)
    for panel in axes:
        _frame(panel, maps)
    add_legend(figure)
    return figure


def components_figure(look: Look, maps: Arrays) -> Figure | None:
    """Each component's share of the users at each place, beside its distribution over the beams."""
    if "component_weights" not in maps:
        return None
    count, (tx, rx) = len(maps["component_weights"]), maps["num_beams"]
    figure, axes = panels(2 * count, 4, size=(2.9, 2.5))
    highest = max(maps["component_membership"].max() / 255, 0.1)
    for index, weight in enumerate(maps["component_weights"]):
        where, beams = axes[2 * index : 2 * index + 2]
        share = maps["component_membership"][:, index] / 255
        order = np.argsort(share)
        dots = _dots(where, maps["positions"][order], c=share[order], cmap=_SHARES, vmin=0, vmax=highest)
        _frame(where, maps, share, closer=True)
        where.set_title(f"Component {index + 1}: {weight:.1%} of users", fontsize=9)
        table = maps["component_beams"][index].reshape(tx, rx)
        beams.bar(np.arange(tx), table.sum(axis=1), width=max(1, tx / 100), color=look.line["color"])
        best_tx, best_rx = divmod(int(table.argmax()), rx)
        beams.set(xlabel="Transmit beam", ylabel="Probability")
        beams.set_title(f"likeliest: tx {best_tx}" + (f", rx {best_rx}" if rx > 1 else ""), fontsize=9)
    figure.colorbar(dots, ax=axes, label="P(component | position)", location="bottom", shrink=0.3, aspect=30, pad=0.02)
    return figure


def best_beam_figure(mapped: Sequence[Mapped]) -> Figure:
    """The transmit beam that is really best, and the one that each selector tries first, at its test users."""
    figure, axes = panels(len(mapped) + 1, 3, size=(4.2, 3.6))
    shown = [("Measured best", "test_best", mapped[0][1]), *((look.label, "test_predicted", m) for look, m in mapped)]
    most = max(int(runs[0]["num_beams"][0]) for _, runs in mapped)
    for panel, (title, key, runs) in zip(axes, shown, strict=True):
        beams = _pooled(runs, key) // runs[0]["num_beams"][1]
        dots = _dots(panel, _pooled(runs, "test_positions"), c=beams, cmap="viridis", vmin=0, vmax=most - 1)
        _frame(panel, runs[0], closer=True)
        panel.set_title(plain(title), fontsize=10)
    figure.colorbar(dots, ax=axes, label="Transmit beam [index]", shrink=0.6)
    return figure


def failure_figure(mapped: Sequence[Mapped]) -> Figure:
    """How often the first pair fails each test user, over the seeds that tested it."""
    figure, axes = panels(len(mapped), 3, size=(4.2, 3.6))
    by_power = all(_has_gaps(runs) for _, runs in mapped)
    for panel, (look, runs) in zip(axes, mapped, strict=True):
        missed = _pooled(runs, "test_predicted") != _pooled(runs, "test_best")
        failed = _pooled(runs, "test_gap_db") > 10 * np.log10(2) if by_power else missed
        places, place = np.unique(_pooled(runs, "test_positions"), axis=0, return_inverse=True)
        share = np.bincount(place.ravel(), failed) / np.bincount(place.ravel())
        dots = _dots(panel, places, c=share, cmap=_SHARES, vmin=0, vmax=1)
        _frame(panel, runs[0], closer=True)
        panel.set_title(plain(look.label), fontsize=10)
    fault = "loses over 3 dB" if by_power else "is not the best"
    figure.colorbar(dots, ax=axes, label=f"First pair {fault} [share of seeds]", shrink=0.8)
    return figure


def gap_figure(mapped: Sequence[Mapped], users: Mapping[Look, Sequence[UserScores]]) -> Figure | None:
    """The distribution of the first pair's gap to the best: from the `users`' scores, or else from the maps."""
    mapped = [(look, runs) for look, runs in mapped if _has_gaps(runs)]
    if not mapped:
        return None
    figure, (panel,) = panels(size=(6.5, 4))
    gaps = np.linspace(0, max(1.0, *(np.quantile(_pooled(runs, "test_gap_db"), 0.95) for _, runs in mapped)), 200)
    for look, runs in mapped:
        shares = [np.sort(run["test_gap_db"]).searchsorted(gaps, "right") / len(run["test_gap_db"]) for run in runs]
        seeds = users[look][: len(runs)]
        draw_estimate(panel, gaps, gap_distribution(seeds, gaps) if seeds else Estimate.of(shares, (0, 1)), look)
    panel.set(xlabel="Gap to the best pair at N = 1 [dB]", ylabel="Users with at most this gap [share]", ylim=(0, 1))
    finish(figure)
    return figure


def _has_gaps(runs: Sequence[Arrays]) -> bool:
    return all("test_gap_db" in run for run in runs)


def _dots(panel: Axes, points: FloatArray, **colours: Any) -> Any:
    return panel.scatter(points[:, 0], points[:, 1], s=6, linewidths=0, rasterized=True, **colours)


def _pooled(runs: Sequence[Arrays], key: str) -> Any:
    return np.concatenate([run[key] for run in runs])


def _frame(panel: Axes, maps: Arrays, share: FloatArray | None = None, closer: bool = False) -> None:
    """Axes in metres with the base station. `closer` leaves out the outermost users, so the dense centre shows."""
    if "bs_position" in maps:
        panel.plot(*maps["bs_position"][:2], "^", color="#D55E00", markeredgecolor="white", ms=8, label="base station")
    panel.set(xlabel="x [m]", ylabel="y [m]")
    if closer:
        points = maps["positions"]
        if share is not None and share.max() > 0:
            points = points[share >= 0.1 * share.max()]
        low, high = np.quantile(points, [0.05, 0.95], axis=0)
        if "bs_position" in maps:
            low, high = np.minimum(low, maps["bs_position"][:2]), np.maximum(high, maps["bs_position"][:2])
        centre, reach = (low + high) / 2, max(0.6 * (high - low).max(), 1.0)
        panel.set(xlim=(centre[0] - reach, centre[0] + reach), ylim=(centre[1] - reach, centre[1] + reach))
    panel.set_aspect("equal", "box" if closer or panel.images else "datalim")
