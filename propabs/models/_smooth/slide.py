"""Sharing between neighbouring beams, for a fan of beams that a user crosses one after another.

The tables then hold transmit beams relative to a trend, so that one component can serve a long stretch of road.
They are twice as wide as the codebook: entry `tx + b - trend` stands for beam b of tx.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander

from propabs._types import FloatArray, IntArray
from propabs.models._smooth.evidence import Reading, Sweeps
from propabs.models._smooth.frame import Frame

_DEGREE = 3
_FEWEST_BEAMS = 16
_FEWEST_SAMPLES = 30
_LEAST_GAIN = 2.0  # how many times more the beams must vary than their deviations from the trend
_PRIOR_WINS = 2.0


@dataclass(frozen=True)
class Slide:
    """The trend is a polynomial of a bearing: the azimuth from `origin` or, if not `polar`, the distance along a road.

    Attributes:
        origin, heading: (x, y) [m], and the direction in which the bearing is 0 (`polar`) or grows.
        span: The bearing's range in the data. Beyond it the trend stays level.
        trend: Coefficients, lowest first, of the transmit beam.
        favour: How much more often each transmit beam wins than it would without this factor.
    """

    polar: Any
    origin: FloatArray
    heading: FloatArray
    span: FloatArray
    trend: FloatArray
    favour: FloatArray

    def check(self, num_beams: tuple[int, int]) -> None:
        arrays = self.origin, self.heading, self.span, self.trend, self.favour
        shapes = [(2,), (2,), (2,), (_DEGREE + 1,), num_beams[:1]]
        if [array.shape for array in arrays] != shapes or not self.favour.min() > 0:
            raise ValueError("the trend does not fit the codebook")

    def shifts(self, positions: FloatArray) -> FloatArray:
        """The trend's transmit beam, not rounded."""
        bearing = np.clip(_bearing(positions, self.polar, self.origin, self.heading), *self.span)
        return np.fmin(np.fmax(polyval(bearing, self.trend), 0), len(self.favour) - 1)

    def outgrown_by(self, positions: FloatArray) -> bool:
        """Whether a tenth of the users lie clearly beyond the stretch that the trend was fitted on."""
        offset = np.abs(_bearing(positions, self.polar, self.origin, self.heading) - self.span.mean())
        return bool((offset > 0.53 * np.ptp(self.span)).mean() > 0.1)

    def relative(self, sweeps: Sweeps, labels: FloatArray, rx_beams: int) -> tuple[IntArray, FloatArray]:
        """The strongest pairs and their labels, moved back by the trend. Each is shared between two neighbours."""
        half, shift = sweeps.pairs.shape[1] // 2, self.shifts(sweeps.positions)[:, None, None]
        tx, rx = np.divmod(sweeps.pairs[:, :half, None], rx_beams)
        tx = len(self.favour) + tx - np.floor(shift).astype(np.int32) - [0, 1]
        # Pooling a stretch of road blurs the labels, so they start sharper.
        shared = labels[:, :half, None] ** 2 * np.abs([1, 0] - shift % 1)
        pairs = (tx * rx_beams + rx).astype(np.int32)
        return pairs.reshape(len(tx), -1), shared.astype(np.float32).reshape(len(tx), -1)


def learn_slide(
    sweeps: Sweeps, reading: Reading, station: FloatArray | None, num_beams: tuple[int, int]
) -> Slide | None:
    """A robust fit of the trend, or None where the best beams do not follow one."""
    if num_beams[0] < _FEWEST_BEAMS or len(sweeps) < _FEWEST_SAMPLES:
        return None
    places, beams, trust = sweeps.positions[:, :2], sweeps.pairs[:, 0] // num_beams[1], reading.trust(sweeps)
    road = road_frame(places)
    origin, heading = (road.origin, road.axes[0, :2]) if station is None else (station[:2], road.origin - station[:2])
    bearing = _bearing(places, station is not None, origin, heading)
    basis, weight = polyvander(bearing, _DEGREE), trust
    for _ in range(6):
        trend = np.linalg.lstsq(basis * np.sqrt(weight)[:, None], beams * np.sqrt(weight))[0]
        miss = beams - basis @ trend
        scale = 1.5 * np.median(np.abs(miss)) + 0.3
        weight = trust / (4 + (miss / scale) ** 2)
    if np.subtract(*np.quantile(beams, [0.75, 0.25])) < _LEAST_GAIN * max(1, np.quantile(np.abs(miss), 0.8)):
        return None
    expected = (1 + ((np.arange(num_beams[0]) - (beams - miss)[:, None]) / scale) ** 2 / 4) ** -2.5
    span = np.array([bearing.min(), bearing.max()])
    return Slide(station is not None, origin, heading, span, trend, fit_favour(expected, beams, trust))


def fit_favour(expected: FloatArray, beams: IntArray, trust: FloatArray) -> FloatArray:
    """Factors on the chances `expected`, shape (n, beams), with which each beam is expected as often as it wins."""
    wins, favour = np.bincount(beams, trust, expected.shape[1]), np.ones(expected.shape[1])
    for _ in range(8):
        favour = (wins + _PRIOR_WINS) / (trust / (expected @ favour) @ expected + _PRIOR_WINS)
    return favour


def road_frame(positions: FloatArray) -> Frame:
    """Along and across the users' main direction, each in units of their spread."""
    spread, axes = np.linalg.eigh(np.cov(positions[:, :2].T))
    scaled = axes / np.sqrt(spread + 1e-4 * spread[1] + 1e-12)
    return Frame(False, np.median(positions, axis=0), np.pad(scaled.T[::-1], (0, 1)))


def _bearing(positions: FloatArray, polar: bool, origin: FloatArray, heading: FloatArray) -> FloatArray:
    x, y = (positions[:, :2] - origin).T
    along = x * heading[0] + y * heading[1]
    return np.arctan2(y * heading[0] - x * heading[1], along) if polar else along
