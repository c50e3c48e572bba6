"""Stage 11. The records of the one model of readings: what was read, what might have been, and how well they agree."""

from typing import NamedTuple

import numpy as np

from propabs._types import BoolArray, FloatArray, IntArray
from propabs.models._smooth import constants

JUST_BELOW = 0.999  # a bound must not tie with the reading that sets it


class Readings(NamedTuple):
    """Each user's probes, shape (n, probes). A place that a user does not need has the `trust` 0.

    Attributes:
        level: [dB]
        trust: The exponent of its likelihood. Readings err together, so many do not count in full.
        is_current: False for a reading of an earlier step, which says where the user was, and cannot serve it now.
        is_bound: The pair was not reported, so all that is known is that it lies below this level.
    """

    pairs: IntArray
    level: FloatArray
    trust: FloatArray
    is_current: BoolArray
    is_bound: BoolArray

    @classmethod
    def of(cls, measured: FloatArray, lowest_db: float) -> "Readings":
        """From linear powers with NaN for the rest. A 0 lies below all other readings; alone, it is `lowest_db`."""
        user, pair = np.nonzero(measured >= 0)
        place = np.arange(len(user)) - np.searchsorted(user, user)
        shape = len(measured), place.max(initial=0) + 1
        pairs, power = np.zeros(shape, np.int64), np.full(shape, np.nan)
        pairs[user, place], power[user, place] = pair, measured[user, pair]
        weakest = np.where(power > 0, power, np.inf).min(axis=1, keepdims=True)
        is_read, is_bound = power >= 0, (power == 0) & np.isfinite(weakest)
        power = np.where(is_bound, JUST_BELOW * weakest, np.nan_to_num(power, nan=1))
        level = np.where(power > 0, 10 * np.log10(power + 1e-300), lowest_db).astype(np.float32)
        count = np.maximum((is_read & ~is_bound).sum(axis=1, keepdims=True), 1)
        trust = is_read * np.minimum(constants.INDEPENDENT_READINGS / count, 1)
        return cls(pairs, level, trust.astype(np.float32), is_read, is_bound)

    def of_users(self, rows: IntArray | slice) -> "Readings":
        return Readings._make(np.ascontiguousarray(each[rows]) for each in self)


class Lookalikes(NamedTuple):
    """The sweeps that each user may resemble. The first two axes are (n, sweeps), and numbers have single precision.

    Attributes:
        weight: Before any reading; it sums to 1.
        rows: Each one's number in its source. For a sweep whose strongest wave is blocked, that is -1 - number.
        pairs, levels: A sweep's strongest pairs, and their power [dB]; shape (n, sweeps, kept).
        expected: What each asked pair reads there [dB], shape (n, sweeps, asked); NaN where it was not logged.
        signal: The share of that which is not the floor, and last that of the strongest; (n, sweeps, asked + 1).
        bound: The weakest power that was logged [dB].
    """

    weight: FloatArray
    rows: IntArray
    pairs: IntArray
    levels: FloatArray
    expected: FloatArray
    signal: FloatArray
    bound: FloatArray

    def origins(self) -> IntArray:
        """The numbers in the source, blocked or not."""
        return np.where(self.rows < 0, -1 - self.rows, self.rows)

    def among(self, sweeps: slice | BoolArray) -> "Lookalikes":
        """The same ones of each user's sweeps. Their weights no longer sum to 1."""
        return Lookalikes._make(np.ascontiguousarray(each[:, sweeps]) for each in self)

    def expected_or_bound(self) -> FloatArray:
        """A pair that a log left out counts as its sweep's weakest."""
        return np.where(np.isnan(self.expected), self.bound[..., None], self.expected)

    def moved(self, floor_db: FloatArray | float, level_db: FloatArray | float) -> "Lookalikes":
        """With the floor and the signal each higher by so much: a number, or one for each user and sweep."""
        floor, level = (np.asarray(each, np.float32)[..., None] for each in (floor_db, level_db))
        stronger = self.signal * np.float32(10) ** ((level - floor) / 10)
        total = 1 - self.signal + stronger
        rise = floor + 10 * np.log10(total)
        return self._replace(
            levels=self.levels + rise[..., -1:],
            expected=self.expected + rise[..., :-1],
            signal=stronger / total,
        )


class Scatter(NamedTuple):
    """How a user differs from a sweep that it resembles [dB]: in each reading, in its signal, and in all its powers."""

    reading_db: float
    level_db: float
    gain_db: float


class Match(NamedTuple):
    """What the readings say, for each user and sweep.

    Attributes:
        weight: After the readings.
        floor_db, level_db, peak_db: How much higher the user's floor, its signal and its strongest pair lie.
        evidence: The logarithm of the readings' likelihood over all the sweeps, up to a constant; shape (n,).
    """

    weight: FloatArray
    floor_db: FloatArray
    level_db: FloatArray
    peak_db: FloatArray
    evidence: FloatArray

    def surprise(self, readings: Readings) -> FloatArray:
        """For each reading that counts: 0 if they are just what a sure model expects."""
        return -self.evidence / np.maximum(readings.trust.sum(axis=1), 1e-9)

    def mean(self, values: FloatArray) -> FloatArray:
        return np.asarray((self.weight * values).sum(axis=1))
