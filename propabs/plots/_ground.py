"""What every map stands on: axes in metres, the buildings and the masts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap

from propabs._errors import PropabsError
from propabs._types import Arrays, FloatArray
from propabs.plots._saving import record
from propabs.plots._style import COLUMN_WIDTHS, FONT_SIZE, Figure, panels, plain
from propabs.scenes import stored_buildings

_BUILT = LinearSegmentedColormap.from_list("built", ["#D6D3CD00", "#D6D3CDFF"])  # lighter than any user's dot
_SCALE_IN = 0.85  # the width of a colour bar with its label
_OUTERMOST = 0.05  # the share of users on each side that a close view may leave out


def map_axes(ax: Axes | None) -> Axes:
    """The user's axes, or else those of a new figure one column wide."""
    if ax is not None and not isinstance(ax, Axes):
        raise PropabsError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    return map_panels(1)[1][0] if ax is None else ax


def map_panels(count: int, across: int = 1, columns: int = 2) -> tuple[Figure, list[Axes]]:
    """One map is a journal's column wide. More lie `across` two columns, or under each other if `columns` is 1."""
    across = min(count, across if columns == 2 else 1)
    width = COLUMN_WIDTHS[min(across, 2)] / across
    return panels(count, across, (width, width - (_SCALE_IN if across < 3 else 0.15)))


def large_map(columns: int) -> tuple[Figure, list[Axes]]:
    """For a map of fine detail: a column and a half wide, where `columns` allows it."""
    width = min(1.5 * COLUMN_WIDTHS[1], COLUMN_WIDTHS[columns])
    return panels(1, 1, (width, width - _SCALE_IN))


def keep_columns(panel: Axes, **columns: Any) -> None:
    """Note the numbers that `panel` shows, for the CSV file. A single value fills its column."""
    values = (column.tolist() for column in np.broadcast_arrays(*columns.values()))
    record(panel, [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)])


def masts_of(maps: Arrays) -> FloatArray:
    """(x, y) [m] of each mast, shape (masts, 2). `bs_position` is one point, or has a row for each mast."""
    return np.atleast_2d(maps.get("bs_position", np.empty((0, 2))))[:, :2]


def draw_ground(
    panel: Axes, maps: Arrays, points: FloatArray | None = None, closer: bool = True, credit: bool = True
) -> None:
    """Frame `points` (default: the users) and the masts. `closer` leaves out the outermost, so the centre shows.

    A map that is too small for its `credit` leaves that to its figure.
    """
    points, masts = maps["positions"] if points is None else points, masts_of(maps)
    if buildings := stored_buildings(maps):
        # Smoothing the mask before it is coloured takes a fraction of the time.
        smooth: dict[str, Any] = {"interpolation": "hanning", "interpolation_stage": "data", "vmin": 0, "vmax": 1}
        panel.imshow(buildings.built, _BUILT, extent=tuple(buildings.extent), origin="lower", zorder=0.5, **smooth)
        draw_credit(panel, getattr(buildings, "credit", "") if credit else "")
    if len(masts):
        panel.plot(*masts.T, "^", color="black", markeredgecolor="white", mew=0.7, ms=7, zorder=5, label="mast")
    outer = _OUTERMOST if closer else 0
    corners = np.vstack([np.quantile(points, [outer, 1 - outer], axis=0), masts])
    low, high = corners.min(axis=0), corners.max(axis=0)
    centre, reach = (low + high) / 2, max((0.6 if closer else 0.53) * (high - low).max(), 1.0)
    panel.set(xlim=(centre[0] - reach, centre[0] + reach), ylim=(centre[1] - reach, centre[1] + reach))
    label_axes(panel, "x [m]", "y [m]")
    panel.locator_params(nbins=4)


def draw_credit(panel: Axes, credit: str) -> None:
    if credit:
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        corner: dict[str, Any] = {"ha": "right", "va": "bottom", "transform": panel.transAxes, "in_layout": False}
        panel.text(0.99, 0.01, plain(credit), fontsize=FONT_SIZE - 2, bbox=box, zorder=7, **corner)


def label_axes(panel: Axes, x: str, y: str) -> None:
    panel.set_aspect("equal", "box")
    panel.set_xlabel(x, fontsize=FONT_SIZE)
    panel.set_ylabel(y, fontsize=FONT_SIZE)
    panel.tick_params(labelsize=FONT_SIZE - 1)
    panel.grid(False)


def draw_dots(panel: Axes, points: FloatArray, **colours: Any) -> Any:
    size = float(np.clip(6000 / max(len(points), 1), 2, 7))  # a crowd needs smaller dots
    return panel.scatter(points[:, 0], points[:, 1], s=size, linewidths=0, rasterized=True, zorder=2, **colours)


def draw_scale(panel: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """A colour bar as high as the map. It belongs to `panel`, so it leaves a user's other axes where they are."""
    bar = panel.figure.colorbar(colours, cax=panel.inset_axes((1.03, 0, 0.045, 1)), **options)
    bar.set_label(label, fontsize=FONT_SIZE)
    bar.ax.tick_params(labelsize=FONT_SIZE - 1)
    return bar
