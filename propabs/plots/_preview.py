"""A scene from above, for placing a mast."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke

from propabs._geo import Projection
from propabs._types import FloatArray
from propabs.plots._ground import draw_credit, draw_scale, label_axes
from propabs.plots._style import COLUMN_WIDTHS, FONT_SIZE, Figure, panels
from propabs.raytracing import Coverage
from propabs.scenes import Georeference, MapStreets, Relief

_LOWEST_ROOF_M = 0.5
_RANGE_DB = 60.0
_GREYS = ListedColormap(colormaps["Greys"](np.linspace(0.25, 0.95, 256)))
_WARM = ListedColormap(colormaps["YlOrBr"](np.linspace(0.2, 1, 256)))


def preview_figure(
    relief: Relief,
    masts: FloatArray,
    reference: Georeference | None = None,
    streets: MapStreets | None = None,
    coverage: Coverage | None = None,
    track: FloatArray | None = None,
) -> Figure:
    """Buildings by their height, with whatever else is given. `masts` and `track` have rows of x, y, ... [m]."""
    figure, (panel,) = panels(1, 1, (COLUMN_WIDTHS[2], 5.7 if coverage is None else 6.3))
    extent, height = tuple(relief.extent), relief.height
    panel.imshow(np.where(np.isnan(height), np.nan, 0), ListedColormap(["#F3F3F0"]), extent=extent, origin="lower")
    if coverage is not None:
        _draw_coverage(panel, coverage)
    elif streets is not None:
        for chosen, width in ((~streets.for_vehicles, 0.3), (streets.for_vehicles, 0.9)):
            gaps = np.full((chosen.sum(), 1, 2), np.nan)
            panel.plot(*np.hstack([streets.pieces[chosen], gaps]).reshape(-1, 2).T, color="#8FA6B8", lw=width, zorder=1)
    roofs = np.ma.masked_array(height, ~(height > _LOWEST_ROOF_M))
    tallest = float(np.quantile(roofs.compressed(), 0.995)) if roofs.count() else 1.0  # not a lone spire
    colours = _WARM if coverage is None else _GREYS
    image = panel.imshow(
        roofs, colours, vmin=0, vmax=tallest, extent=extent, origin="lower", interpolation="nearest", zorder=2
    )
    bar = draw_scale(panel, image, "Height above the ground [m]", extend="max")
    if track is not None:
        panel.plot(*track[:, :2].T, ".", color="#D81B60", ms=2, zorder=3)
    for number, mast in enumerate(masts, start=1):
        panel.plot(*mast[:2], "^", color="#D81B60", markeredgecolor="white", ms=10, zorder=5)
        label = panel.annotate(f"mast {number}", mast[:2], (7, 4), textcoords="offset points", fontsize=FONT_SIZE)
        label.set(path_effects=[withStroke(linewidth=2.5, foreground="white")], zorder=6)
    corners = np.vstack([relief.extent.reshape(2, 2).T, masts[:, :2]])
    panel.set(xlim=(corners[:, 0].min(), corners[:, 0].max()), ylim=(corners[:, 1].min(), corners[:, 1].max()))
    label_axes(panel, "x [m]", "y [m]")
    if reference is not None:
        _draw_degrees(panel, reference.projection)
        bar.ax.set_axes_locator(panel.inset_axes((1.17, 0, 0.035, 1), visible=False).get_axes_locator())
        draw_credit(panel, reference.credit)
    return figure


def _draw_coverage(panel: Axes, coverage: Coverage) -> None:
    gain = np.ma.masked_invalid(coverage.gain_db.astype(float))
    floor, extent = max(gain.min(), gain.max() - _RANGE_DB), tuple(coverage.extent)
    image = panel.imshow(gain, extent=extent, origin="lower", vmin=floor, interpolation="nearest", zorder=1)
    bar = panel.figure.colorbar(image, cax=panel.inset_axes((0, -0.13, 1, 0.03)), location="bottom", extend="min")
    bar.set_label("Path gain [dB]", fontsize=FONT_SIZE)
    bar.ax.tick_params(labelsize=FONT_SIZE - 1)


def _draw_degrees(panel: Axes, projection: Projection) -> None:
    """Scales that are exact along the axes through the origin."""
    north = (projection.to_degrees(0, 1)[0, 0] - projection.lat) or 1.0  # degrees a metre
    east = (projection.to_degrees(1, 0)[0, 1] - projection.lon) % 360
    top = panel.secondary_xaxis("top", _there_and_back(projection.lon, east))
    right = panel.secondary_yaxis("right", _there_and_back(projection.lat, north))
    top.set_xlabel("Longitude [degrees]", fontsize=FONT_SIZE)
    right.set_ylabel("Latitude [degrees]", fontsize=FONT_SIZE)
    for axis in (top, right):
        axis.ticklabel_format(useOffset=False)
        axis.tick_params(labelsize=FONT_SIZE - 1)


def _there_and_back(origin: float, per_metre: float) -> Any:
    return lambda metres: origin + metres * per_metre, lambda degrees: (degrees - origin) / per_metre
