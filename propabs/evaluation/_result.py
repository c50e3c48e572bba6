"""What an experiment yields, and its file."""

from dataclasses import dataclass, field

from propabs._archive import read_archive, write_archive
from propabs._files import PathLike
from propabs._types import Arrays, FloatArray

_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Result:
    """What a run logs, under its MLflow keys. Entry i of a curve is step i + 1."""

    curves: dict[str, FloatArray] = field(default_factory=dict)
    scalars: dict[str, float] = field(default_factory=dict)
    _maps: Arrays = field(default_factory=dict, repr=False)


def save_result(path: PathLike, result: Result) -> None:
    arrays = {f"curve.{name}": curve for name, curve in result.curves.items()} | result._maps
    write_archive(path, "result", _FORMAT_VERSION, result.scalars, arrays)


def load_result(path: PathLike) -> Result:
    scalars, arrays = read_archive(path, "result", _FORMAT_VERSION)
    curves = {name.removeprefix("curve."): arrays.pop(name) for name in list(arrays) if name.startswith("curve.")}
    return Result(curves, scalars, arrays)
