"""The datasets on which selectors are compared, and how each is divided."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from propabs._programs import compose
from propabs._records import Users
from propabs._types import IntArray
from propabs.datasets import BeamDataset, read_deepsense, read_raymobtime, with_users
from propabs.evaluation import Split
from propabs.models import adapt

DEEPSENSE = (1, 3, 5, 6, 8)
_FOLDS = 4
_LIST_LENGTH = 32


@dataclass(frozen=True)
class Task:
    """A fifth of the units (users, or drives) is for tuning and is never tested. The rest is tested in four folds.

    A fit gets all rows but the part that scores it, so four fifths of the data, or `train_size` of those.

    Attributes:
        repeats: How often the folds are drawn; each unit is tested that many times.
        position_error, orientation_error_deg: As in `Split`. Each user's error is drawn once.
    """

    loaders: tuple[Callable[[], BeamDataset], ...]
    repeats: int = 2
    train_size: int | None = None
    position_error: float = 0.0
    orientation_error_deg: float = 0.0

    def tuning_parts(self, dataset: BeamDataset) -> list[IntArray]:
        """The same rows, several times where each fit draws a small training set anew."""
        units = self._units(dataset)
        tuning = np.random.default_rng(0).permutation(units.max() + 1)[: round((units.max() + 1) / (_FOLDS + 1))]
        return [np.flatnonzero(np.isin(units, tuning))] * (_FOLDS if self.train_size else 1)

    def test_parts(self, dataset: BeamDataset) -> list[IntArray]:
        units = self._units(dataset)
        tested = np.setdiff1d(units, units[self.tuning_parts(dataset)[0]])
        draws = (np.random.default_rng([1, repeat]).permutation(tested) for repeat in range(self.repeats))
        return [np.flatnonzero(np.isin(units, fold)) for draw in draws for fold in np.array_split(draw, _FOLDS)]

    def training_rows(self, dataset: BeamDataset, part: IntArray, seed: int) -> IntArray:
        others = np.setdiff1d(np.arange(len(dataset)), part)
        return np.random.default_rng([2, seed]).permutation(others)[: self.train_size]

    def lists(
        self, model: Any, dataset: BeamDataset, parts: list[IntArray], other_handset: BeamDataset | None = None
    ) -> Iterator[IntArray]:
        """For each part, its users' lists from a fit on other rows.

        Args:
            other_handset: The same users with another handset. The fit is on these, and is then told the new pattern.
        """
        fitted_on, users = other_handset or dataset, self.reported(dataset)
        for seed, part in enumerate(parts):
            if other_handset:
                model.set_params(rx_pattern=fitted_on.rx_pattern, num_beams=fitted_on.num_beams)
            adapt(model.set_params(random_state=seed)).fit(
                with_users(fitted_on, users), self.training_rows(dataset, part, seed)
            )
            if other_handset:
                model.set_params(rx_pattern=dataset.rx_pattern, num_beams=dataset.num_beams)
            yield adapt(model).rank_beams(users[part], _LIST_LENGTH)

    def _units(self, dataset: BeamDataset) -> IntArray:
        return np.arange(len(dataset)) if dataset.groups is None else dataset.groups

    def reported(self, dataset: BeamDataset) -> Users:
        positions, users = dataset.positions.copy(), dataset.users
        positions[:, :2] += np.random.default_rng(3).normal(0, self.position_error, (len(dataset), 2))
        if self.orientation_error_deg:
            users = Split(orientation_error_deg=self.orientation_error_deg).reported_users(dataset, 3)
        return replace(users, positions=positions)


@cache
def simulated(*overrides: str) -> BeamDataset:
    return compose(list(overrides)).load()


def tasks(folder: Path | None) -> dict[str, Task]:
    """`folder` holds deepsense/ and raymobtime/; without it their tasks are left out."""
    munich, etoile, florence = ((partial(simulated, f"scene={name}"),) for name in ("munich", "etoile", "florence"))
    found = {
        "munich": Task(munich),
        "munich-160": Task(munich, repeats=5, train_size=160),
        "munich-40": Task(munich, repeats=5, train_size=40),
        "munich-5m": Task(munich, position_error=5.0),
        "etoile": Task(etoile),
        "florence-160": Task(florence, repeats=5, train_size=160),
    }
    if folder is not None:
        deepsense = tuple(partial(read_deepsense, folder / "deepsense", scenario) for scenario in DEEPSENSE)
        found["deepsense-drives"] = Task(deepsense)
        found["raymobtime"] = Task((partial(read_raymobtime, folder / "raymobtime"),), repeats=1)
    return found
