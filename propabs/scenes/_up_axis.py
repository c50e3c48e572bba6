"""Scenes with y up, as Blender's exporters, glTF and game engines write them by default."""

import numpy as np

from propabs._types import FloatArray

# A quarter turn about x: (x, y, z) becomes (x, -z, y).
Y_UP_TO_Z_UP = np.array([[1.0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
_STOREY_M = (2.0, 5.0)
_LOWEST_SHARE = 0.05  # of the scene's height: the ground, kerbs and the feet of buildings lie within it
_WHOLE = 0.9


def seems_y_up(vertices: FloatArray) -> bool:
    """Whether the scene stands on a plane of constant y, or is spread along one, and not so for z."""
    length, height, width = np.ptp(vertices, axis=0)  # if y is up
    is_flat = 1.5 * height < min(length, width)
    if _base_share(vertices, up=2) >= _WHOLE:  # a room stands on any of its sides, so only its size tells
        return bool(is_flat and _STOREY_M[0] <= height <= _STOREY_M[1])
    # The edge of a sloping ground with z up spans the scene too, but such a scene is long in y.
    return bool(is_flat or (_base_share(vertices, up=1) >= _WHOLE and height < 2 * width))


def _base_share(vertices: FloatArray, up: int) -> float:
    """How much of the scene's outline, seen along the axis `up`, its lowest vertices span."""
    heights, plan = vertices[:, up], np.delete(vertices, up, axis=1)
    base = plan[heights <= heights.min() + _LOWEST_SHARE * np.ptp(heights)]
    outline = np.ptp(plan, axis=0).prod()
    return float(np.ptp(base, axis=0).prod() / outline) if outline else 1.0
