"""The gain of one antenna element. Its frame is a chamber's, and Sionna's: boresight along +x, and z up."""

from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._spelling import did_you_mean
from propabs._types import FloatArray
from propabs.radio._antenna_files import SUFFIXES
from propabs.radio._element_files import ElementFrame

ELEMENTS = ("isotropic", "tr38901")

# 3GPP TR 38.901, table 7.3-1
_PEAK_DBI = 8.0
_BEAMWIDTH = np.radians(65.0)
_FRONT_TO_BACK_DB = 30.0


def tr38901_gain(directions: FloatArray) -> FloatArray:
    """The linear power gain towards unit vectors, from shape (..., 3) to (...)."""
    elevation, azimuth = np.arcsin(directions[..., 2].clip(-1, 1)), np.arctan2(directions[..., 1], directions[..., 0])
    loss_db = np.minimum(12 * (elevation**2 + azimuth**2) / _BEAMWIDTH**2, _FRONT_TO_BACK_DB)
    return 10 ** ((_PEAK_DBI - loss_db) / 10)


def check_element(element: object, frame: object) -> None:
    if element not in ELEMENTS and not (isinstance(element, str) and Path(element).suffix.lower() in SUFFIXES):
        raise PropabsError(
            f"element must be isotropic, tr38901 or a file of gains (.npy, .mat or .csv), not {element!r}."
            + did_you_mean(element, ELEMENTS)
        )
    if frame is not None:
        ElementFrame.parse(frame)
        if element in ELEMENTS:
            raise PropabsError(f"element_frame must be left out with the element {element}: it describes a file.")
