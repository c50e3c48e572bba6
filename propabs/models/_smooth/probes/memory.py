"""The training sweeps themselves, in dB."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from propabs._records import Rows, Users
from propabs._types import FloatArray, IntArray
from propabs.models._inputs import Samples
from propabs.models._ranking import chunks
from propabs.models._smooth import constants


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

    def power(self) -> FloatArray:
        """Linear, shape (n, pairs)."""
        return np.asarray(10 ** ((self.below + self.peak[:, None].astype(float)) / 10))

    def with_more(self, more: "Remembered", keep: float) -> "Remembered":
        """The older sweeps keep the share `keep` of their weight, and the oldest are let go."""
        old = replace(self, weight=np.maximum(self.weight * keep, 1e-12))
        limit = min(max(len(self), constants.STREAM_SWEEPS), most_remembered(more.below.shape[1]))
        return Remembered.join([old, more])[-limit:]


class HeldOut(NamedTuple):
    """The sweeps of a calibration, with their poses. An export is calibrated on them anew."""

    sweeps: Remembered
    orientation_deg: FloatArray

    @classmethod
    def of(cls, users: Users, power: FloatArray) -> "HeldOut":
        rows = np.flatnonzero(np.fmax.reduce(power, axis=1) > 0)[-most_remembered(power.shape[1]) :]
        samples = Samples(users, np.zeros(len(users), np.int64), power)[rows]
        pose = np.full((len(rows), 3), np.nan) if users.orientation_deg is None else users.orientation_deg[rows]
        return cls(Remembered.of(samples, samples.positions, power.shape[1]), pose)


def most_remembered(num_pairs: int) -> int:
    return max(1, min(constants.MOST_SWEEPS, constants.MOST_POWERS // num_pairs))


def from_anywhere(total: int, count: int) -> IntArray:
    """Rows that are spread evenly over `total`."""
    return np.arange(min(count, total)) * total // min(count, total)


def left_out_together(groups: IntArray) -> IntArray:
    """Each sweep's drive. Without several, runs of rows stand in: in a log, neighbouring rows are alike."""
    if len(np.unique(groups[groups >= 0])) >= constants.FOLDS:
        return groups.astype(np.int64) - (groups < 0) * _runs(len(groups))
    return _runs(len(groups))


def _runs(count: int) -> IntArray:
    return np.arange(count) // max(1, count // (constants.FOLDS**2))
