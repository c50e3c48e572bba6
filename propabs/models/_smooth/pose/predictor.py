"""Scores and lists for users with a pose, without one, or both."""

from collections.abc import Iterator

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._ranking import chunks
from propabs.models._smooth import constants
from propabs.models._smooth.pose.cases import Cases
from propabs.models._smooth.pose.handsets import Antenna, Handsets
from propabs.models._smooth.predictor import Predictor


class PosePredictor:
    """`regions` scores the transmit beams. `rx_pattern` need not be that of the handset that was heard."""

    def __init__(self, handsets: Handsets, regions: Predictor, rx_pattern: FloatArray | None) -> None:
        self.handsets, self._regions = handsets, regions
        self.antenna = Antenna.learned(handsets.gains) if rx_pattern is None else Antenna.measured(rx_pattern)
        self._rx = self.antenna.table.shape[2]

    def scores(self, users: Users) -> FloatArray:
        scores = np.empty((len(users), self.handsets.beams.tx * self._rx), np.float32)
        for rows, cases, of_regions in self._parts(users):
            scores[rows] = cases.scores(of_regions)
        return scores

    def lists(self, users: Users, k: int) -> tuple[IntArray, FloatArray]:
        lists, gains = np.empty((len(users), k), np.int64), np.empty((len(users), k), np.float32)
        for rows, cases, of_regions in self._parts(users):
            lists[rows], gains[rows] = cases.lists(of_regions, k)
        return lists, gains

    def _parts(self, users: Users) -> Iterator[tuple[IntArray, Cases, FloatArray]]:
        pose = np.full((len(users), 3), np.nan) if users.orientation_deg is None else users.orientation_deg
        width = self._rx * (self.handsets.beams.tx + constants.NEIGHBOURS * constants.WAVES * constants.DRAWS)
        for is_known in (True, False):
            alike = np.flatnonzero(np.isnan(pose[:, 0]) != is_known)
            for part in chunks(len(alike), width * (1 if is_known else constants.POSES)):
                rows = alike[part]
                cases = self.handsets.cases(self.antenna, users.positions[rows], pose[rows] if is_known else None)
                yield rows, cases, cases.of_regions(self._regions.scores(users.positions[rows]))
