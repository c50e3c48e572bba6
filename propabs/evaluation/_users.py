"""Each test user's scores, kept so that intervals can be taken over users or drives."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._types import Arrays, BoolArray, FloatArray, IntArray

_SINGLE = "single."


@dataclass(frozen=True, eq=False)
class UserScores:
    """The test users of one run, in the order of their rows in the dataset.

    A user's scores change at only a few list lengths, so the table of (users x lengths, curves) is run-length coded.

    Attributes:
        units: What a bootstrap draws whole: each user's drive, block or own row. `over` names the kind.
        scored: The users that the metrics of power are taken over. The others' scores of power are 0.
        checksums: See `checksums`.
        names: The curves.
        length: The lists' length.
        starts, values: The first line of each run of equal lines in the table, and that line.
        single: Scores with one value for each user, such as `best_rate` and `achieved_risk`.
    """

    rows: IntArray
    units: IntArray
    over: str
    scored: BoolArray
    checksums: IntArray
    names: tuple[str, ...]
    length: int
    starts: IntArray
    values: FloatArray
    single: Arrays

    @classmethod
    def of(
        cls, rows: IntArray, units: IntArray, over: str, scored: BoolArray, checksums: IntArray, scores: Arrays
    ) -> "UserScores":
        """`scores` have the shape (users, list length) or (users,). All arguments are in the order of `rows`."""
        order = np.argsort(rows, kind="stable")
        curves = {name: values[order] for name, values in scores.items() if values.ndim == 2}
        changes: BoolArray = np.ones(curves["top_k_accuracy"].shape, bool)
        changes[:, 1:] = np.any([values[:, 1:] != values[:, :-1] for values in curves.values()], axis=0)
        values = np.array([values[changes] for values in curves.values()], np.float32)
        single = {name: values[order].astype(np.float32) for name, values in scores.items() if values.ndim == 1}
        who = rows[order], units[order], over, scored[order], checksums[order]
        return cls(*who, tuple(curves), changes.shape[1], np.flatnonzero(changes), values, single)

    def __contains__(self, name: str) -> bool:
        return name in self.names or name in self.single

    def __getitem__(self, name: str) -> FloatArray:
        """A curve's scores, shape (users, list length), or a single score, shape (users,)."""
        if name in self.single:
            return self.single[name]
        repeats = np.diff(self.starts, append=len(self.rows) * self.length)
        return np.repeat(self.values[self.names.index(name)], repeats).reshape(-1, self.length)

    def to_arrays(self) -> Arrays:
        plain = {field.name: np.asarray(getattr(self, field.name)) for field in fields(self) if field.name != "single"}
        return plain | {_SINGLE + name: values for name, values in self.single.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "UserScores":
        plain: dict[str, Any] = {name: values for name, values in arrays.items() if not name.startswith(_SINGLE)}
        single = {name.removeprefix(_SINGLE): values for name, values in arrays.items() if name not in plain}
        plain |= {"over": str(plain["over"]), "names": tuple(plain["names"].tolist()), "length": int(plain["length"])}
        return cls(**plain, single=single)


def checksums(
    positions: FloatArray | None, beams: IntArray, power: FloatArray | None, snr: FloatArray | None
) -> NDArray[np.uint16]:
    """For each user, a checksum each of x and y, z, the label, the powers and the SNRs; 0 for what is not there."""
    plane, height = (None, None) if positions is None else (positions[:, :2], positions[:, 2:])
    sums = np.zeros((len(beams), 5), np.uint16)
    for column, table in enumerate((plane, height, beams[:, None], power, snr)):
        if table is not None and table.size:
            # Single precision, because the last bits of a projection or a simulation differ between machines.
            bits = np.where(np.isnan(table), -1, table + 0.0).astype(np.float32).view(np.uint32)
            odd = (2 * np.arange(table.shape[1], dtype=np.uint32) + 1) * np.uint32(2654435761)  # Knuth's multiplier
            sums[:, column] = (bits @ odd) % 65521 + 1  # the largest prime below 2 ** 16
    return sums


def checksums_agree(one: IntArray, other: IntArray) -> bool:
    return bool(((one == other) | (one == 0) | (other == 0)).all())
