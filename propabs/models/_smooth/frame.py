"""The coordinates in which beams change evenly, chosen from the data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from propabs._types import FloatArray, IntArray
from propabs.models._jit import jit
from propabs.models._smooth.evidence import Reading, Sweeps
from propabs.models._smooth.kernels import NEAR_FIELD_M

NO_PERIOD = 1e30
_QUERIES = 600
_RADIAL = 0.6  # what an e-fold of the range counts for, beside a radian of azimuth
_COARSE_RADIAL = 0.15
_NEIGHBOURHOODS = (8, 24)


@dataclass(frozen=True)
class Frame:
    """Three coordinates: azimuth, log range and height around `origin`; or, if not `polar`, x, y and height.

    Attributes:
        origin: (x, y, z) [m]
        axes: The linear map applied last, shape (3, 3). It leaves an azimuth alone, so that it still wraps.
    """

    polar: bool
    origin: FloatArray
    axes: FloatArray

    @property
    def period(self) -> float:
        """Of the first coordinate."""
        return 2 * math.pi if self.polar else NO_PERIOD

    def coordinates(self, positions: FloatArray) -> FloatArray:
        """Shape (n, 3), for positions of shape (n, 3)."""
        x, y, z = (positions - self.origin).T
        plain = (np.arctan2(y, x), np.log(np.hypot(x, y) + NEAR_FIELD_M), z) if self.polar else (x, y, z)
        return np.column_stack(plain) @ self.axes.T

    def places(self, points: FloatArray) -> FloatArray:
        """Back to (x, y) [m]."""
        first, second = np.linalg.solve(self.axes[:2, :2], points[:, :2].T)
        if self.polar:
            reach = np.maximum(np.exp(second) - NEAR_FIELD_M, 0)
            first, second = reach * np.cos(first), reach * np.sin(first)
        return np.column_stack([first, second]) + self.origin[:2]

    def wrapped(self, offsets: FloatArray) -> FloatArray:
        """Differences of coordinates, along axis 1, with the azimuth's taken the short way round."""
        offsets[:, 0] -= self.period * np.floor(offsets[:, 0] / self.period + 0.5)
        return offsets

    def radially_wider(self) -> "Frame":
        """The frame for coarse components: they grow along the beams, not across them."""
        return replace(self, axes=np.diag([1, _COARSE_RADIAL, self.axes[2, 2]])) if self.polar else self

    def distances(self, points: FloatArray, queries: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
        """To the `count` nearest of `points` (both in these coordinates), and their indices."""
        box = [self.period if self.polar else 0, 0, 0]
        if self.polar:
            points, queries = (
                np.column_stack([part[:, 0] % box[0] % box[0], part[:, 1:]]) for part in (points, queries)
            )
        return KDTree(points, boxsize=box).query(queries, k=range(1, min(count, len(points)) + 1))


def choose_frame(sweeps: Sweeps, reading: Reading, station: FloatArray | None) -> Frame:
    """The frame in which near samples best predict each other's labels. `sweeps` are in random order."""
    queries = np.arange(len(sweeps))[:_QUERIES]
    used, pairs = np.unique(sweeps.pairs[:, :4], return_inverse=True)
    pairs, labels, trust = pairs.reshape(len(sweeps), -1), reading.labels(sweeps)[:, :4], reading.trust(sweeps)

    def score(frame: Frame) -> tuple[float, int]:
        points = frame.coordinates(sweeps.positions)
        distance, index = frame.distances(points, points[queries], 2 * _NEIGHBOURHOODS[-1] + 1)
        others = trust[index] * (index != queries[:, None]) + 1e-12
        scores = []
        for size in _NEIGHBOURHOODS:
            width = distance[:, [min(size // 2, distance.shape[1] - 1)]] + 1e-9
            nearness = 1 / (1 + (distance / width) ** 2)
            votes = _votes(index, others * nearness * nearness * nearness, pairs, labels, len(used))
            agreement = (np.take_along_axis(votes, pairs[queries], axis=1) * labels[queries]).sum(axis=1)
            scores.append((float(trust[queries] @ (agreement / np.linalg.norm(votes, axis=1))), size))
        return max(scores)

    scored = [(score(frame), frame) for frame in _plane_frames(sweeps.positions, station)]
    best, frame = max(scored, key=lambda entry: entry[0][0])
    if np.ptp(sweeps.positions[:, 2]) > 0:
        points = frame.coordinates(sweeps.positions)
        ratio = np.median(frame.distances(points, points[queries], best[1])[0][:, -1]) / sweeps.positions[:, 2].std()
        for factor in (0.1, 0.5, 3.0):
            taller = Frame(frame.polar, frame.origin, frame.axes + np.diag([0, 0, factor * ratio]))
            scored.append((score(taller), taller))
        frame = max(scored, key=lambda entry: entry[0][0])[1]
    return frame


@jit
def _votes(index: IntArray, weight: FloatArray, pairs: IntArray, labels: FloatArray, num_pairs: int) -> FloatArray:
    votes = np.zeros((len(index), num_pairs))
    for query in range(len(index)):
        for neighbour in range(index.shape[1]):
            sample = index[query, neighbour]
            for j in range(pairs.shape[1]):
                votes[query, pairs[sample, j]] += weight[query, neighbour] * labels[sample, j]
    return votes


def _plane_frames(positions: FloatArray, station: FloatArray | None) -> Iterator[Frame]:
    """Height plays no part in these. The first is the choice where the data cannot tell."""
    if station is not None:
        yield Frame(True, station, np.diag([1.0, _RADIAL, 0]))
        return
    centre = np.median(positions, axis=0)
    yield Frame(False, centre, np.diag([1.0, 1, 0]))
    offsets = np.clip(positions[:, :2], *np.quantile(positions[:, :2], [0.01, 0.99], axis=0)) - centre[:2]
    across, along = np.linalg.eigh(offsets.T @ offsets)[1].T
    for stretch in (0.3, 3.0):
        yield Frame(False, centre, np.pad(np.array([along, stretch * across]), (0, 1)))
