"""The rival for a road and a handful of sweeps."""

from typing import Any, Self

import numpy as np

from propabs._types import FloatArray, IntArray


class StraightLine:
    """Least squares from the azimuth at the mast to the best beam or, with `to_centre`, to the centre of power."""

    def __init__(self, num_beams: tuple[int, int], bs_position: Any, to_centre: bool = False) -> None:
        self.num_beams, self.bs_position, self.to_centre = num_beams, bs_position, to_centre

    def fit(self, positions: FloatArray, beams: IntArray, power: FloatArray) -> Self:
        above_floor = np.maximum(power - np.median(power, axis=1, keepdims=True), 0) ** 2
        centres = above_floor @ np.arange(power.shape[1]) / above_floor.sum(axis=1)
        self._ahead = self._offsets(positions).mean()
        self._line = np.polyfit(self._azimuths(positions), centres if self.to_centre else beams, 1)
        return self

    def rank_beams(self, positions: FloatArray, k: int) -> IntArray:
        places = np.polyval(self._line, self._azimuths(positions))
        return np.argsort(np.abs(np.arange(self.num_beams[0]) - places[:, None]), axis=1)[:, :k]

    def _offsets(self, positions: FloatArray) -> Any:
        return (positions[:, :2] - np.asarray(self.bs_position)[:2]) @ [1, 1j]

    def _azimuths(self, positions: FloatArray) -> FloatArray:
        return np.angle(self._offsets(positions) / self._ahead)
