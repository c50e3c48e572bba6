"""What stands behind a selector's `calibrate`, `beam_sets`, `calibrate_search` and `search_done`.

A selector brings one function for each: `Worths` for its lists, and `Doubts` for its search.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from propabs._records import Users
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.models._conformal import (
    Guarantee,
    allowed_misses,
    check_promise,
    needed_doubt,
    needed_worth,
    threshold_for,
)
from propabs.models._inputs import check_groups, check_power
from propabs.models._ranking import chunks

Worths = Callable[[Users], tuple[IntArray, FloatArray]]
"""Each user's list of all pairs, and the worth of each place in it."""
Doubts = Callable[[Users, float], tuple[IntArray, FloatArray]]
"""Each user's next probe, and a number that falls with the chance that stopping now would lose so many dB."""


@dataclass(frozen=True)
class CalibrationSet:
    """The users that have any power, their powers and their drives, and the promise that they are to keep."""

    users: Users
    power: FloatArray
    drives: IntArray | None
    loss_db: float
    risk: float

    @classmethod
    def of(cls, users: Users, power: Any, groups: Any, num_pairs: int, loss_db: float, risk: float) -> "CalibrationSet":
        check_promise(loss_db, risk)
        power = check_power(power, (len(users), num_pairs))
        drives = None if groups is None else check_groups(groups, len(users))
        if (blank := np.isnan(np.fmax.reduce(power, axis=1))).any():
            users, power, drives = users[~blank], power[~blank], None if drives is None else drives[~blank]
        allowed_misses(len(users), risk)
        return cls(users, power, drives, float(loss_db), float(risk))

    def for_lists(self, worths: Worths) -> Guarantee:
        parts = chunks(*self.power.shape)
        needed = [needed_worth(*worths(self.users[rows]), self.power[rows], self.loss_db) for rows in parts]
        return Guarantee(self.loss_db, self.risk, threshold_for(np.concatenate(needed), self.risk, self.drives))

    def for_search(self, doubts: Doubts) -> Guarantee:
        parts = chunks(*self.power.shape)
        needed = [needed_doubt(doubts, self.users[rows], self.power[rows], self.loss_db) for rows in parts]
        return Guarantee(self.loss_db, self.risk, threshold_for(np.concatenate(needed), self.risk, self.drives))


def guaranteed_lists(guarantee: Guarantee, worths: Worths, users: Users, num_pairs: int) -> list[IntArray]:
    sets = []
    for rows in chunks(len(users), num_pairs):
        lists, worth = worths(users[rows])
        sets += [pairs[:n].copy() for pairs, n in zip(lists, guarantee.lengths(worth), strict=True)]
    return sets


def finished_searches(guarantee: Guarantee, doubts: Doubts, users: Users) -> BoolArray:
    """A search probes one pair at least, and all at most."""
    done = np.zeros(len(users), bool)
    if users.measured is None:
        return done
    for rows in chunks(*users.measured.shape):
        probed = users.measured[rows] >= 0
        is_sure = doubts(users[rows], guarantee.loss_db)[1] < guarantee.threshold
        done[rows] = probed.any(axis=1) & is_sure | probed.all(axis=1)
    return done
