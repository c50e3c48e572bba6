"""Which rows train and which test."""

from dataclasses import dataclass, replace

import numpy as np

from propabs._checks import check_choice, check_integer, check_number
from propabs._errors import PropabsError
from propabs._pose import rotations
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset

_LEAK_NOTE = (
    "A random split of drives or routes leaves each test row's neighbours among the training rows, so the scores "
    "are too good for a new one. {}"
)
_TRACK_STEP = 0.1  # of the distance between unrelated rows: consecutive rows that are closer than this follow a track


@dataclass(frozen=True)
class Split:
    """How a seed divides a dataset into rows to train on and rows to test on.

    Attributes:
        kind: `random` rows, each `group` (a drive or an episode) whole, or each square `block` of the map whole.
        test_fraction: The share of rows to test on; whole groups and blocks come as near as they can.
        block_size: The side of a block [m].
        train_size: Train on this many of the training rows only; the test rows stay the same. For tracking, and
            on simulated routes, these are whole drives and the start of one more; else they are scattered.
        position_error: Standard deviation [m] of the Gaussian error added to x and to y, in training and test.
        position_error_time: How long that error lasts along a route [s]: its correlation falls to 1/e in this time.
            At 0, each row has an error of its own.
        orientation_error_deg: Standard deviation of the Gaussian turn about each axis by which a reported pose is
            wrong, in training and test.
        adapt_sweeps: With a second dataset to test on: so many of its rows outside the test adapt the selector.
        adapt_users: Or so many of those users are served first, and the probes made for them adapt it.
    """

    kind: str = "random"
    test_fraction: float = 0.2
    block_size: float = 50.0
    train_size: int | None = None
    position_error: float = 0.0
    position_error_time: float = 0.0
    orientation_error_deg: float = 0.0
    adapt_sweeps: int = 0
    adapt_users: int = 0

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("random", "group", "block"))
        check_number("test_fraction", self.test_fraction, above=0, below=1)
        check_number("block_size", self.block_size, above=0)
        check_number("position_error", self.position_error, at_least=0)
        check_number("position_error_time", self.position_error_time, at_least=0)
        check_number("orientation_error_deg", self.orientation_error_deg, at_least=0)
        check_integer("adapt_sweeps", self.adapt_sweeps, 0)
        check_integer("adapt_users", self.adapt_users, 0)
        if self.train_size is not None:
            check_integer("train_size", self.train_size)

    def rows(self, dataset: BeamDataset, seed: int, for_tracking: bool = False) -> tuple[IntArray, IntArray]:
        """The training rows and the test rows, each shuffled. A second dataset has all the test rows."""
        tested = dataset.second or dataset
        train, test = self.divide(tested, np.arange(len(tested)), seed)
        train = np.random.default_rng([seed, 1]).permutation(len(dataset)) if dataset.second else train
        return self._some(dataset, train, "train_size", for_tracking), test

    def adapting_rows(self, second: BeamDataset, seed: int, for_tracking: bool) -> IntArray:
        key = "adapt_users" if self.adapt_users else "adapt_sweeps"
        return self._some(second, self.divide(second, np.arange(len(second)), seed)[0], key, for_tracking)

    def _some(self, dataset: BeamDataset, rows: IntArray, key: str, for_tracking: bool) -> IntArray:
        """As many of the shuffled rows as the setting `key` asks for."""
        if (count := getattr(self, key)) is not None and count > len(rows):
            raise PropabsError(f"{key} is {count}, but only {len(rows)} rows are left for training.")
        if self.kind == "group" and (for_tracking or dataset.snr is not None):
            return _consecutive(rows, self._units(dataset, rows), count)
        return rows[:count]

    def divide(self, dataset: BeamDataset, rows: IntArray, seed: int) -> tuple[IntArray, IntArray]:
        """`rows` in two shuffled parts: the rest, and the share `test_fraction`."""
        rng = np.random.default_rng([seed, 1])
        rows = rng.permutation(rows)
        _, unit, sizes = np.unique(self._units(dataset, rows), return_inverse=True, return_counts=True, axis=0)
        if len(sizes) < 2:
            fixes = {"random": "Use more data.", "group": "Use split.kind=random.", "block": "Lower split.block_size."}
            raise PropabsError(f"The data has one {self.kind.replace('random', 'row')} to split. {fixes[self.kind]}")
        order = rng.permutation(len(sizes))
        taken = np.abs(np.cumsum(sizes[order])[:-1] - self.test_fraction * len(rows)).argmin() + 1
        held_out = np.isin(unit.ravel(), order[:taken])
        return rows[~held_out], rows[held_out]

    def _units(self, dataset: BeamDataset, rows: IntArray) -> IntArray:
        if self.kind == "random":
            return rows
        if self.kind == "block":
            return np.floor(dataset.positions[rows, :2] / self.block_size).astype(np.int64)
        if dataset.groups is None:
            raise PropabsError(f"{dataset.name} has no groups to split by. Name a group column, or use another split.")
        return dataset.groups[rows]

    def resampled_units(self, dataset: BeamDataset, rows: IntArray) -> tuple[IntArray, str]:
        """What an interval treats as independent, for each row, and its name."""
        if dataset.groups is not None:
            return dataset.groups[rows], "drives"
        if self.kind == "block":
            blocks = np.unique(self._units(dataset, np.arange(len(dataset))), axis=0, return_inverse=True)[1]
            return blocks.ravel()[rows], "blocks"
        return rows, "users"

    def notes(self, dataset: BeamDataset) -> tuple[str, ...]:
        """Doubts about this split of this dataset."""
        if self.kind != "random" or (dataset.second and not self.adapt_sweeps + self.adapt_users):
            return ()
        dataset = dataset.second or dataset
        drives = 1 if dataset.groups is None else len(np.unique(dataset.groups))
        if 1 < drives < len(dataset):
            return (_LEAK_NOTE.format("Use split.kind=group."),)
        if drives == 1 and dataset.snr is None and _follows_a_track(dataset.positions):
            return (_LEAK_NOTE.format("Name a group column and use split.kind=group, or use split.kind=block."),)
        return ()

    def reported_users(self, dataset: BeamDataset, seed: int) -> Users:
        """The dataset's users as a selector gets to know them, with the errors in their positions and poses."""
        users = dataset.users
        if self.position_error:
            error = np.random.default_rng([seed, 2]).normal(0, self.position_error, (len(dataset), 2))
            positions = dataset.positions.copy()
            positions[:, :2] += _drifting(error, dataset, self.position_error_time)
            users = replace(users, positions=positions)
        if self.orientation_error_deg:
            if dataset.orientation_deg is None:
                raise PropabsError(
                    f"{dataset.name} has no poses for split.orientation_error_deg to act on. "
                    "Leave it out, or use data with poses, such as arrays=handset."
                )
            turns = np.random.default_rng([seed, 7]).normal(0, self.orientation_error_deg, (len(dataset), 3))
            users = replace(users, orientation_deg=_turned(dataset.orientation_deg, turns))
        return users


