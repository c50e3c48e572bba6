"""A log's columns that the user names as inputs of their own."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from propabs._context import LARGEST_CONTEXT, Context, ContextColumn
from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.datasets._readers.tables.columns import TableOptions, key_of, visible
from propabs.datasets._readers.tables.numbers import NumberReader
from propabs.datasets._readers.tables.sheets import Sheet

_MOST_WORDS = 32  # a column with more holds names or times, from which nothing can be learned
_NUMBER = re.compile(r"'?[+\u2212\u2013-]?([\d.,' ]*\d[\d.,' ]*(e[+-]?\d+)?°?|inf(inity)?)", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[+-]?[\d.,]+ \S+")


class ContextReader:
    """Collects the columns while a sheet is read. Those of a `fitted` model are read as they were in its fit.

    `answers` are the columns of beams and powers, which a selector is to predict.
    """

    def __init__(self, sheet: Sheet, options: TableOptions, answers: Sequence[int] = (), fitted: Context = ()) -> None:
        self._sheet, self._names, self._fitted = sheet, sheet.names(), fitted
        self._numbers = NumberReader(sheet, options.decimal, options.named_fillers(str) or None)
        self._asked, self._rows = options.context_names, list[int]()
        self.columns = [self._find(name) for name in self._asked]
        self._cells: dict[int, list[Any]] = {column: [] for column in self.columns}
        self.notes: list[str] = []
        if len(self._cells) < len(self.columns):
            raise PropabsError(f"{sheet.path}: the context names a column twice. Name each once.")
        if leaks := [self._names[column] for column in self.columns if column in answers]:
            raise PropabsError(f"{sheet.path}: '{leaks[0]}' is part of the answer. Take it out of the context.")

    def _find(self, name: str) -> int:
        found = [column for column, own in enumerate(self._names) if own == visible(name)]
        found = found or [column for column, own in enumerate(self._names) if own and key_of(own) == key_of(name)]
        if len(found) != 1:
            listed = ", ".join(repr(own[:40]) for own in self._names[:12] if own)
            needed = "The model was fitted with it" if self._fitted else "Check the context's names"
            count = "several columns" if found else "no column"
            raise PropabsError(f"{self._sheet.path} has {count} '{name}'. {needed}; the columns start with {listed}.")
        return found[0]

    def add(self, rows: Sequence[int], cells: Mapping[int, Sequence[Any]]) -> None:
        self._rows += rows if self.columns else ()
        for column in self.columns:
            self._cells[column] += list(cells[column])

    def finish(self) -> tuple[FloatArray | None, Context]:
        """The table of numbers, and what its columns are."""
        kinds = self._fitted or tuple(map(self._kind, self._asked, self.columns))
        parts = [self._read(kind, column) for kind, column in zip(kinds, self.columns, strict=True)]
        return np.hstack(parts) + 0.0 if parts else None, kinds

    def _kind(self, name: str, column: int) -> ContextColumn:
        texts = {text for text in map(_text, set(map(str, self._cells[column]))) if not self._numbers.is_missing(text)}
        words = {text for text in texts if not _NUMBER.fullmatch(text)}
        where = f"{self._sheet.path}, column '{self._names[column]}'"
        if not texts:
            raise PropabsError(f"{where} is empty. Take it out of the context.")
        if words != texts:  # numbers; a word among them is refused with its row
            return ContextColumn(name)
        # Among words, "none" is one too, as in none, hand, body.
        words |= {
            _text(cell) for cell in self._cells[column] if isinstance(cell, str) and _text(cell).casefold() == "none"
        }
        spelled = {word.casefold(): word for word in sorted(words, reverse=True)}
        if len(spelled) > _MOST_WORDS or all(map(_WITH_UNIT.fullmatch, words)):
            raise PropabsError(
                f"{where} holds {len(spelled):,} different texts, such as {min(words)[:40]!r}. A column of the context "
                f"needs plain numbers, or at most {_MOST_WORDS} words. Convert it, or take it out."
            )
        return ContextColumn(name, tuple(spelled[key] for key in sorted(spelled)))

    def _read(self, kind: ContextColumn, column: int) -> FloatArray:
        cells, name = self._cells[column], self._names[column]
        if kind.categories:
            values = kind.from_words([_text(cell) for cell in cells])
        else:
            plain = [int(cell) if isinstance(cell, bool | np.bool_) else cell for cell in cells]
            values = self._numbers.read(self._rows, [column], [plain])
            if len(bad := np.flatnonzero(np.abs(values) > LARGEST_CONTEXT)):
                raise self._numbers.error(
                    self._rows[bad[0]], column, "that is no finite number. Mend or empty the cell."
                )
        unknown = np.isnan(values[:, 0])
        values[unknown] = np.nan  # NaN has many bit patterns, and the hash sees bits
        held = f"the words {', '.join(kind.categories)}" if kind.categories else "numbers"
        self.notes.append(
            f"context: '{name}' holds {held}"
            + (f"; in {unknown.sum():,} rows it is not known" if unknown.any() else "")
        )
        return values

    @property
    def used(self) -> dict[int, str]:
        return dict.fromkeys(self.columns, "context")


def _text(cell: Any) -> str:
    return "" if cell is None else visible(str(cell)).lstrip("'")
