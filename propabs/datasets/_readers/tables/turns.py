"""Joins the sweeps of cells that a scanner measures in turn, each with a time of its own."""

import numpy as np

from propabs._types import BoolArray, FloatArray, IntArray
from propabs.datasets._readers.tables.sweeps import SAME_USER_M, Stops, codes, steps_m

_FEWEST_TURNS = 3  # fewer changes to and fro may be a handover that was undone
_NEAR_SHARE = 0.3  # of the turns; with two cells, every other one leads on to the next place
_TRACK_STEP = 0.2  # of the extent of all positions; scattered users lie further apart than this
_NEARER = 3  # a sweep waits for the next one if that lies so many times nearer than the one before


def rounds_of_turns(
    positions: FloatArray, degrees: bool, groups: FloatArray | None, stations: IntArray, seconds: FloatArray | None
) -> IntArray | None:
    """For sweeps of one cell each, the sample that each belongs to; None if the cells do not take turns."""
    drives = np.zeros(len(stations), np.int64) if groups is None else codes(groups)
    timed = seconds is not None and np.isfinite(seconds).all()
    order = np.lexsort((seconds, drives)) if timed and seconds is not None else np.argsort(drives, kind="stable")
    rounds = _in_order(positions[order], degrees, drives[order], stations[order])
    if rounds is not None:
        return codes(rounds[order.argsort()])
    places = codes(drives, *positions.T)
    stops = Stops.of(places, stations)  # a pass for each cell, over the very same places
    cells_at = np.bincount(stops.stop, stops.repeat == 0)
    if (cells_at > 1).sum() < max(_FEWEST_TURNS, len(cells_at) / 2):
        return None
    return codes(codes(stops.stop, stops.repeat)[stops.order.argsort()])


def _in_order(positions: FloatArray, degrees: bool, drives: IntArray, stations: IntArray) -> IntArray | None:
    same_drive, steps = np.diff(drives) == 0, steps_m(positions, degrees)
    changes = (np.diff(stations) != 0) & same_drive
    turns = changes & _comes_back(stations)
    extent = steps_m(np.stack([positions.min(axis=0), positions.max(axis=0)]), degrees)[0]
    near = turns & (steps <= min(SAME_USER_M, _TRACK_STEP * extent))
    if turns.sum() < max(_FEWEST_TURNS, changes.sum() / 2) or near.sum() < _NEAR_SHARE * turns.sum():
        return None
    joins = near & ~np.append(near[1:] & (steps[:-1] > _NEARER * steps[1:]), False)
    rounds, heard = np.zeros(len(stations), np.int64), {int(stations[0])}
    for row, (station, joined) in enumerate(zip(stations[1:].tolist(), joins.tolist(), strict=True), start=1):
        if not joined or station in heard:
            rounds[row], heard = 1, set()
        heard.add(station)
    return np.cumsum(rounds)


def _comes_back(stations: IntArray) -> BoolArray:
    """For each step: whether the cell that it leaves returns, or the next was heard, within one round of the cells."""
    returns, was_heard = np.zeros((2, len(stations)), bool)
    for lag in range(2, min(len(np.unique(stations)) + 1, len(stations))):
        again = stations[lag:] == stations[:-lag]
        returns[:-lag] |= again
        was_heard[lag:] |= again
    return np.asarray(returns[:-1] | was_heard[1:])
