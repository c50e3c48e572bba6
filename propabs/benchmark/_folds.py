"""Which rows a task fits on, tests on and tunes on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from propabs._types import IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation import Split

_PARTS = 4  # with the tuning part these are fifths, so that a fit gets the paper's 80% of the rows


class Fold(NamedTuple):
    """`seed` starts the model, and draws the errors in positions, poses and readings."""

    seed: int
    train: IntArray
    test: IntArray
    served: IntArray | None = None  # with a second dataset, which holds `test`: its other rows


@dataclass(frozen=True)
class Folds:
    """A fifth of the units (users, or drives) scores the tuning, and is never tested. The rest is tested in four parts.

    A fit gets all rows but the part that scores it, or `train_size` of those. With a second dataset, its units are
    tested, and a fit gets all of the first. If both have the same users, `train_size` of them are fitted on, and only
    the others are served.

    Attributes:
        repeats: How often the parts are drawn; each unit is tested so many times.
        shuffles_drives: The units are single rows, even where they belong to drives.
    """

    repeats: int = 2
    train_size: int | None = None
    shuffles_drives: bool = False

    @property
    def count(self) -> int:
        return self.repeats * _PARTS

    def describe(self) -> str:
        size = f", each fitted on {self.train_size:,} samples" if self.train_size else ""
        return f"{self.count} folds{' of shuffled rows' if self.shuffles_drives else ''}{size}"

    def for_tuning(self, dataset: BeamDataset) -> list[Fold]:
        """Several on the same rows where the training set is small, as its draw then matters."""
        units = self._units(dataset)
        part = np.flatnonzero(np.isin(units, self._tuning_units(units)))
        return [
            self._fold(dataset, part, seed) for seed in range(_PARTS if self.train_size and not dataset.second else 1)
        ]

    def for_test(self, dataset: BeamDataset, number: int) -> Fold:
        units, (repeat, part) = self._units(dataset), divmod(number, _PARTS)
        drawn = np.random.default_rng([1, repeat]).permutation(np.setdiff1d(units, self._tuning_units(units)))
        return self._fold(dataset, np.flatnonzero(np.isin(units, np.array_split(drawn, _PARTS)[part])), number)

    def _fold(self, dataset: BeamDataset, test: IntArray, seed: int) -> Fold:
        others = np.random.default_rng([2, seed]).permutation(
            np.setdiff1d(np.arange(len(dataset.second or dataset)), test)
        )
        if not dataset.second:
            return Fold(seed, others[: self.train_size], test)
        if self.train_size:
            return Fold(seed, others[: self.train_size], test, others[self.train_size :])
        return Fold(seed, np.arange(len(dataset)), test, others)

    def _units(self, dataset: BeamDataset) -> IntArray:
        tested = dataset.second or dataset
        if tested.groups is None or self.shuffles_drives:
            return np.arange(len(tested))
        return tested.groups - tested.groups.min()

    def _tuning_units(self, units: IntArray) -> IntArray:
        count = units.max() + 1
        return np.random.default_rng(0).permutation(count)[: round(count / (_PARTS + 1))]


@dataclass(frozen=True)
class SeededSplits:
    """The 80/20 splits of shuffled rows that `propabs run` makes for the first seeds. No row is left for tuning."""

    count: int
    train_size: int | None = None

    def describe(self) -> str:
        return f"{self.count} splits of shuffled rows, 80/20"

    def for_tuning(self, dataset: BeamDataset) -> list[Fold]:
        return []

    def for_test(self, dataset: BeamDataset, number: int) -> Fold:
        return Fold(number, *Split(train_size=self.train_size).rows(dataset, number))
