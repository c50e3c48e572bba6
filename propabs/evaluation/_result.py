"""What an experiment yields, and its file."""

from dataclasses import dataclass, field

import numpy as np

from propabs._archive import read_archive, write_archive
from propabs._files import PathLike
from propabs._types import Arrays, FloatArray
from propabs.evaluation._users import UserScores, checksums_agree

_FORMAT_VERSION = 2  # version 1 had the scalars as its whole header, and no notes, inputs or users


@dataclass(frozen=True, eq=False)
class Result:
    """What a run logs, under its MLflow keys. Entry i of a curve is step i + 1.

    Attributes:
        notes: Which metrics or rows were left out, and why.
        inputs: What the selector was given and can use, out of "position", "labels", "powers" and "mast position".
        users: Each test user's scores, from which intervals are drawn.
    """

    curves: dict[str, FloatArray] = field(default_factory=dict)
    scalars: dict[str, float] = field(default_factory=dict)
    _maps: Arrays = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    users: UserScores | None = field(default=None, repr=False)

    @property
    def maps(self) -> Arrays:
        """What the map figures need, so that they can be drawn without the data or the model."""
        return self._maps

    def has_users_of(self, other: "Result") -> bool:
        """Whether the two are known to be scored on the same rows, with the same values."""
        ours, theirs = self.users, other.users
        if ours is None or theirs is None:
            return False
        return np.array_equal(ours.rows, theirs.rows) and checksums_agree(ours.checksums, theirs.checksums)


def save_result(path: PathLike, result: Result) -> None:
    arrays = {f"curve.{name}": curve for name, curve in result.curves.items()} | result.maps
    if result.users is not None:
        arrays |= {f"users.{name}": values for name, values in result.users.to_arrays().items()}
    meta = {"scalars": result.scalars, "notes": result.notes, "inputs": result.inputs}
    write_archive(path, "result", _FORMAT_VERSION, meta, arrays)


def load_result(path: PathLike) -> Result:
    meta, arrays = read_archive(path, "result", _FORMAT_VERSION)
    if "scalars" not in meta:
        meta = {"scalars": meta, "notes": (), "inputs": ()}
    curves, users = _take(arrays, "curve."), _take(arrays, "users.")
    scores = UserScores.from_arrays(users) if users else None
    return Result(curves, meta["scalars"], arrays, tuple(meta["notes"]), tuple(meta["inputs"]), scores)


def _take(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}
