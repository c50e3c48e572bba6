"""A column called seq: some datasets number their drives with it, and many loggers their rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from propabs._types import FloatArray
from propabs.datasets._readers.tables import spellings
from propabs.datasets._readers.tables.columns import Columns, key_of, option
from propabs.datasets._readers.tables.sheets import Chunk, Sheet
from propabs.datasets._readers.tables.sweeps import codes

_SEQUENCE = re.compile("seq(uence)?(id|idx|index)?")
_CHUNKS = 5  # of the file's first rows; a counter shows at once
_CHANGING = 0.8  # of the steps to another place, in which a counter moves on; a drive's number does so once a drive
_RISING = 0.5  # of a counter's changes, more than these are rises, even if each drive has three samples
_WRAPS_AT = {*(2**bits - 1 for bits in range(7, 33)), 999, 9_999, 99_999}


@dataclass(frozen=True)
class Counter:
    """`drives` is the name of the column that gives the drives in its stead, if there is one."""

    column: int
    drives: str | None
    by_restarts: bool
    note: str


def sequence_column(columns: Columns) -> int | None:
    """One that would be taken for the drive by its name alone."""
    found = [] if columns.options.group else columns.matches("group")
    return next((column for column in found if _SEQUENCE.fullmatch(key_of(columns.header[column]))), None)


def find_counter(sheet: Sheet, columns: Columns, column: int) -> Counter | None:
    """None if the column does number drives. It uses up the sheet."""
    place = [found for role in ("position", "x", "y", "lat", "lon") for found in columns.matches(role)]
    place = place or spellings.time_columns(dict(enumerate(map(spellings.stem_of, columns.header))))
    parts = [cells for _, cells in islice(sheet.chunks([column, *place]), _CHUNKS)]
    if not parts or not place:
        return None
    numbers = np.concatenate([_numbers(cells[0]) for cells in parts])
    texts = [np.array([str(cell) for cells in parts for cell in cells[own + 1]], object) for own in range(len(place))]
    known = np.isfinite(numbers)
    steps, moved = np.diff(numbers[known]), np.diff(codes(*texts)[known]) != 0
    if moved.sum() < 2 or (steps[moved] != 0).mean() < _CHANGING or (steps[steps != 0] > 0).mean() <= _RISING:
        return None
    name = columns.header[column]
    said = f"'{name}' counts rows, not drives"
    otherwise = f"If it does number the drives, use {option('group', name)}."
    others = [other for other in columns.matches("group") if other != column] or [
        other for other, own in enumerate(columns.header) if spellings.names_a_run(spellings.stem_of(own))
    ]
    if len(others) == 1:
        return Counter(column, columns.header[others[0]], False, f"{said}. {otherwise}")
    ends = set(numbers[known][:-1][steps < 0].tolist())
    if ends and not (len(ends) == 1 and ends <= _WRAPS_AT):
        return Counter(column, f"restarts of {name}", True, f"{said}; a drive begins where it starts anew. {otherwise}")
    return Counter(column, None, False, f"{said}. {otherwise}")


def with_restarts(sheet: Sheet, counter: Counter) -> Sheet:
    """With a last column that counts how often the counter has fallen."""
    width = len(sheet.header)

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        import pandas

        last, count = -np.inf, 0
        for rows, cells in sheet.chunks([counter.column if column == width else column for column in wanted]):
            cells = list(cells)
            if width in wanted:
                numbers = pandas.Series(np.append(last, _numbers(cells[wanted.index(width)]))).ffill().to_numpy()
                drives = count + np.cumsum(numbers[1:] < numbers[:-1])
                last, count = numbers[-1], int(drives[-1])
                cells = [drives.tolist() if column == width else own for column, own in zip(wanted, cells, strict=True)]
            yield rows, cells

    return replace(sheet, header=[*sheet.header, counter.drives or ""], chunks=chunks)


def _numbers(cells: Sequence[Any]) -> FloatArray:
    import pandas

    texts = [str(cell).strip().lstrip("'").replace(",", ".") for cell in cells]
    return np.asarray(pandas.to_numeric(texts, errors="coerce"), float)
