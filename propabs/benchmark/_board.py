"""A task's scores for all its selectors, and the file in which they ship."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from propabs._archive import read_archive, write_archive
from propabs._files import PathLike
from propabs._types import FloatArray
from propabs.benchmark._task import Score, Task
from propabs.evaluation import Estimate, Result, Sums, bootstrap, paired_bootstrap

_FORMAT_VERSION = 1
_STEPS = 1000  # sums are kept in thousandths, far below any interval, which makes the files small


@dataclass(frozen=True, eq=False)
class Tally:
    """One dataset's scores, summed over the folds within each user or drive. Both have the shape (units, scores)."""

    total: FloatArray
    weight: FloatArray

    @classmethod
    def of(cls, task: Task, folds: Sequence[Result]) -> "Tally":
        users = [fold.users for fold in folds if fold.users]
        units, columns = np.concatenate([each.units for each in users]), []
        for score in task.scores:
            counts = [each.scored | (score.metric == "top_k_accuracy") for each in users]
            weights = [each["best_rate"] for each in users] if score.metric == "rate_normalized" else counts
            columns.append(Sums.of(units, np.concatenate([each[score.key] for each in users]), np.concatenate(weights)))
        tables = (np.transpose([getattr(column, name) for column in columns]) for name in ("total", "weight"))
        return cls(*(np.rint(table * _STEPS) / _STEPS for table in tables))

    def means(self) -> FloatArray:
        return np.asarray(self.total.sum(axis=0) / self.weight.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Entry:
    """One selector's row. Lists have an item for each dataset, and means over datasets count them alike.

    Attributes:
        inputs: What it was given and can use.
        models: Its whole config, as it was tuned.
        curves: Mean scores against the number of probes.
        costs: `fit_seconds`, `latency_seconds` and `size_bytes` are medians, and `total_seconds` is for all folds.
        per_fold: Such as each fit's `rank`.
        failure: Why it has no scores.
        notes: What its folds had to say. They are not stored.
        is_stored: It was not run now.
        is_users: The user named it with `--model`.
    """

    label: str
    tallies: Sequence[Tally] = ()
    inputs: Sequence[str] = ()
    models: Sequence[dict[str, Any]] = ()
    trials: int = 0
    curves: dict[str, list[float]] = field(default_factory=dict)
    costs: dict[str, float] = field(default_factory=dict)
    per_fold: dict[str, list[float]] = field(default_factory=dict)
    failure: str = ""
    notes: Sequence[str] = ()
    is_stored: bool = False
    is_users: bool = False

    def means(self) -> FloatArray:
        return np.asarray(np.mean([tally.means() for tally in self.tallies], axis=0))


@dataclass(frozen=True, eq=False)
class Board:
    """`hashes` are the datasets', and `over` names their units."""

    task: Task
    hashes: Sequence[str]
    over: str
    entries: Sequence[Entry]
    notes: Sequence[str] = ()

    def __getitem__(self, label: str) -> Entry:
        return {entry.label: entry for entry in self.entries}[label]

    @cached_property
    def ranked(self) -> list[Entry]:
        """Those with scores, best first."""
        sign, scored = self.task.scores[0].sign, (entry for entry in self.entries if entry.tallies)
        return sorted(scored, key=lambda entry: (not self.keeps_promise(entry), -sign * entry.means()[0]))

    def keeps_promise(self, entry: Entry) -> bool:
        """Within its interval. Few probes are no merit without that."""
        return entry.label not in self._promise_breakers

    @cached_property
    def _promise_breakers(self) -> set[str]:
        risk, scored = self.task.calibration.risk, (entry for entry in self.entries if entry.tallies)
        return {entry.label for entry in scored if risk and self.estimate(entry, Score("achieved_risk")).low > risk}

    def estimate(self, entry: Entry, score: Score, datasets: slice = slice(None)) -> Estimate:
        return bootstrap(self._sums(entry, score)[datasets], score.limits, self.over)

    def difference(self, one: Entry, other: Entry, score: Score) -> Estimate:
        return paired_bootstrap(self._sums(one, score), self._sums(other, score), score.limits, self.over)

    def leads(self, one: Entry, other: Entry, score: Score) -> bool:
        """Whether the whole 95% interval of the paired difference favours `one`."""
        place = self.task.scores.index(score)
        if not (self.keeps_promise(one) and self.keeps_promise(other)):
            return self.keeps_promise(one) and not place
        if score.sign * (one.means()[place] - other.means()[place]) <= 0:
            return False
        lead = self.difference(one, other, score)
        return bool(min(score.sign * lead.low, score.sign * lead.high) > 0)

    def rivals_of(self, entry: Entry) -> list[Entry]:
        """Best first."""
        return [other for other in self.ranked if other is not entry]

    def _sums(self, entry: Entry, score: Score) -> list[Sums]:
        place = self.task.scores.index(score)
        return [Sums(tally.total[:, place], tally.weight[:, place]) for tally in entry.tallies]


def stored_path(task: Task) -> Path:
    return Path(__file__).with_name("stored") / f"{task.name}.npz"


def stored_board(task: Task) -> Board | None:
    return load_board(stored_path(task), task) if stored_path(task).exists() else None


def save_board(path: PathLike, board: Board) -> None:
    """The weights are the data's own, and so the same in every entry."""
    described = [
        field.name for field in fields(Entry) if field.name not in ("tallies", "notes", "is_stored", "is_users")
    ]
    meta: dict[str, Any] = {"definition": board.task.definition, "hashes": board.hashes, "over": board.over}
    meta["entries"] = [{name: getattr(entry, name) for name in described} for entry in board.entries]
    arrays = {}
    for place, weights in enumerate(board.ranked[0].tallies):
        tables = [weights.weight, *(entry.tallies[place].total for entry in board.entries if entry.tallies)]
        arrays[str(place)] = np.rint(np.transpose(tables, (0, 2, 1)) * _STEPS).astype(np.int32)
    write_archive(path, "scores", _FORMAT_VERSION, meta, arrays)


def load_board(path: PathLike, task: Task) -> Board | None:
    """None if the file is for another definition of the task."""
    meta, arrays = read_archive(path, "scores", _FORMAT_VERSION)
    if meta["definition"] != task.definition:
        return None
    tables = [arrays[str(place)].transpose(0, 2, 1) / _STEPS for place in range(len(arrays))]
    rows, entries = iter(range(1, len(tables[0]))), []
    for described in meta["entries"]:
        row = 0 if described["failure"] else next(rows)
        tallies = [Tally(table[row], table[0]) for table in tables if row]
        entries.append(Entry(tallies=tallies, is_stored=True, **described))
    return Board(task, meta["hashes"], meta["over"], entries)