def _consecutive(rows: IntArray, drives: IntArray, count: int | None) -> IntArray:
    """`count` of the shuffled `rows` with no step missing between them, which a tracker would take for one step."""
    _, first, drive = np.unique(drives, return_index=True, return_inverse=True)
    return rows[np.sort(np.lexsort((rows, first[drive]))[:count])]


def _follows_a_track(positions: FloatArray) -> bool:
    shuffled = np.random.default_rng(0).permutation(positions)
    step, unrelated = (np.median(np.linalg.norm(np.diff(each, axis=0), axis=1)) for each in (positions, shuffled))
    return bool(step < _TRACK_STEP * unrelated)


def _drifting(error: FloatArray, dataset: BeamDataset, correlation_time: float) -> FloatArray:
    """Independent errors as a first-order Gauss-Markov process along each route, with the same variance."""
    if not correlation_time:
        return error
    if dataset.times is None or dataset.groups is None:
        raise PropabsError(
            f"split.position_error_time needs rows in routes, with times, and here {dataset.name} has none. "
            "Leave it out, or use routes=walk or routes=drive."
        )
    order = np.lexsort((dataset.times, dataset.groups))
    elapsed = np.where(np.diff(dataset.groups[order]) == 0, np.diff(dataset.times[order]), np.inf)
    drift = error.copy()
    for before, row, correlation in zip(order[:-1], order[1:], np.exp(-elapsed / correlation_time), strict=True):
        drift[row] = correlation * drift[before] + np.sqrt(1 - correlation**2) * error[row]
    return drift


def _turned(orientation_deg: FloatArray, turns_deg: FloatArray) -> FloatArray:
    """Each pose after a turn, given as a rotation vector. Errors in the three angles would depend on the pitch."""
    from scipy.spatial.transform import Rotation

    known, turned = ~np.isnan(orientation_deg).any(axis=1), np.full(orientation_deg.shape, np.nan)
    if known.any():
        poses = Rotation.from_matrix(rotations(orientation_deg[known]))
        turned[known] = (poses * Rotation.from_rotvec(turns_deg[known], degrees=True)).as_euler("ZYX", degrees=True)
    return turned
