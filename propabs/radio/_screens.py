"""What a flat screen takes from a path: knife-edge diffraction, in the manner of TR 38.901's blockage model B."""

import numpy as np

from propabs._types import FloatArray


def edge_term(cover: FloatArray, near: FloatArray, far: FloatArray, wavelength: float) -> FloatArray:
    """One edge's part of the field that a screen stops, from -1/2 to 1/2. All lengths are in metres.

    Args:
        cover: How far the screen reaches past the ray towards this edge; negative where the ray passes beyond it.
        near, far: From the edge to the handset and to the wave's source, along the ray.
    """
    square = cover * cover
    # How much longer the way over the edge is, in a form that keeps its digits.
    excess = square / (np.sqrt(near * near + square) + near) + square / (np.sqrt(far * far + square) + far)
    return np.asarray(np.arctan(np.copysign(np.sqrt(excess * (np.pi**3 / 4 / wavelength)), cover)) / np.pi)


def screen_loss_db(
    ahead: FloatArray,
    aside: FloatArray,
    rise: FloatArray,
    length: FloatArray,
    width: float,
    heights: tuple[float, float],
    wavelength: float,
) -> FloatArray:
    """The loss behind an upright screen that faces the path. All lengths are in metres.

    Args:
        ahead, aside: Its centre on the map, from the handset: towards the arriving wave, and across that.
        rise: The sine of the wave's angle above the horizon.
        length: Of the whole path. A reflected wave comes from an image of the mast, as far away.
        heights: Of its lower and its upper edge, above the handset.
    """
    flat = np.maximum(np.sqrt(1 - rise * rise), 1e-3)

    def term(cover: FloatArray, near: FloatArray) -> FloatArray:
        return edge_term(cover, np.maximum(near, wavelength), np.maximum(length - near, wavelength), wavelength)

    across = term(width / 2 - aside, ahead / flat) + term(width / 2 + aside, ahead / flat)
    below = term(ahead * rise - heights[0] * flat, ahead * flat + heights[0] * rise)
    above = term(heights[1] * flat - ahead * rise, ahead * flat + heights[1] * rise)
    return np.asarray(-20 * np.log10(1 - across * (below + above)))
