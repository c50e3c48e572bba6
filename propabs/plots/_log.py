"""A dataset as it was read: where its samples lie, and what each sweep found."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from propabs.datasets import BeamDataset
from propabs.plots._ground import draw_ground, draw_scale
from propabs.plots._style import FONT_SIZE, Figure, panels, plain

_MOST_DOTS, _MOST_SWEEPS = 20_000, 1_500  # more than these do not show at the picture's size
_FEW_DOTS = 300  # so few may be large
_MOST_MARKS = 30  # of the borders between drives or cells; more would hide the sweeps


def log_figure(dataset: BeamDataset, unit: str = "dB") -> Figure:
    """The track by best transmit beam, and the sweeps in the file's order. `unit` is that of 10 log10 of a power."""
    figure, (track, sweeps) = panels(2, 2, (3.58, 2.9))
    _draw_track(track, dataset)
    _draw_sweeps(sweeps, dataset, unit)
    return figure


def _draw_track(panel: Axes, dataset: BeamDataset) -> None:
    rows = slice(None, None, len(dataset) // _MOST_DOTS + 1)
    points, (tx, rx) = dataset.positions[rows, :2], dataset.num_beams
    scale = ScalarMappable(Normalize(-0.5, tx - 0.5), colormaps["turbo"].resampled(max(tx, 2)))
    size = 14 if len(points) < _FEW_DOTS else 3
    colours = scale.to_rgba(dataset.beams[rows] // rx)
    panel.scatter(points[:, 0], points[:, 1], size, colours, linewidths=0, rasterized=True, zorder=2)
    mast = {} if dataset.bs_position is None else {"bs_position": np.array(dataset.bs_position)}
    draw_ground(panel, {"positions": points} | mast, closer=False)
    draw_scale(panel, scale, "Best transmit beam", ticks=MaxNLocator(integer=True, min_n_ticks=1))
    panel.set_title("Samples", fontsize=FONT_SIZE)


def _draw_sweeps(panel: Axes, dataset: BeamDataset, unit: str) -> None:
    """With several receive beams, each transmit beam shows its best pair."""
    rows, (tx, rx) = np.arange(0, len(dataset), len(dataset) // _MOST_SWEEPS + 1), dataset.num_beams
    extent = (-0.5, len(dataset) - 0.5, -0.5, tx - 0.5)
    if dataset.power is not None:
        with np.errstate(divide="ignore"):
            level = np.ma.masked_invalid(10 * np.log10(np.fmax.reduce(dataset.power[rows].reshape(-1, tx, rx), axis=2)))
        colours = colormaps["viridis"].with_extremes(bad="0.85")
        image = panel.imshow(level.T, colours, aspect="auto", interpolation="nearest", origin="lower", extent=extent)
        draw_scale(panel, image, f"Power [{unit}]" + ("; grey: not measured" if np.ma.is_masked(level) else ""))
    size = 10 if len(rows) < _FEW_DOTS else 0.8
    panel.scatter(rows, dataset.beams[rows] // rx, size, "#D00000", linewidths=0, rasterized=True)
    if dataset.groups is not None and len(ends := np.flatnonzero(np.diff(dataset.groups))) <= _MOST_MARKS:
        panel.vlines(ends + 0.5, *extent[2:], color="black", linewidth=0.4)
    panel.set(xlim=extent[:2], ylim=extent[2:])
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if dataset.cells and len(dataset.cells) <= _MOST_MARKS:
        firsts = np.arange(0, tx, tx // len(dataset.cells))
        panel.hlines(firsts[1:] - 0.5, *extent[:2], color="black", linewidth=0.6)
        panel.set_yticks(
            firsts, [f"{plain(name[:12])}: {first}" for name, first in zip(dataset.cells, firsts, strict=True)]
        )
    panel.set_xlabel("Sample", fontsize=FONT_SIZE)
    panel.set_ylabel("Cell: its first transmit beam" if dataset.cells else "Transmit beam", fontsize=FONT_SIZE)
    panel.set_title("Best beams" if dataset.power is None else "Sweeps; red: the best beam", fontsize=FONT_SIZE)
