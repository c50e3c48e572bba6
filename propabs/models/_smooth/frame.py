"""Stage 2. The coordinates in which beams change evenly."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants


class Frame(NamedTuple):
    """Three coordinates: azimuth, log range and height around `origin`; or, if not `polar`, x, y and height.

    Attributes:
        origin: (x, y, z) [m]
        axes: The linear map applied last, shape (3, 3). It leaves an azimuth alone, so that it still wraps.
    """

    polar: bool
    origin: FloatArray
    axes: FloatArray

    @classmethod
    def around_mast(cls, mast: FloatArray) -> "Frame":
        return cls(True, mast, np.diag([1.0, constants.RANGE_WEIGHT, 0]))

    @classmethod
    def for_masts(cls, masts: FloatArray | None, positions: FloatArray) -> "Frame":
        """The view from the stations if they all stand on one mast, else metres."""
        if masts is None or np.ptp(masts.reshape(-1, 3)[:, :2], axis=0).max() > constants.NEAR_FIELD_M:
            return cls.in_metres(positions)
        return cls.around_mast(masts[:3])

    @classmethod
    def in_metres(cls, positions: FloatArray) -> "Frame":
        return cls(False, np.median(positions, axis=0), np.diag([1.0, 1, 0]))

    @classmethod
    def along_road(cls, positions: FloatArray) -> "Frame":
        """Along and across the users' main direction, each in units of their spread."""
        spread, axes = np.linalg.eigh(np.cov(positions[:, :2].T))
        scaled = axes / np.sqrt(spread + 1e-4 * spread[1] + 1e-12)
        return cls(False, np.median(positions, axis=0), np.pad(scaled.T[::-1], (0, 1)))

    def with_height(self, positions: FloatArray) -> "Frame":
        points = self.coordinates(positions)
        spacing = np.median(self.nearest(points, points[: constants.VALIDATED], 8)[0][:, -1])
        weight = constants.HEIGHT_WEIGHT * spacing / positions[:, 2].std()
        return self._replace(axes=self.axes + np.diag([0, 0, weight + 1e-9]))

    @property
    def dimensions(self) -> int:
        return 3 if self.axes[2, 2] else 2

    @property
    def period(self) -> float:
        """Of the first coordinate. Without one, a number that no offset reaches."""
        return 2 * math.pi if self.polar else 1e30

    def coordinates(self, positions: Any, xp: Any = np) -> Any:
        """Shape (n, 3), for positions of shape (n, 3)."""
        x, y, z = (positions[:, axis] - self.origin[axis] for axis in range(3))
        if self.polar:
            x, y = xp.arctan2(y, x), xp.log(xp.sqrt(x * x + y * y) + constants.NEAR_FIELD_M)
        return xp.stack([x, y, z], axis=1) @ self.axes.T

    def unrolled(self, positions: FloatArray) -> FloatArray:
        """`coordinates` with an azimuth as a point on a circle, so that plain distances between them are right."""
        points = self.coordinates(positions)
        return np.column_stack([np.cos(points[:, 0]), np.sin(points[:, 0]), points[:, 1:]]) if self.polar else points

    @property
    def view(self) -> tuple[FloatArray, FloatArray]:
        """The `mast` and the `stretch` with which the compiled `place` gives the distances of `unrolled`."""
        if self.polar:
            return self.origin, np.diag([1, 1, self.axes[2, 2], self.axes[1, 1]])
        return np.empty(0), np.pad(self.axes, (0, 1))

    def places(self, points: FloatArray) -> FloatArray:
        """Back to (x, y) [m]."""
        first, second = np.linalg.solve(self.axes[:2, :2], points[:, :2].T)
        if self.polar:
            reach = np.maximum(np.exp(second) - constants.NEAR_FIELD_M, 0)
            first, second = reach * np.cos(first), reach * np.sin(first)
        return np.column_stack([first, second]) + self.origin[:2]

    def wrapped(self, offsets: Any, xp: Any = np) -> Any:
        """Differences of coordinates, shape (..., 3), with the azimuth's taken the short way round."""
        return offsets - xp.floor(offsets / self.period + 0.5) * np.array([self.period, 0, 0])

    def nearest(self, points: FloatArray, queries: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
        """The distances to the `count` nearest of `points`, and their indices. Both are in these coordinates."""
        box = [self.period if self.polar else 0, 0, 0]
        if self.polar:  # twice, as the remainder of a tiny negative number rounds to the period itself
            points, queries = (
                np.column_stack([part[:, 0] % box[0] % box[0], part[:, 1:]]) for part in (points, queries)
            )
        return KDTree(points, boxsize=box).query(queries, k=range(1, min(count, len(points)) + 1))
