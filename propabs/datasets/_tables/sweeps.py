"""Which rows of a long log belong to one beam sweep, and whether a log is long at all.

A stop is the set of rows with the same drive, time and place. In a long log, the beam changes from each row of a stop
to the next. In a log of the serving beam, a stop has one row, or the user stands still and the beam mostly stays.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from propabs._types import BoolArray, FloatArray, IntArray

_SAME_USER_M = 5.0  # rows of one time that lie further apart are different users
_METRES_PER_DEGREE = 111_000
_MOST = 0.8  # of the rows; a long log may hold some sweeps that found one beam only
_NEARLY_ALL = 0.95
_STAYS = 0.3  # a beam that stays so often from row to row is a serving beam


def codes(*columns: FloatArray | IntArray) -> IntArray:
    """Equal for rows that are equal in all columns, and numbered in order of appearance."""
    import pandas

    joined = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, values = pandas.factorize(column, use_na_sentinel=False)
        joined = pandas.factorize(joined * len(values) + own)[0]
    return joined


@dataclass(frozen=True)
class Stops:
    """Rows sorted by stop, and within a stop as in the file. `order` gives their indices before sorting."""

    order: IntArray
    stop: IntArray
    beam: IntArray

    @classmethod
    def of(cls, stop: IntArray, beam: IntArray) -> "Stops":
        order = np.argsort(stop, kind="stable")
        return cls(order, stop[order], beam[order])

    @cached_property
    def follows(self) -> BoolArray:
        """For each row but the first: whether it has the stop of the row before."""
        return np.diff(self.stop) == 0

    @cached_property
    def repeat(self) -> IntArray:
        """How often each row's beam came before at its stop."""
        same = codes(self.stop, self.beam)
        order, counts = np.argsort(same, kind="stable"), np.bincount(same)
        repeat = np.empty(len(same), np.int64)
        repeat[order] = np.arange(len(same)) - np.repeat(np.cumsum(counts) - counts, counts)
        return repeat

    def share_with(self, beams: int) -> float:
        """Of the rows, those at a stop with at least so many different beams."""
        return float((np.bincount(self.stop, self.repeat == 0)[self.stop] >= beams).mean())

    def are_sweeps(self, timed: bool) -> bool | None:
        """None where the rows do not tell."""
        if not self.follows.any() or not (several := self.share_with(2)):
            return False
        if not self.repeat.any():
            return True if timed or several >= _MOST else None if several > 0.5 else False
        if (np.diff(self.beam) == 0)[self.follows].mean() >= _STAYS:
            # Unless each measurement is listed twice, or for several cells.
            return None if self.stop[-1] and self.share_with(3) >= _NEARLY_ALL else False
        return True if several >= _MOST else None if timed or several > 0.5 else False

    def count_up(self) -> bool:
        """Whether there are several stops, and they run through at least three beams in rising order."""
        rising = (np.diff(self.beam) > 0)[self.follows & (self.repeat[1:] == 0)]
        return bool(self.stop[-1] and self.share_with(3) >= _MOST and rising.mean() >= _MOST)

    def sweeps(self, power: FloatArray) -> tuple[IntArray, bool]:
        """Each row's sweep, where a stop may hold several; and whether the rows' order bears that division out."""
        by_repeat = codes(self.stop, self.repeat)
        sizes = np.bincount(by_repeat)[by_repeat]
        if (np.diff(sizes) == 0)[self.follows].all():
            return by_repeat, True
        # Sweeps that found different beams: a new one starts where the numbers fall, or where the power rises.
        for breaks in (np.diff(self.beam) <= 0, np.diff(power) > 0):
            sweep = np.concatenate([[0], np.cumsum(breaks | ~self.follows)])
            distinct = codes(sweep, self.beam).max() == len(sweep) - 1
            if distinct and by_repeat.max() >= _MOST * sweep[-1] and np.bincount(sweep)[sweep].min() > 1:
                return sweep, True
        return by_repeat, False


def find_stops(
    positions: FloatArray, degrees: bool, groups: FloatArray | None, times: IntArray | None, beams: IntArray
) -> Stops:
    """Rows of one time form a stop also where the position creeps on during the sweep."""
    shared = [column for column in (groups, times) if column is not None]
    if times is not None:
        stops = Stops.of(codes(*shared), beams)
        if not stops.follows.any():
            return stops
        steps = np.abs(np.diff(positions[stops.order, :2], axis=0))[stops.follows]
        if not stops.repeat.any() and steps.max() * (_METRES_PER_DEGREE if degrees else 1) < _SAME_USER_M:
            return stops
    return Stops.of(codes(*shared, *positions.T), beams)
