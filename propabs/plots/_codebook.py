"""A picture of a codebook: which beam is the strongest in each direction."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from propabs._checks import check_choice, check_integer
from propabs._errors import PropabsError
from propabs._types import Arrays, ComplexArray, FloatArray
from propabs.datasets import BeamDataset
from propabs.evaluation import codebook_maps
from propabs.plots._beam_colours import BeamColours
from propabs.plots._gains import draw_gains
from propabs.plots._ground import keep_columns, label_axes, map_axes, map_panels
from propabs.plots._style import Figure
from propabs.radio import Link, PlanarArray, stored_codebook, strongest_beams

_PIXELS = 400
_MOST_NUMBERS = 100  # more would overlap in a column's width
_TICKS_DEG = (-90, -45, -20, 0, 20, 45, 90)


def codebook(
    link_or_dataset: Link | BeamDataset | FloatArray, *, end: str = "tx", panel: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw the strongest beam in each direction in front of the array, with its index. Paler means weaker.

    Args:
        link_or_dataset: A link, or a simulated dataset. A dataset's beams get the colours that its maps give them.
            Or measured linear gains, of shape (beams, n_theta, n_phi) or (beams, angles).
        end: "tx" for the base station's codebook, "rx" for the user's.
        panel: Which of the first mast's sectors, or of a handset's panels. A handset is drawn in its own frame.
        ax: Where to draw. By default, on a new figure one column wide.
    """
    check_choice("end", end, ("tx", "rx"))
    if isinstance(link_or_dataset, np.ndarray):
        return draw_gains(map_axes(ax), link_or_dataset)
    paths, link = getattr(link_or_dataset, "radio", None) or (None, link_or_dataset)
    if not isinstance(link, Link):
        raise PropabsError("codebook needs a Link or a simulated dataset. Measured data does not give its codebook.")
    array, beams = (link.tx_array, link.codebooks()[0]) if end == "tx" else (link.rx_array, link.codebooks()[1])
    check_integer("panel", panel, 0, array.num_panels - 1)
    return _draw(map_axes(ax), array.panels()[panel], beams, codebook_maps(link, paths, end), panel * len(beams))


def codebook_figure(runs: Sequence[Arrays]) -> Figure | None:
    """The first sector's transmit codebook, if one of these runs on a dataset has stored it."""
    for maps in runs:
        if stored := stored_codebook(maps):
            figure, (panel,) = map_panels(1)
            _draw(panel, *stored, maps)
            return figure
    return None


def _draw(panel: Axes, array: PlanarArray, beams: ComplexArray, maps: Arrays, first: int = 0) -> Axes:
    """The axes are sines of angles from the normal, in which DFT beams are evenly spaced. Numbers start at `first`."""
    front, colours = array.front(), BeamColours.of([maps])
    is_flat = abs(front[2]) > 0.999  # then it is seen from above, like the maps; and otherwise from behind
    right = np.cross(front, [0, 1, 0] if is_flat else [0, 0, 1])
    right /= np.linalg.norm(right)
    across, up = np.meshgrid(*[(np.arange(_PIXELS) + 0.5) * 2 / _PIXELS - 1] * 2)
    inside = across**2 + up**2 < 1
    u, v = across[inside], up[inside]
    x, y, z = np.column_stack([right, np.cross(right, front), front]) @ [u, v, np.sqrt(1 - u**2 - v**2)]
    strongest, gain = strongest_beams(array, beams, np.arccos(z.clip(-1, 1)), np.arctan2(y, x))

    image, beam_at = np.zeros((_PIXELS, _PIXELS, 4)), np.full((_PIXELS, _PIXELS), -1)
    image[inside], beam_at[inside] = colours.rgba(first + strongest), strongest
    image[inside, 3] = 0.1 + 0.9 * gain / gain.max()
    image[(beam_at != np.roll(beam_at, 1, axis=0)) | (beam_at != np.roll(beam_at, 1, axis=1)), 3] = 0
    panel.imshow(image, extent=(-1, 1, -1, 1), origin="lower", interpolation="hanning")
    for beam in np.unique(strongest) if len(beams) <= _MOST_NUMBERS else ():
        own = np.flatnonzero(strongest == beam)
        peak = own[np.argmax(gain[own] * (1 - 0.01 * (u[own] ** 2 + v[own] ** 2)))]  # of a fan's ridge, the middle
        halo = {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
        panel.text(u[peak], v[peak], str(first + beam), fontsize=6, ha="center", va="center", bbox=halo)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_ticks(
            np.sin(np.radians(_TICKS_DEG)), [f"{tick}".replace("-", "\N{MINUS SIGN}") for tick in _TICKS_DEG]
        )
    panel.set(xlim=(-1.07, 1.07), ylim=(-1.07, 1.07))
    sides = ("towards +x", "towards +y") if is_flat else ("to the right", "upwards")
    label_axes(panel, *(f"Angle from the normal, {side} [°]" for side in sides))
    colours.draw_scale(panel)
    shown = first + np.arange(len(beams))
    directions = {"azimuth_deg": maps["beam_azimuth_deg"][shown], "elevation_deg": maps["beam_elevation_deg"][shown]}
    keep_columns(panel, beam=shown, **directions)
    return panel
