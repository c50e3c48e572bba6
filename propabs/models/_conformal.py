"""Split conformal prediction of list lengths.

A selector gives each place of a list a worth that never rises. A user's list ends where the worth falls below one
threshold, which is set so that few enough calibration users would have needed a later place. A search
ends in the same way, where its doubt first falls below a threshold.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import FloatArray, IntArray


@dataclass(frozen=True)
class Guarantee:
    loss_db: float
    risk: float
    threshold: float

    def __post_init__(self) -> None:
        check_promise(self.loss_db, self.risk)
        check_number("threshold", self.threshold)

    def lengths(self, worth: FloatArray) -> IntArray:
        return np.maximum((np.minimum.accumulate(worth, axis=1).astype(float) >= self.threshold).sum(axis=1), 1)


def check_promise(loss_db: float, risk: float) -> None:
    check_number("loss_db", loss_db, at_least=0, below=300)
    check_number("risk", risk, above=0, below=1)


def first_good_place(lists: IntArray, power: FloatArray, loss_db: float) -> IntArray:
    """In each user's list of all pairs, the first place, from 0, that loses at most `loss_db`.

    The loss is against the strongest measured pair, and a pair that was not measured is never good enough.
    """
    good = power * 10 ** (loss_db / 10) >= np.fmax.reduce(power, axis=1, keepdims=True)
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
    good = power * 10 ** (loss_db / 10) >= np.fmax.reduce(power, axis=1, keepdims=True)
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
