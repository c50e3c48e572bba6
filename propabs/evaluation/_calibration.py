"""Guaranteed lists in an experiment: the rows that calibrate them, and whether the promise held."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from propabs._checks import check_number
from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._splits import Split
from propabs.models._conformal import allowed_misses, check_promise, first_good_place
from propabs.models._ranking import chunks


@dataclass(frozen=True)
class Calibration:
    """With a `risk`, the share `fraction` of the training rows is kept from the fit and given to `calibrate`."""

    risk: float | None = None
    loss_db: float = 3.0
    fraction: float = 0.25

    def __post_init__(self) -> None:
        check_promise(self.loss_db, 0.5 if self.risk is None else self.risk)
        check_number("fraction", self.fraction, above=0, below=1)

    def _divide(
        self, model: Any, dataset: BeamDataset, split: Split, rows: IntArray, seed: int
    ) -> tuple[IntArray, IntArray]:
        """The rows to fit on and those to calibrate on, divided in the same way as training and test."""
        if self.risk is None:
            return rows, rows[:0]
        if dataset.power is None:
            raise PropabsError(
                f"A guarantee on the power loss needs the powers of all pairs, and {dataset.name} has none."
            )
        if not hasattr(model, "calibrate"):
            raise PropabsError(f"{type(model).__name__} has no calibrate method. Leave calibration.risk out.")
        train, held_out = replace(split, test_fraction=self.fraction)._divide(dataset, rows, seed)
        allowed_misses(len(held_out), self.risk)
        return train, held_out


def guarantee_scalars(model: Any, positions: FloatArray, power: FloatArray, loss_db: float) -> dict[str, float]:
    """The achieved risk, the mean length, and the shortest fixed length that does as well on the same users."""
    lengths = np.array([len(pairs) for pairs in model.beam_sets(positions)])
    needed = np.empty(len(positions), np.int64)
    for rows in chunks(*power.shape):
        lists = model.rank_beams(positions[rows], power.shape[1])
        needed[rows] = first_good_place(lists, power[rows], loss_db) + 1
    misses = int((needed > lengths).sum())
    return {
        "achieved_risk": misses / len(needed),
        "mean_list_length": float(lengths.mean()),
        "fixed_list_length": float(np.sort(needed)[max(len(needed) - 1 - misses, 0)]),
    }
