"""Cells to numbers, in the decimal convention that the file itself shows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.datasets._readers.tables.columns import option
from propabs.datasets._readers.tables.sheets import Sheet

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "<na>"}
_MISSING |= {"--", "---", "\u2014", "?", "n.a.", "n.a", "n/d", "nil", "#na", "\\n"}
_TIDY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u2009": " ", "\u202f": " ", "\u2019": "'"}
    | dict.fromkeys("°\xad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff", "")
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}


class NumberReader:
    """Reads one sheet's numeric columns, chunk after chunk. A missing value is NaN."""

    def __init__(self, sheet: Sheet, decimal: str | None, fillers: Sequence[str] | None = None) -> None:
        self._sheet, self._decimal, self._takes_fillers = sheet, decimal, fillers is not None
        self._missing = _MISSING | {_tidy(word).lower() for word in fillers or ()}
        self._as_nan: dict[Any, Any] = {spelling: "nan" for word in self._missing for spelling in (word, word.upper())}

    def read(self, rows: Sequence[int], columns: Sequence[int], cells: Sequence[Sequence[Any]]) -> FloatArray:
        """Shape (rows, columns)."""
        values = np.empty((len(columns), len(rows)))
        pending = [index for index, column in enumerate(cells) if not self._read_plain(column, values[index])]
        if pending and self._decimal is None:
            self._decimal = self._detect(rows, columns, cells)
            pending = list(range(len(columns))) if self._decimal == "," else pending
        for index in pending:
            places = zip(rows, cells[index], strict=True)
            values[index] = [self.number(cell, row, columns[index]) for row, cell in places]
        return values.T

    def coordinates(self, rows: Sequence[int], column: int, cells: Sequence[Any]) -> FloatArray:
        """Two or three numbers in each cell, such as `[1.5, 2]`. Shape (rows, 3); a missing third is NaN."""
        values = np.full((len(rows), 3), np.nan)
        for index, (row, cell) in enumerate(zip(rows, cells, strict=True)):
            if isinstance(cell, np.ndarray):
                parts = cell.tolist()
            elif (text := _tidy(cell).strip("[](){} ")).lower() in self._missing:
                continue
            else:
                parts = re.split(r"\s*;\s*" if ";" in text else r",?\s+" if " " in text else ",", text)
            if len(parts) not in (2, 3):
                raise self.error(row, column, f"{cell!r} is not two or three coordinates. Write it as [1.5, 2.0].")
            parts = [part.replace(",", ".") if isinstance(part, str) else part for part in parts]
            values[index, : len(parts)] = [self.number(part, row, column, ".") for part in parts]
        return values

    def number(self, cell: Any, row: int, column: int, decimal: str | None = None) -> float:
        if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
            return float(cell)
        text, decimal = _tidy(cell), decimal or self._decimal or "."
        if text.lower() in self._missing:
            return np.nan
        if _GROUPED[decimal].fullmatch(text):
            text = re.sub(f"[^0-9+{decimal}-]", "", text)
        try:
            if "_" in text or ("," if decimal == "." else ".") in text:
                raise ValueError(text)
            return float(text.replace(",", "."))
        except ValueError:
            problem = (
                f"{str(cell)[:40]!r} is not a number with '{decimal}' as its decimal mark. Mend or empty the cell."
            )
            if self._takes_fillers and not re.search(r"\d", text):
                problem += f" If it stands for 'not measured', use {option('fillers', text[:40])}."
            raise self.error(row, column, problem) from None

    def is_missing(self, cell: Any) -> bool:
        return _tidy(cell).lower() in self._missing

    def error(self, row: int, column: int, problem: str) -> PropabsError:
        name = self._sheet.header[column] or self._sheet.hidden.get(column, "")
        return PropabsError(f"{self._sheet.path}, row {row}, column '{name}': {problem}")

    def _read_plain(self, cells: Sequence[Any], out: FloatArray) -> bool:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            out[:] = cells
            return True
        try:
            if self._decimal == "," or "_" in "".join(cells):
                return False
            try:
                out[:] = np.fromiter(map(float, cells), float, len(cells))
            except ValueError:
                out[:] = [float(self._as_nan.get(cell, cell)) for cell in cells]
        except (TypeError, ValueError):
            return False
        return True

    def _detect(self, rows: Sequence[int], columns: Sequence[int], cells: Sequence[Sequence[Any]]) -> str | None:
        """The mark that some cell uses where it cannot be a thousands separator. None while no cell has one."""
        votes, doubtful = {".": 0, ",": 0}, None
        for column, values in zip(columns, cells, strict=True):
            for row, cell in zip(rows, values, strict=True):
                text = _tidy(cell) if isinstance(cell, str) else ""
                if text.lower() in self._missing:
                    continue
                for mark, other in (".,", ",."):
                    votes[mark] += mark in text and not _GROUPED[other].fullmatch(text)
                if "," in text and doubtful is None:
                    doubtful = row, column, text
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        if doubtful is None or self._sheet.delimiter == ";":
            return doubtful and ","
        fix = "Say which mark is the decimal one with --decimal (data.decimal=)."
        raise self.error(*doubtful[:2], f"{doubtful[2]!r} can be read in two ways. {fix}")


def _tidy(cell: Any) -> str:
    return "" if cell is None else str(cell).translate(_TIDY).strip().lstrip("'")
