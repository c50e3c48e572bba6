"""Guaranteed lists in an experiment: the rows that calibrate them, and whether the promise held."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from propabs._checks import check_integer, check_number
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._protocols.procedure import NO_PROBE, Probes
from propabs.evaluation._scores import Truth
from propabs.evaluation._splits import Split
from propabs.models import (
    Adapted,
    FewDrivesWarning,
    allowed_misses,
    check_promise,
    chunks,
    first_good_place,
    good_enough,
)


@dataclass(frozen=True)
class Calibration:
    """Asks an experiment for lists with a guarantee.

    Attributes:
        risk: The greatest chance that a list may lose more than `loss_db`. None makes no such lists.
        loss_db: The power loss that counts as a miss [dB].
        fraction: The share of the training rows that is kept from the fit and given to `calibrate`.
        sweep_every: The test users come in turn and the selector learns from their probes. Every such user is also
            swept whole, which keeps the risk while the world changes. At 0 the selector stays as calibrated.
    """

    risk: float | None = None
    loss_db: float = 3.0
    fraction: float = 0.25
    sweep_every: int = 0

    def __post_init__(self) -> None:
        check_promise(self.loss_db, 0.5 if self.risk is None else self.risk)
        check_number("fraction", self.fraction, above=0, below=1)
        check_integer("sweep_every", self.sweep_every, 0)
        if self.sweep_every and self.risk is None:
            raise PropabsError("sweep_every keeps a promised risk. Set risk too, or leave it out.")

    def divide(self, dataset: BeamDataset, split: Split, rows: IntArray, seed: int) -> tuple[IntArray, IntArray]:
        """The rows to fit on and those to calibrate on, divided in the same way as training and test."""
        if self.risk is None:
            return rows, rows[:0]
        train, held_out = replace(split, test_fraction=self.fraction).divide(dataset, rows, seed)
        allowed_misses(len(held_out), self.risk)
        return train, held_out

    def apply(self, selector: Adapted, users: Users, power: FloatArray, for_search: bool) -> list[str]:
        """Calibrate the selector's lists or its search, and return its doubts about the drives as notes."""
        assert self.risk is not None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FewDrivesWarning)
            selector.calibrate(users, power, self.loss_db, self.risk, for_search)
        for other in (each for each in caught if each.category is not FewDrivesWarning):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
        return [f"warning: {each.message}" for each in caught if each.category is FewDrivesWarning]

    def misses(self, probes: Probes, truth: Truth) -> Arrays:
        """Whom these probes leave with too great a loss. With many gaps that is a bound: an unmeasured pair misses."""
        assert truth.power is not None
        good = good_enough(truth.power, self.loss_db)
        pairs = probes.pairs if probes.chosen is None else probes.chosen[:, -1:]
        is_served = (np.take_along_axis(good, pairs, axis=1) & (pairs != NO_PROBE)).any(axis=1)
        return {"achieved_risk" if truth.scored.any() else "achieved_risk_bound": good.any(axis=1) & ~is_served}

    def needed_lengths(self, selector: Adapted, users: Users, power: FloatArray) -> IntArray:
        """How far down its list each user finds a pair that is good enough."""
        lists = ((selector.rank_beams(users[rows], power.shape[1]), power[rows]) for rows in chunks(*power.shape))
        return 1 + np.concatenate([first_good_place(*each, self.loss_db) for each in lists])


def fixed_lengths(needed: IntArray, misses: int) -> dict[str, float]:
    """What lists of a fixed length take to miss only `misses` of the users, each of whom needs `needed` pairs.

    The shortest whole length mostly misses fewer, so it overstates the cost. Drawing that length or the one below
    it at random, in the right proportion, misses exactly as many on average.
    """
    length = int(np.sort(needed)[max(len(needed) - 1 - misses, 0)])
    spare = misses - int((needed > length).sum())
    mixed = length - spare / int((needed == length).sum())
    return {"fixed_list_length": float(length), "equal_risk_list_length": max(mixed, 1.0)}
