"""Stage 10. The training sweeps themselves, in dB, and those among them that a user may resemble."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from propabs._records import Rows, Users
from propabs._types import FloatArray, IntArray
from propabs.models._inputs import Samples
from propabs.models._ranking import chunks
from propabs.models._smooth import constants
from propabs.models._smooth.probes.posterior import Lookalikes, Readings


@dataclass(frozen=True, eq=False)
class Remembered(Rows):
    """Sweeps in the order in which they came.

    Attributes:
        peak: The strongest power [dB], shape (n,).
        below: Each pair's power relative to that [dB], in half precision, shape (n, pairs); NaN where not logged.
    """

    positions: FloatArray
    groups: IntArray
    weight: FloatArray
    peak: FloatArray
    below: FloatArray

    @classmethod
    def of(cls, samples: Samples, positions: FloatArray, num_pairs: int) -> "Remembered":
        """The latest samples that have a power, as many as are kept. `positions` are the samples', with heights."""
        strongest = np.zeros(len(samples)) if samples.power is None else np.fmax.reduce(samples.power, axis=1)
        rows = np.flatnonzero(strongest > 0)[-most_remembered(num_pairs) :]
        below = np.empty((len(rows), num_pairs), np.float16)
        for part in chunks(len(rows), num_pairs):
            assert samples.power is not None
            relative = (samples.power[rows[part]] / strongest[rows[part], None]).astype(np.float32)
            below[part] = 10 * np.log10(np.maximum(relative, np.float32(10 ** (-constants.RANGE_DB / 10))))
        groups = np.full(len(rows), -1) if samples.users.groups is None else samples.users.groups[rows]
        weight = np.ones(len(rows)) if samples.weight is None else samples.weight[rows]
        return cls(positions[rows], groups, weight, (10 * np.log10(strongest[rows])).astype(np.float32), below)

    def with_more(self, more: "Remembered", keep: float) -> "Remembered":
        """The older sweeps keep the share `keep` of their weight, and the oldest are let go."""
        old = replace(self, weight=np.maximum(self.weight * keep, 1e-12))
        limit = min(max(len(self), constants.STREAM_SWEEPS), most_remembered(more.below.shape[1]))
        return Remembered.join([old, more])[-limit:]


def most_remembered(num_pairs: int) -> int:
    return max(1, min(constants.MOST_SWEEPS, constants.MOST_POWERS // num_pairs))


def from_anywhere(total: int, count: int) -> IntArray:
    """Rows that are spread evenly over `total`."""
    return np.arange(min(count, total)) * total // min(count, total)


class SweepIndex:
    """Finds the sweeps near a place, and reads them."""

    def __init__(self, sweeps: Remembered) -> None:
        self.sweeps, self._tree = sweeps, KDTree(sweeps.positions)
        self.levels = sweeps.below.astype(np.float32) + sweeps.peak[:, None]
        self.pairs = np.argsort(-self.levels, axis=1, kind="stable")[:, : constants.VOTING_PAIRS].astype(np.int32)
        self.strongest = np.nan_to_num(np.take_along_axis(self.levels, self.pairs, axis=1), nan=-1e4)
        self.bound, self.num_pairs = np.fmin.reduce(self.levels, axis=1), self.levels.shape[1]
        self.lowest_db, self._is_whole = float(np.median(self.bound)), not np.isnan(self.levels).any()
        self.strangers = from_anywhere(len(sweeps), constants.STRANGERS)

    def __len__(self) -> int:
        return len(self.sweeps)

    def size(self, users: Users) -> int:
        """About how many sweeps one of these users is compared with."""
        return constants.WITHOUT_POSITION if np.isnan(users.positions).any() else 2 * constants.LOOKALIKES

    @cached_property
    def _earlier(self) -> IntArray:
        """Each sweep's predecessor in its drive, or itself."""
        groups = self.sweeps.groups
        order, earlier = np.argsort(groups, kind="stable"), np.arange(len(groups))
        follows = (groups[order[1:]] == groups[order[:-1]]) & (groups[order[1:]] >= 0)
        earlier[order[1:][follows]] = order[:-1][follows]
        return earlier

    def _near(self, positions: FloatArray, lost: float) -> tuple[IntArray, FloatArray]:
        """The nearest sweeps and, with the weight `lost`, some from anywhere."""
        count, nearest = len(positions), min(constants.LOOKALIKES, len(self))
        if np.isnan(positions).any():
            rows = np.tile(from_anywhere(len(self), constants.WITHOUT_POSITION), (count, 1))
            return rows, np.ones(rows.shape)
        distance, rows = (each.reshape(count, -1) for each in self._tree.query(positions, nearest))
        softening = distance[:, [min(constants.SOFTENING_NEIGHBOUR, nearest - 1)]]
        weight = (distance + softening + 1e-9) ** -constants.LIKENESS
        strangers = np.tile(self.strangers, (count, 1))
        weights = weight / weight.sum(axis=1, keepdims=True), np.full(strangers.shape, lost / strangers.shape[1])
        return np.hstack([rows, strangers]), np.hstack(weights)

    def lookalikes(self, users: Users, readings: Readings, lost: float, left_out: IntArray | None = None) -> Lookalikes:
        """A reading of some steps ago is compared with the sweep of as many steps earlier in the same drive.

        Where the users are the sweeps `left_out`, those and their drives weigh next to nothing.
        """
        rows, weight = self._near(users.positions, lost)
        weight = weight * self.sweeps.weight[rows] * held_out_weight(self.sweeps.groups, rows, left_out)
        then = np.repeat(rows[..., None], readings.pairs.shape[1], axis=2)
        for age in range(readings.age.max()):
            then = np.where(readings.age[:, None] > age, self._earlier[then], then)
        return Lookalikes(
            (weight / weight.sum(axis=1, keepdims=True)).astype(np.float32),
            self.pairs[rows],
            self.strongest[rows],
            self.levels[then, readings.pairs[:, None]],
            self.bound[rows],
            (np.arange(rows.shape[1]) >= min(constants.LOOKALIKES, len(self))).astype(np.float32),
            (lambda pairs: self.levels[rows[..., None], pairs[:, None]]) if self._is_whole else None,
        )

    def as_users(self, rows: IntArray) -> tuple[Users, FloatArray]:
        """These sweeps as users, with their linear powers."""
        return Users(self.sweeps.positions[rows]), 10 ** (self.levels[rows].astype(float) / 10)


def held_out_weight(groups: IntArray, rows: IntArray, left_out: IntArray | None) -> FloatArray | float:
    """A factor that removes each user's own sweep from its `rows`, and its own drive unless there is no other."""
    if left_out is None:
        return 1.0
    own = groups[left_out, None]
    return np.where(rows == left_out[:, None], 0, np.where((groups[rows] == own) & (own >= 0), 1e-30, 1)) + 1e-300
