"""A log's cell column, such as the PCI, as the number of each row's station."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from propabs._checks import MAX_PAIRS
from propabs._errors import PropabsError
from propabs._records import Stations, as_stations
from propabs._types import FloatArray
from propabs.datasets._dataset import MAX_POWER_VALUES
from propabs.datasets._readers.tables.columns import TableOptions, cell_name, option
from propabs.datasets._readers.tables.layout import LogLayout
from propabs.datasets._readers.tables.sheets import Sheet

_MOST_UNASKED = 64  # a column with more names may well number the squares of a map
_NO_CELL = {"nan", "none", "null", "n/a", "na", "nil", "unknown", "65535", "268435455", "2147483647", str(2**63 - 1)}
_NO_CELL_MARK = re.compile(
    r"\W*(nan|none|null|n\W?a|nil|unknown)?\W*|\\n|#.*[!?]|-(1|9+|128|32768|2147483648)([.,]0*)?"
)


@dataclass(frozen=True)
class Cells:
    """`stations` has each row's place in `names` for each cell column, or NaN. It is empty for a log of one cell."""

    names: tuple[str, ...] = ()
    stations: dict[int, FloatArray] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return len(self.names) or 1


class CellReader:
    """Collects the cells' names while a sheet is read."""

    def __init__(self, sheet: Sheet, layout: LogLayout, options: TableOptions) -> None:
        self._sheet, self._layout, self._options = sheet, layout, options
        self.columns = list(dict.fromkeys(layout.cells or layout.unclear_cells))
        self._codes: dict[str, int] = {}
        self._spelled: dict[str, str] = {}
        self._parts: dict[int, list[Any]] = {column: [] for column in self.columns}
        self.notes: list[str] = []

    def add(self, rows: Sequence[int], cells: Mapping[int, Sequence[Any]]) -> None:
        for column in self.columns:
            texts = list(map(str, cells[column]))
            codes = {text: self._code(text) for text in dict.fromkeys(texts)}
            self._parts[column].append(np.fromiter(map(codes.__getitem__, texts), np.int32, len(texts)))

    def _code(self, text: str) -> int:
        key = (name := cell_name(text)).casefold()
        if key in _NO_CELL or (not key[:1].isalnum() and self._is_mark(key)):
            return -1
        self._spelled.setdefault(key, name)
        return self._codes.setdefault(key, len(self._codes))

    def _is_mark(self, key: str) -> bool:
        """Whether text that starts with a sign stands for no cell, as - and -1 do, and is no name, as +A is."""
        is_listed = key in (name.casefold() for name in self._options.cells or ())
        return self._options.as_released or (bool(_NO_CELL_MARK.fullmatch(key)) and not is_listed)

    def finish(self, may_be_absent: bool = False) -> Cells:
        """Unless they `may_be_absent`, the log must name all the listed cells."""
        listed, path, (tx, rx) = self._options.cells, self._sheet.path, self._layout.num_beams
        names = tuple(listed or sorted(self._spelled.values(), key=_natural))
        if listed and not self._layout.cells:
            raise PropabsError(f"{path}: cells are listed, but no one column names them. Use {option('cell')}.")
        if not listed and len(names) < 2:
            return Cells()
        column, asked = f"'{self._sheet.header[self.columns[0]]}'", bool(listed or self._options.cell)
        too_many = len(names) * tx * rx > MAX_PAIRS
        if too_many and asked:
            raise PropabsError(
                f"{path}: {len(names):,} cells of {tx} x {rx} beams pass the limit of {MAX_PAIRS:,} beam pairs. "
                f"Keep some with {option('cells', 'A,B')}."
            )
        rows = sum(map(len, self._parts[self.columns[0]])) if self._layout.form in ("wide", "ranked") else 0
        too_many |= not asked and rows * len(names) * tx * rx > MAX_POWER_VALUES
        if too_many or not self._layout.cells or (len(names) > _MOST_UNASKED and not asked):
            self.notes.append(
                f"warning: {column} names {len(names):,} cells, whose beams are read as those of one base station. To "
                f"tell them apart, name each beam's cell column with {option('cell')}, and keep some with --cells."
            )
            return Cells()
        places = {name.casefold(): place for place, name in enumerate(names)}
        absent = [name for name in names if name.casefold() not in self._codes]
        if absent and not may_be_absent:
            raise PropabsError(
                f"{path}: {column} never names the cell {absent[0]}. Take it out of --cells (data.cells=); the log has "
                f"{', '.join(sorted(self._spelled.values(), key=_natural)[:20]) or 'none'}."
            )
        self.notes.append(f"{column} gives the cells {', '.join(names)}, in this order, with {tx} transmit beams each")
        station = np.array([*(places.get(key, np.nan) for key in self._codes), np.nan])  # the last is for code -1
        return Cells(names, {column: station[np.concatenate(parts)] for column, parts in self._parts.items()})


def _natural(name: str) -> list[Any]:
    """Sorts 9 before 10, and A9 before A10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d{1,30})", name.casefold()))]


def mast_positions(given: Stations | None, cells: Cells, tx_beams: int, notes: list[str]) -> Stations | None:
    """`bs_position` with a row for each cell. `tx_beams` counts all cells' beams."""
    if given is None:
        return None
    rows = np.atleast_2d(np.array(given, float))
    if cells.count > 1 and len(rows) == 1:
        notes.append(
            f"warning: all {cells.count} cells are taken to be sectors of one mast, at bs_position. If they are not, "
            'give a position for each, as in --bs-position "0,0;90,40" ("data.bs_position=[[0,0],[90,40]]").'
        )
        return as_stations(rows.repeat(cells.count, axis=0))
    if cells.names and len(rows) != cells.count:
        raise PropabsError(
            f"bs_position has {len(rows)} positions for the cells {', '.join(cells.names)}. Give one for each, in "
            f"that order; or choose the cells and their order with {option('cells', 'A,B')}."
        )
    if tx_beams % len(rows):
        raise PropabsError(
            f"bs_position has {len(rows)} stations, which cannot share {tx_beams} transmit beams equally. Name the "
            f"cell column with {option('cell')}, or count all stations' beams in --beams."
        )
    if len(rows) > 1:
        names = cells.names or range(len(rows))
        places = "; ".join(f"{name} at {', '.join(map(str, row))}" for name, row in zip(names, rows, strict=True))
        notes.append(f"the stations have {tx_beams // len(rows)} transmit beams each: {places}")
    return as_stations(rows)
