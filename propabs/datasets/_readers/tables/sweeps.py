"""Which rows of a long log belong to one beam sweep, and whether a log is long at all.

A stop is the set of rows with the same drive, time and place. In a long log, the beam changes from each row of a stop
to the next. In a log of the serving beam, a stop has one row, or the user stands still and the beam mostly stays.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from propabs._types import BoolArray, FloatArray, IntArray

SAME_USER_M = 5.0  # rows of one time that lie further apart are different users
_ON_THE_SPOT_M = 0.5  # a vehicle at 90 km/h, in the 20 ms between two bursts
_TRACK_STEP = 0.05  # of the extent of all positions; scattered users lie ten times as far apart
METRES_PER_DEGREE = 111_000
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
            sure, possible = (0.5, 1 - _NEARLY_ALL) if timed else (_MOST, 0.5)
            return True if several >= sure and (timed or self.stop[-1]) else None if several > possible else False
        if (np.diff(self.beam) == 0)[self.follows].mean() >= _STAYS:
            # Unless each measurement is listed twice, or for several cells.
            return None if self.stop[-1] and self.share_with(3) >= _NEARLY_ALL else False
        if self.stop[-1] and self.share_with(3) >= _MOST:  # a serving beam may well swing between two
            return True
        return None if several > 0.5 else False

    def count_up(self) -> bool:
        """Whether there are several stops, and they run through at least three beams in rising order."""
        rising = (np.diff(self.beam) > 0)[self.follows & (self.repeat[1:] == 0)]
        return bool(self.stop[-1] and self.share_with(3) >= _MOST and rising.mean() >= _MOST)

    def never_repeat(self) -> bool:
        """Whether there are several stops with at least three beams, and no beam comes twice, as a best beam would."""
        return bool(self.stop[-1] and self.share_with(3) >= _MOST and not self.repeat.any())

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
        near = steps_m(positions[stops.order], degrees)[stops.follows] < SAME_USER_M
        if near.mean() >= _NEARLY_ALL and (stops.repeat == 0).mean() >= _NEARLY_ALL:
            return stops
    return Stops.of(codes(*shared, *positions.T), beams)


def find_cycles(beams: IntArray, power: FloatArray) -> tuple[Stops, str]:
    """Where each measurement has a time and a place of its own: the longer of two kinds of runs, and their name."""
    restarts = {"rising beam numbers": np.diff(beams) <= 0, "falling powers": np.diff(power) > 0}
    runs = {
        name: Stops(np.arange(len(beams)), np.concatenate([[0], np.cumsum(breaks)]), beams)
        for name, breaks in restarts.items()
    }
    name = min((name for name in runs if not runs[name].repeat.any()), key=lambda name: runs[name].stop[-1])
    return runs[name], f"runs of {name}"


def cycles_on_the_spot(positions: FloatArray, rows: IntArray, degrees: bool, beams: IntArray) -> bool:
    """Whether the beams come round again and again, faster than any user's best beam could."""
    rising, changing = beams[1:] > beams[:-1], beams[1:] != beams[:-1]
    if rising.all() or changing.mean() < 0.6:
        return False
    step = np.median(steps_m(positions[rows], degrees)[changing])
    if rising.mean() >= 0.6:  # labels in random order rise half of the time at most
        return bool(step < _ON_THE_SPOT_M or (step < SAME_USER_M and _repeats_one_cycle(beams)))
    # In another order, such as the strongest first. Unlike scattered users, the rows follow a track.
    extent = steps_m(np.stack([positions[rows].min(axis=0), positions[rows].max(axis=0)]), degrees)[0]
    several = (beams[2:] != beams[:-2]).mean() >= _MOST if len(beams) > 2 else False
    return bool(changing.mean() >= _MOST and several and 0 < step < min(_ON_THE_SPOT_M, _TRACK_STEP * extent))


def alternate_on_the_spot(positions: FloatArray, degrees: bool, stations: IntArray) -> bool:
    """Whether the cell changes in most steps, faster than a user could be handed over."""
    changing = np.diff(stations) != 0
    return bool(changing.sum() > len(changing) / 2 and np.median(steps_m(positions, degrees)[changing]) < SAME_USER_M)


def _repeats_one_cycle(beams: IntArray) -> bool:
    length = len(np.unique(beams))
    return bool(length > 2 and len(beams) >= 3 * length and (beams[length:] == beams[:-length]).mean() >= _NEARLY_ALL)


def steps_m(positions: FloatArray, degrees: bool) -> FloatArray:
    return np.abs(np.diff(positions[:, :2], axis=0)).max(axis=1) * (METRES_PER_DEGREE if degrees else 1)
