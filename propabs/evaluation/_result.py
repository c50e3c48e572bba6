"""What an experiment yields, and its file."""

from dataclasses import dataclass, field, replace

import numpy as np

from propabs._archive import read_archive, write_archive
from propabs._display import as_html, as_text
from propabs._files import PathLike
from propabs._types import Arrays, FloatArray
from propabs.evaluation._users import UserScores, checksums_agree

_FORMAT_VERSION = 2  # version 1 had the scalars as its whole header, and no notes, inputs or users


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The scores of one selector on one split: what a run logs, under its MLflow keys.

    Attributes:
        curves: An array for each metric. Entry i is step i + 1, so `curves["rate"][2]` is the rate with 3 pairs.
        scalars: The metrics that are one number, such as `rate_normalized_at_6`.
        notes: Which metrics or rows were left out, and why.
        inputs: What the selector was given and can use, such as "position", "labels", "powers" and "readings".
        users: Each test user's scores, from which intervals are drawn.
        limit: In a simulation, the oracle's result for the same users.
    """

    curves: dict[str, FloatArray] = field(default_factory=dict)
    scalars: dict[str, float] = field(default_factory=dict)
    _maps: Arrays = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    users: UserScores | None = field(default=None, repr=False)
    limit: "Result | None" = None

    def _facts(self) -> dict[str, str]:
        facts = {"given": ", ".join(self.inputs), "test users": f"{len(self.users.rows):,}" if self.users else ""}
        for name, curve in self.curves.items():
            steps = sorted({min(step, len(curve)) for step in (1, 3, 6, len(curve))})
            facts[name] = ", ".join(f"{curve[step - 1]:.3f} at {step}" for step in steps)
        facts |= {name: f"{value:.4g}" for name, value in self.scalars.items() if "_at_" not in name}
        return {name: fact for name, fact in (facts | {"notes": " ".join(self.notes)}).items() if fact}

    def __repr__(self) -> str:
        return as_text("Result", self._facts())

    def _repr_html_(self) -> str:
        return as_html("Result", self._facts())

    @property
    def maps(self) -> Arrays:
        """What the map figures need, so that they can be drawn without the data or the model."""
        return self._maps

    def airtime(self) -> FloatArray:
        """At each number of probes, the share of the frame that the net rate keeps."""
        return self.curves["net_rate"] / np.maximum(self.curves["rate"], np.finfo(float).tiny)

    def has_users_of(self, other: "Result") -> bool:
        """Whether the two are known to be scored on the same rows, with the same values."""
        ours, theirs = self.users, other.users
        if ours is None or theirs is None:
            return False
        return np.array_equal(ours.rows, theirs.rows) and checksums_agree(ours.checksums, theirs.checksums)


def save_result(path: PathLike, result: Result) -> None:
    arrays = _scores(result) | result.maps
    meta: dict[str, object] = {"scalars": result.scalars, "notes": result.notes, "inputs": result.inputs}
    if result.limit:
        arrays |= {f"limit.{name}": values for name, values in _scores(result.limit).items()}
        meta["limit"] = result.limit.scalars
    write_archive(path, "result", _FORMAT_VERSION, meta, arrays)


def load_result(path: PathLike) -> Result:
    meta, arrays = read_archive(path, "result", _FORMAT_VERSION)
    if "scalars" not in meta:
        meta = {"scalars": meta, "notes": (), "inputs": ()}
    limit = _from_scores(_take(arrays, "limit."), meta["limit"]) if "limit" in meta else None
    result = _from_scores(arrays, meta["scalars"])
    return replace(result, _maps=arrays, notes=tuple(meta["notes"]), inputs=tuple(meta["inputs"]), limit=limit)


def _scores(result: Result) -> Arrays:
    users = {f"users.{name}": values for name, values in result.users.to_arrays().items()} if result.users else {}
    return {f"curve.{name}": curve for name, curve in result.curves.items()} | users


def _from_scores(arrays: Arrays, scalars: dict[str, float]) -> Result:
    """Takes what `_scores` made out of `arrays`."""
    curves, users = _take(arrays, "curve."), _take(arrays, "users.")
    return Result(curves, scalars, users=UserScores.from_arrays(users) if users else None)


def _take(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}
