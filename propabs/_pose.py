"""A handset's own frame: its pose as a rotation, and its beams' gains in that frame."""

from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray, as_real

POSE_COLUMNS = ("yaw", "pitch", "roll")
FLOOR_QUANTILE = 0.03  # of a beam's powers, taken for its noise floor; its very least is an accident of the noise
_SAME_ANGLE_DEG = 1.0  # each of two columns may be rounded to whole degrees


def rotations(orientation_deg: FloatArray) -> FloatArray:
    """For yaw, pitch and roll, shape (..., 3): the matrices that take the handset's frame to the world's."""
    angles = np.radians(np.moveaxis(np.asarray(orientation_deg, float), -1, 0))
    (ca, cb, cc), (sa, sb, sc) = np.cos(angles), np.sin(angles)
    rows = [
        [ca * cb, ca * sb * sc - sa * cc, ca * sb * cc + sa * sc],
        [sa * cb, sa * sb * sc + ca * cc, sa * sb * cc - ca * sc],
        [-sb, cb * sc, cb * cc],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def pattern_directions(n_theta: int, n_phi: int) -> FloatArray:
    """The unit vectors at which an `rx_pattern` is sampled, shape (n_theta, n_phi, 3)."""
    theta, phi = np.linspace(0, np.pi, n_theta)[:, None], np.linspace(-np.pi, np.pi, n_phi, endpoint=False)
    return np.stack(np.broadcast_arrays(np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)), -1)


def pattern_gains(pattern: FloatArray, directions: FloatArray) -> FloatArray:
    """An `rx_pattern`, interpolated at unit vectors in the handset's frame: from shape (..., 3) to (..., beams)."""
    _, n_theta, n_phi = pattern.shape
    row = np.arccos(directions[..., 2].clip(-1, 1)) * (n_theta - 1) / np.pi
    column = (np.arctan2(directions[..., 1], directions[..., 0]) / (2 * np.pi) + 0.5) * n_phi
    top, left = np.minimum(row.astype(int), n_theta - 2), column.astype(int)
    down, right, gains = (row - top)[..., None], (column - left)[..., None], np.moveaxis(pattern, 0, -1)
    upper, lower = (
        gains[each, left % n_phi] * (1 - right) + gains[each, (left + 1) % n_phi] * right for each in (top, top + 1)
    )
    return upper * (1 - down) + lower * down


def check_orientation(orientation_deg: Any, count: int) -> FloatArray:
    """A row that holds a NaN stands for a pose that is not known, and becomes all NaN."""
    array = as_real(orientation_deg, "orientation_deg").astype(np.float64)
    if array.shape != (count, 3) or np.isinf(array).any():
        raise PropabsError(
            f"orientation_deg must hold a finite yaw, pitch and roll for each position, shape ({count}, 3), not "
            f"{array.shape}. Give 0 for an angle that never changes, and NaN for a pose that is not known."
        )
    array[np.isnan(array).any(axis=1)] = np.nan
    return array


def check_pattern(rx_pattern: Any, rx_beams: int | None = None) -> FloatArray:
    array = as_real(rx_pattern, "rx_pattern")
    if array.ndim != 3 or len(array) != (rx_beams or len(array) or 1) or min(array.shape[1:]) < 2:
        raise PropabsError(
            f"rx_pattern must have shape ({rx_beams or 'receive beams'}, n_theta, n_phi), not {array.shape}: "
            "a table over theta and phi for each receive beam of num_beams."
        )
    if not (np.isfinite(array).all() and array.min() >= 0 and array.max() > 0):
        raise PropabsError("rx_pattern must hold linear, finite power gains. Convert dB with 10 ** (dB / 10).")
    return array


def yaw_of_heading(heading_deg: FloatArray) -> FloatArray:
    """A compass heading counts clockwise from north (+y); yaw counts anticlockwise from east (+x), from -180."""
    with np.errstate(invalid="ignore"):
        return (270 - heading_deg) % 360 - 180


def heading_is_yaw(heading_deg: FloatArray, yaw_deg: FloatArray) -> bool:
    """Whether the two say the same wherever both are known."""
    with np.errstate(invalid="ignore"):
        return not (np.abs((yaw_of_heading(heading_deg) - yaw_deg + 180) % 360 - 180) > _SAME_ANGLE_DEG).any()


def may_be_radians(angles: FloatArray) -> bool:
    """Whether all lie within one turn in radians, and some have a fraction."""
    known = angles[np.isfinite(angles)]
    return bool((np.abs(known) < 2 * np.pi + 0.02).all() and (known % 1).any())


def above_floor(tx_pattern: FloatArray) -> FloatArray:
    """A measured pattern, shape (beams, directions), less each beam's noise floor."""
    return np.maximum(tx_pattern - np.quantile(tx_pattern, FLOOR_QUANTILE, axis=1, keepdims=True), 0)


def check_tx_pattern(tx_pattern: Any, tx_beams: int) -> FloatArray:
    pattern = as_real(tx_pattern, "tx_pattern").astype(float, copy=False)
    if pattern.ndim != 2 or len(pattern) != tx_beams or pattern.shape[1] < 2:
        fix = " Transpose it." if pattern.shape[1:] == (tx_beams,) else ""
        raise PropabsError(
            f"tx_pattern must have a row for each of the {tx_beams} transmit beams and a column for each direction, "
            f"not the shape {pattern.shape}.{fix}"
        )
    if not (np.isfinite(pattern).all() and pattern.min() >= 0 and np.ptp(pattern, axis=1).any()):
        raise PropabsError(
            "tx_pattern must hold linear gains that are finite, not negative, and differ between directions. "
            "Convert dB with 10 ** (dB / 10)."
        )
    return pattern
