"""Split conformal prediction of list lengths.

A selector gives each place of a list a worth that never rises. A user's list ends where the worth falls below one
threshold, which is set so that few enough calibration users would have needed a later place. A search
ends in the same way, where its doubt first falls below a threshold.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import BoolArray, FloatArray, IntArray

_STEP = 1.5  # one miss lengthens a usual list by about a pair, so a few whole sweeps follow a large change


class FewDrivesWarning(UserWarning):
    """The calibration's drives are too few for the promise."""


@dataclass(frozen=True)
class Guarantee:
    loss_db: float
    risk: float
    threshold: float

    def __post_init__(self) -> None:
        check_promise(self.loss_db, self.risk)
        check_number("threshold", self.threshold)

    def after(self, missed: bool) -> "Guarantee":
        """Quantile tracking (Gibbs and Candès, 2021): stricter after a miss, and a little laxer after any other user.

        The steps cancel at the promised risk, so the share of misses nears it however the users change.
        """
        if self.threshold <= 0:  # it takes every pair already
            return self
        return replace(self, threshold=max(min(self.threshold, 1.0) * math.exp(_STEP * (self.risk - missed)), 1e-300))

    def lengths(self, worth: FloatArray) -> IntArray:
        return np.maximum((np.minimum.accumulate(worth, axis=1).astype(float) >= self.threshold).sum(axis=1), 1)


def check_promise(loss_db: float, risk: float) -> None:
    check_number("loss_db", loss_db, at_least=0, below=300)
    check_number("risk", risk, above=0, below=1)


def good_enough(power: FloatArray, loss_db: float) -> BoolArray:
    """The pairs that lose at most `loss_db` against each user's strongest measured one. No unmeasured pair does."""
    return power * 10 ** (loss_db / 10) >= np.fmax.reduce(power, axis=1, keepdims=True)


def first_good_place(lists: IntArray, power: FloatArray, loss_db: float) -> IntArray:
    """In each user's list of all pairs, the first place, from 0, that loses at most `loss_db`.

    The loss is against the strongest measured pair, and a pair that was not measured is never good enough.
    """
    good = good_enough(power, loss_db)
    return np.take_along_axis(good, lists, axis=1).argmax(axis=1)


def needed_worth(lists: IntArray, worth: FloatArray, power: FloatArray, loss_db: float) -> FloatArray:
    """The highest threshold at which each user's list holds a good pair; every list holds its first."""
    place = first_good_place(lists, power, loss_db)
    return np.where(
        place == 0,
        np.finfo(float).max,
        np.minimum.accumulate(worth, axis=1)[np.arange(len(lists)), place].astype(float),
    )


def needed_doubt(
    doubt_of: Callable[[Users, float], tuple[IntArray, FloatArray]], users: Users, power: FloatArray, loss_db: float
) -> FloatArray:
    """The highest threshold at which each user's search, one probe at a time, goes on until it holds a good pair.

    A pair that the log lacks reads as the weakest that it holds, and is never good enough.
    """
    good = good_enough(power, loss_db)
    readings = np.where(np.isnan(power), np.fmin.reduce(power, axis=1, keepdims=True), power)
    measured, needed = np.full(power.shape, np.nan), np.full(len(power), np.finfo(float).max)
    going = np.arange(len(power))
    for probes in range(power.shape[1]):
        pairs, doubt = doubt_of(replace(users[going], measured=measured[going]), loss_db)
        if probes:
            needed[going] = np.minimum(needed[going], doubt)
        measured[going, pairs] = readings[going, pairs]
        if not len(going := going[~good[going, pairs]]):
            break
    return needed


def allowed_misses(count: int, risk: float) -> int:
    """How many of `count` calibration users may lie below the threshold."""
    misses = math.floor(risk * (count + 1) + 1e-9) - 1
    if misses < 0:
        raise PropabsError(
            f"A risk of {risk:g} needs at least {math.ceil(1 / risk - 1 - 1e-9)} calibration samples, not {count}. "
            "Give more samples, or accept a higher risk."
        )
    return min(misses, count - 1)


def threshold_for(needed: FloatArray, risk: float, drives: IntArray | None = None) -> float:
    """The threshold that keeps `risk`, given the highest one that each calibration user could bear."""
    misses = allowed_misses(len(needed), risk)
    count = len(needed) if drives is None else len(np.unique(drives))
    if count == 1 < len(needed):
        _warn("All calibration rows are of one drive, so nothing is promised for a new one. Calibrate on several.")
    elif drives is not None and count < len(needed):
        misses = min(misses, _misses_for_new_drives(needed, risk, np.unique(drives, return_inverse=True)[1]))
    if misses < 0:
        _warn(
            f"The {count} calibration drives are too few, and differ too much, to promise a risk of {risk:g} for a "
            "new one, except by probing every pair. Calibrate on more drives, or accept a higher risk."
        )
        return float(np.finfo(float).min)
    return float(np.sort(needed)[misses])


def _misses_for_new_drives(needed: FloatArray, risk: float, drive: IntArray) -> int:
    """The most misses that a calibration may allow; -1 if even none is too many. `drive` counts from 0.

    The users of a drive are missed together, so a new drive fares worse than those that set the threshold. Each drive
    is therefore left out in turn, and served by the threshold of the others. Their misses must keep the risk, with the
    worst drive counted twice: it stands in for the drive to come, as the "+ 1" does for a user in `allowed_misses`.
    """
    # A user is missed once the other drives allow as many misses as they have users who need as low a threshold.
    rank = np.searchsorted(np.sort(needed), needed, side="right")
    missed_from = rank - _count_within(drive, rank)
    order = np.argsort(missed_from, kind="stable")
    missed = np.arange(1, len(needed) + 1)
    in_worst_drive = np.maximum.accumulate(_count_within(drive[order], missed))
    too_many = missed - 1 + in_worst_drive > risk * len(needed) * (1 + 1 / (drive.max() + 1)) + 1e-9
    return int(missed_from[order][too_many.argmax()]) - 1 if too_many.any() else len(needed)


def _count_within(drive: IntArray, values: IntArray) -> IntArray:
    """For each row, the rows of its own drive whose value is at most its own. Values lie from 1 to their number."""
    start = drive * (len(values) + 1)
    keys = np.sort(start + values)
    return np.searchsorted(keys, start + values, side="right") - np.searchsorted(keys, start)


def _warn(message: str) -> None:
    warnings.warn(message, FewDrivesWarning, stacklevel=5)
