"""The gain of one antenna element. Its frame is a chamber's, and Sionna's: boresight along +x, and z up."""

from pathlib import Path

import numpy as np

from propabs._archive import read_arrays
from propabs._errors import PropabsError
from propabs._pose import pattern_directions
from propabs._spelling import did_you_mean
from propabs._types import FloatArray

ELEMENTS = ("isotropic", "tr38901")

# 3GPP TR 38.901, table 7.3-1
_PEAK_DBI = 8.0
_BEAMWIDTH = np.radians(65.0)
_FRONT_TO_BACK_DB = 30.0

_MOST_MEAN_GAIN = 2.0  # a passive element has at most 1; the rest is room for a coarse grid and a chamber's errors


def tr38901_gain(directions: FloatArray) -> FloatArray:
    """The linear power gain towards unit vectors, from shape (..., 3) to (...)."""
    elevation, azimuth = np.arcsin(directions[..., 2].clip(-1, 1)), np.arctan2(directions[..., 1], directions[..., 0])
    loss_db = np.minimum(12 * (elevation**2 + azimuth**2) / _BEAMWIDTH**2, _FRONT_TO_BACK_DB)
    return 10 ** ((_PEAK_DBI - loss_db) / 10)


def check_element(element: object) -> None:
    if element not in ELEMENTS and not (isinstance(element, str) and Path(element).suffix.lower() in (".npy", ".npz")):
        raise PropabsError(
            f"element must be isotropic, tr38901 or an .npy file of gains, not {element!r}."
            + did_you_mean(element, ELEMENTS)
        )


def read_element(path: str) -> FloatArray:
    """Measured linear power gains, shape (n_theta, n_phi), on the grid of an `rx_pattern`."""
    arrays = list(read_arrays(path, "element pattern (.npy)").values())
    if len(arrays) != 1 or arrays[0].dtype.kind not in "iuf" or arrays[0].ndim != 2 or min(arrays[0].shape) < 3:
        raise PropabsError(
            f"{path} must hold one real array of shape (n_theta, n_phi), at least 3 x 3: power gains for theta from 0 "
            "to 180 degrees, and phi from -180 up to 180. Of a complex field, save abs(field) ** 2."
        )
    gains = arrays[0].astype(np.float64)
    if not (np.isfinite(gains).all() and gains.min() >= 0 and gains.max() > 0):
        raise PropabsError(f"{path} must hold linear, finite power gains. Convert dBi with 10 ** (dBi / 10).")
    mean = np.average(gains, weights=np.hypot(*np.moveaxis(pattern_directions(*gains.shape), -1, 0)[:2]))
    if mean > _MOST_MEAN_GAIN:
        raise PropabsError(
            f"{path} has a mean gain of {mean:.3g} over the sphere, so it would send more power than it is fed. "
            "Save linear gains over an isotropic antenna, with a row for each theta."
        )
    return gains
