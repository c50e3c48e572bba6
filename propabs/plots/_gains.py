"""Pictures of measured gains: over the sphere, or of each beam along one cut."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.plots._ground import draw_scale, label_axes
from propabs.radio import peak_deg

_RANGE_DB = 30  # an element's back is this much weaker than its front
_MOST_NUMBERS = 64  # more would hide the lobes


def draw_gains(panel: Axes, gains: FloatArray) -> Axes:
    """Linear gains, of shape (beams, n_theta, n_phi) or (beams, angles). Each beam's peak is marked."""
    if gains.ndim not in (2, 3) or gains.dtype.kind not in "iuf" or min(gains.shape[1:]) < 2 or not gains.size:
        raise PropabsError(
            f"Gains must be real, of shape (beams, n_theta, n_phi) or (beams, angles), not {gains.shape}."
        )
    if not (np.isfinite(gains).all() and gains.min() >= 0 and gains.max() > 0):
        raise PropabsError("Gains must be linear and finite. Convert dB with 10 ** (dB / 10).")
    if gains.ndim == 2:
        _draw_cuts(panel, gains)
    else:
        _draw_sphere(panel, gains)
    panel.set_aspect("auto")
    return panel


def _draw_sphere(panel: Axes, gains: FloatArray) -> None:
    best = gains.max(axis=0)
    down, across = 90 / (len(best) - 1), 180 / best.shape[1]  # half a cell
    extent = (-180 - across, 180 + across, 180 + down, -down)
    _draw_decibels(panel, np.hstack([best, best[:, :1]]), "Gain [dBi]", extent=extent)
    halo = {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    for beam, (theta, phi) in enumerate(map(peak_deg, gains) if len(gains) <= _MOST_NUMBERS else ()):
        panel.text(phi, theta, str(beam) if len(gains) > 1 else "peak", fontsize=6, ha="center", va="center", bbox=halo)
    panel.set(xticks=range(-180, 181, 90), yticks=range(0, 181, 45), xlim=(-180, 180), ylim=(180, 0))
    label_axes(panel, "φ, from +x [°]", "θ, from +z [°]")


def _draw_cuts(panel: Axes, gains: FloatArray) -> None:
    _draw_decibels(panel, gains / gains.max(), "Power below the highest [dB]", origin="lower")
    panel.plot(gains.argmax(axis=1), np.arange(len(gains)), ".", color="#D55E00", markersize=2, label="peak")
    panel.locator_params(integer=True)
    label_axes(panel, "Angle, as the number of its column", "Beam")


def _draw_decibels(panel: Axes, gains: FloatArray, label: str, **placing: Any) -> None:
    decibels = 10 * np.log10(np.maximum(gains / gains.max(), 10 ** (-_RANGE_DB / 10)) * gains.max())
    draw_scale(panel, panel.imshow(decibels, "viridis", interpolation="nearest", **placing), label)
