"""A sheet's chosen columns as arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from propabs._errors import PropabsError
from propabs._progress import progress
from propabs._types import FloatArray, IntArray
from propabs.datasets._dataset import MAX_POWER_VALUES
from propabs.datasets._readers.tables.columns import TableOptions, visible
from propabs.datasets._readers.tables.numbers import NumberReader
from propabs.datasets._readers.tables.sheets import Sheet

_DOUBLE_PRECISION_VALUES = 2**24  # more powers than this are kept in single precision


@dataclass(frozen=True)
class Values:
    """A row for each of the sheet's. `groups` and `times` are codes, which only tell equal from unequal."""

    rows: IntArray
    positions: FloatArray
    labels: FloatArray
    power: FloatArray
    groups: FloatArray | None
    times: IntArray | None
    names: tuple[str, ...] = ()

    def group_names(self, rows: Any) -> list[str]:
        """Empty for a row without a group."""
        assert self.groups is not None
        return [self.names[code] for code in np.nan_to_num(self.groups[rows]).astype(int).tolist()]


class Collector(Protocol):
    """Reads further columns in the same pass."""

    columns: list[int]

    def add(self, rows: Sequence[int], cells: Mapping[int, Sequence[Any]]) -> None: ...


def power_type(path: Path, count: int) -> type:
    """The precision in which so many powers are kept."""
    if count > MAX_POWER_VALUES:
        raise PropabsError(f"{path} passes the limit of {MAX_POWER_VALUES:,} powers. Use fewer rows.")
    return np.float32 if count > _DOUBLE_PRECISION_VALUES else float


def read_values(
    sheet: Sheet,
    settings: TableOptions,
    place: Sequence[int],
    labels: Sequence[int] = (),
    powers: Sequence[int] = (),
    to_linear: Callable[[FloatArray], FloatArray] = np.asarray,
    group: int | None = None,
    times: Sequence[int] = (),
    collectors: Sequence[Collector] = (),
    tidy: Callable[[str], str] = visible,
) -> Values:
    """`place` to `times` are columns. `tidy` cleans the groups' names."""
    reader, count = NumberReader(sheet, settings.decimal, settings.named_fillers(str)), 0
    numeric = [*(place if len(place) > 1 else []), *labels, *powers]
    worded = [place[0], *([] if group is None else [group]), *times]
    worded = list(dict.fromkeys([*worded, *(column for each in collectors for column in each.columns)]))
    narrow, tidy = len(numeric) - len(powers), lru_cache(4096)(tidy)
    codes: dict[str, float] = {"": np.nan}
    power_parts: list[FloatArray] = []
    rows, positions, label_parts, groups, moments = [], [], [], [], []
    with progress(f"Reading {sheet.path.name}, rows", None) as show:
        for numbers, chunk in sheet.chunks([*numeric, *worded]):
            show(count := count + len(numbers))
            precision = power_type(sheet.path, count * len(powers))
            values = reader.read(numbers, numeric, chunk[: len(numeric)])
            words = dict(zip(worded, chunk[len(numeric) :], strict=True))
            rows.append(np.asarray(numbers))
            if len(place) == 1:
                positions.append(reader.coordinates(numbers, place[0], words[place[0]]))
            else:
                positions.append(values[:, : len(place)].copy())
            label_parts.append(values[:, narrow - len(labels) : narrow].copy())
            with np.errstate(over="ignore"):
                power_parts.append(to_linear(values[:, narrow:]).astype(precision))
            if group is not None:
                groups.append(
                    np.array([codes.setdefault(_name(cell, tidy), len(codes)) for cell in words[group]], float)
                )
            if times:
                stamps = zip(*(map(str.strip, map(str, words[column])) for column in times), strict=True)
                moments.append(np.fromiter(map(hash, stamps), np.int64, len(numbers)))
            for collector in collectors:
                collector.add(numbers, words)
    if not count:
        raise PropabsError(f"{sheet.path} has no data rows. Add some under the header.")
    points = np.concatenate(positions)
    return Values(
        np.concatenate(rows),
        points[:, :2] if np.isnan(points[:, 2:]).all() else points,
        np.concatenate(label_parts),
        _stack(power_parts, count),
        np.concatenate(groups) if groups and len(codes) > 1 else None,
        np.concatenate(moments) if times else None,
        tuple(codes),
    )


def _stack(parts: list[FloatArray], count: int) -> FloatArray:
    """Concatenate, freeing each part as it is copied."""
    table = np.empty((count, parts[-1].shape[1]), parts[-1].dtype)
    while parts:
        part = parts.pop()
        table[count - len(part) : count], count = part, count - len(part)
    return table


def _name(cell: Any, tidy: Callable[[str], str]) -> str:
    missing = cell is None or cell != cell
    return "" if missing else tidy(str(cell)).casefold().removesuffix(".0").removesuffix(",0")
