"""Guaranteed lists in an experiment: the rows that calibrate them, and whether the promise held."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import Arrays, BoolArray, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._splits import Split
from propabs.models import FewDrivesWarning, allowed_misses, check_promise, chunks, first_good_place


@dataclass(frozen=True)
class Calibration:
    """Asks an experiment for lists with a guarantee.

    Attributes:
        risk: The greatest chance that a list may lose more than `loss_db`. None makes no such lists.
        loss_db: The power loss that counts as a miss [dB].
        fraction: The share of the training rows that is kept from the fit and given to `calibrate`.
    """

    risk: float | None = None
    loss_db: float = 3.0
    fraction: float = 0.25

    def __post_init__(self) -> None:
        check_promise(self.loss_db, 0.5 if self.risk is None else self.risk)
        check_number("fraction", self.fraction, above=0, below=1)

    def divide(
        self, model: Any, dataset: BeamDataset, split: Split, rows: IntArray, seed: int, for_lists: bool = True
    ) -> tuple[IntArray, IntArray]:
        """The rows to fit on and those to calibrate on, divided in the same way as training and test."""
        if self.risk is None:
            return rows, rows[:0]
        if dataset.power is None:
            raise PropabsError(
                f"A guarantee on the power loss needs measured powers, and {dataset.name} has none. "
                "Leave out --risk (calibration.risk), or use a log with the powers of several beams."
            )
        if for_lists and not hasattr(model, "calibrate"):
            raise PropabsError(f"{type(model).__name__} has no calibrate method. Leave calibration.risk out.")
        train, held_out = replace(split, test_fraction=self.fraction).divide(dataset, rows, seed)
        allowed_misses(len(held_out), self.risk)
        return train, held_out

    def apply(self, calibrate: Callable[..., Any], users: Users, power: FloatArray) -> tuple[str, ...]:
        """Call a model's `calibrate` or `calibrate_search`, and return its doubts about the drives as notes."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FewDrivesWarning)
            users.hand_to(calibrate, power, self.loss_db, self.risk)
        for other in (each for each in caught if each.category is not FewDrivesWarning):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
        return tuple(f"warning: {each.message}" for each in caught if each.category is FewDrivesWarning)


def guarantee_scores(
    model: Any, users: Users, power: FloatArray, loss_db: float, scored: BoolArray | None
) -> tuple[dict[str, float], Arrays]:
    """The scalars of a calibrated model, and each user's scores.

    Without rows that are `scored` the risk is unknown. It then has a bound, in which an unmeasured pair is a miss.
    """
    lengths = np.array([len(pairs) for pairs in users.hand_to(model.beam_sets)])
    needed = np.empty(len(users), np.int64)
    for rows in chunks(*power.shape):
        lists = users[rows].hand_to(model.rank_beams, power.shape[1])
        needed[rows] = first_good_place(lists, power[rows], loss_db) + 1
    missed = needed > lengths
    if scored is None or not scored.any():
        scores = {"achieved_risk_bound": missed, "mean_list_length": lengths}
        return {name: float(values.mean()) for name, values in scores.items()}, scores
    scores = {"achieved_risk": missed, "mean_list_length": lengths}
    scalars = {name: float(values[scored].mean()) for name, values in scores.items()}
    return scalars | fixed_lengths(needed[scored], int(missed[scored].sum())), scores


def fixed_lengths(needed: IntArray, misses: int) -> dict[str, float]:
    """What lists of a fixed length take to miss only `misses` of the users, each of whom needs `needed` pairs.

    The shortest whole length mostly misses fewer, so it overstates the cost. Drawing that length or the one below
    it at random, in the right proportion, misses exactly as many on average.
    """
    length = int(np.sort(needed)[max(len(needed) - 1 - misses, 0)])
    spare = misses - int((needed > length).sum())
    mixed = length - spare / int((needed == length).sum())
    return {"fixed_list_length": float(length), "equal_risk_list_length": max(mixed, 1.0)}
