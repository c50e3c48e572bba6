"""What the strong rivals learn from: the position as each mast sees it, and each mast as the handset sees it."""

from dataclasses import dataclass

import numpy as np

from propabs._pose import pattern_gains, rotations
from propabs._records import Beams
from propabs._types import FloatArray, IntArray

Features = dict[str, FloatArray]
"""Groups of columns by name, each of shape (n, columns)."""

_NEAR_FIELD_M = 5.0  # keeps the logarithm of the range finite under the mast


def as_table(features: Features) -> FloatArray:
    return np.hstack(list(features.values()))


def standardisation(table: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's mean, and one over its standard deviation, without NaN. A constant column is scaled to 0."""
    known = np.ma.masked_invalid(table)
    varies, spread = np.ma.filled(known.max(axis=0) > known.min(axis=0), False), np.ma.filled(known.std(axis=0), 0)
    return np.ma.filled(known.mean(axis=0), 0), np.divide(1, spread, np.zeros(len(spread)), where=varies & (spread > 0))


@dataclass(frozen=True)
class Site:
    """The masts and the handset.

    Attributes:
        masts: [m], shape (masts, 2 or 3); none if they are not known. A mast's sectors count once.
        mast_of_beam: Each transmit beam's mast, shape (tx,).
        rx_pattern: As in `Beams`.
        height: Of users who come without one [m].
    """

    masts: FloatArray
    mast_of_beam: IntArray
    rx_pattern: FloatArray | None
    height: float | None

    @classmethod
    def of(cls, beams: Beams, height: float | None) -> "Site":
        if beams.stations is None:
            return cls(np.empty((0, 2)), np.zeros(beams.tx, int), beams.rx_pattern, height)
        masts, mast = np.unique(beams.stations, axis=0, return_inverse=True)
        return cls(masts, np.repeat(mast.ravel(), beams.tx // len(beams.stations)), beams.rx_pattern, height)

    @property
    def beams_by_mast(self) -> list[IntArray]:
        return [np.flatnonzero(self.mast_of_beam == mast) for mast in range(max(len(self.masts), 1))]

    def position_features(self, points: FloatArray) -> Features:
        """The coordinates and, from each mast, the azimuth, its cosine and sine, and the log range."""
        if not len(self.masts):
            return {"ground": points[:, :2], "height": points[:, 2:]}
        x, y = points[:, :1] - self.masts[:, 0], points[:, 1:2] - self.masts[:, 1]
        azimuth = np.arctan2(y, x)
        return {
            "ground": np.column_stack([x[:, 0], y[:, 0]]),
            "height": points[:, 2:],
            "azimuth": azimuth,
            "bearing": np.hstack([np.cos(azimuth), np.sin(azimuth)]),
            "log_range": np.log(np.hypot(x, y) + _NEAR_FIELD_M),
        }

    def transmit_features(self, points: FloatArray, pose: FloatArray) -> Features:
        """For the choice of the transmit beam, where the pose only decides how well each mast is heard."""
        features, turn = self.position_features(points), rotations(pose)
        towards = [self._towards(points, turn, mast) for mast in range(len(self.masts))]
        if not towards:
            return features
        if self.rx_pattern is None:
            return features | {"exposure": np.hstack(towards)}
        return features | {"exposure": np.column_stack([self._amplitudes(each).max(axis=1) for each in towards])}

    def receive_features(self, points: FloatArray, pose: FloatArray, mast: int) -> Features:
        """For the choice of the receive beam that hears `mast` best."""
        turn = rotations(pose)
        features = self.position_features(points) | {"axes": turn.reshape(-1, 9)}
        if len(self.masts):
            features["towards"] = self._towards(points, turn, mast)
        if len(self.masts) and self.rx_pattern is not None:
            features["gains"] = self._amplitudes(features["towards"])
        if len(self.masts) > 1:
            features["mast"] = np.tile(np.eye(len(self.masts))[mast], (len(points), 1))
        return features

    def _towards(self, points: FloatArray, turn: FloatArray, mast: int) -> FloatArray:
        """The unit vector to a mast in the handset's frame. Where a height is missing, the mast is on the horizon."""
        offset = np.zeros((len(points), 3))
        offset[:, :2] = self.masts[mast, :2] - points[:, :2]
        if self.masts.shape[1] == 3 and self.height is not None:
            offset[:, 2] = self.masts[mast, 2] - (points[:, 2] if points.shape[1] == 3 else self.height)
        return np.einsum("nwh,nw->nh", turn, offset / (np.linalg.norm(offset, axis=1, keepdims=True) + 1e-9))

    def _amplitudes(self, directions: FloatArray) -> FloatArray:
        """Each receive beam's field gain, from 0 to 1. In decibels the nulls would outweigh the lobes."""
        assert self.rx_pattern is not None
        return np.sqrt(pattern_gains(self.rx_pattern, directions) / self.rx_pattern.max())
