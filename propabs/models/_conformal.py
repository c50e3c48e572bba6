"""Split conformal prediction of list lengths.

A selector gives each place of a list a worth that never rises. A user's list ends where the worth falls below one
threshold, which is set so that few enough calibration users would have needed a later place.
"""

import math
from dataclasses import dataclass

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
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


def allowed_misses(count: int, risk: float) -> int:
    """How many of `count` calibration users may lie below the threshold."""
    misses = math.floor(risk * (count + 1) + 1e-9) - 1
    if misses < 0:
        raise PropabsError(
            f"A risk of {risk:g} needs at least {math.ceil(1 / risk - 1 - 1e-9)} calibration samples, not {count}. "
            "Give more samples, or accept a higher risk."
        )
    return min(misses, count - 1)
