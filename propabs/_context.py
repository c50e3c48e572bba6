"""A user's own inputs: named columns of numbers or words, as the table of numbers that an estimator gets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray

LARGEST_CONTEXT = 1e100  # its square must still be a number


@dataclass(frozen=True)
class ContextColumn:
    """A column of numbers or, if it has `categories`, of words. Each word then becomes a column of 0 and 1."""

    name: str
    categories: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.categories) or 1

    def from_words(self, words: Sequence[str]) -> FloatArray:
        """Shape (n, width). A word that is none of the categories, in any case, gives NaN: it is not known."""
        places = {word.casefold(): place for place, word in enumerate(self.categories)}
        found = np.array([places.get(word.casefold(), -1) for word in words], int)[:, None]
        return np.where(found < 0, np.nan, found == np.arange(self.width))

    def values_in(self, part: FloatArray) -> Any:
        """The numbers, or the words, that its `width` columns hold. An unknown word is None."""
        if not self.categories:
            return part[:, 0]
        return np.array([*self.categories, None], object)[np.where(np.isnan(part[:, 0]), -1, part.argmax(axis=1))]


Context = tuple[ContextColumn, ...]


def unnamed_columns(count: int) -> Context:
    return tuple(ContextColumn(f"context_{place}") for place in range(count))


def width_of(columns: Context) -> int:
    return sum(column.width for column in columns)


def names_of(columns: Context) -> str:
    return ", ".join(column.name for column in columns)


def by_name(context: FloatArray, columns: Context) -> dict[str, Any]:
    """Each column's numbers or words."""
    parts = np.split(context, np.cumsum([column.width for column in columns])[:-1], axis=1)
    return {column.name: column.values_in(part) for column, part in zip(columns, parts, strict=True)}


def context_in(frame: Any, columns: Context) -> FloatArray:
    """From a data frame's columns, by name."""
    parts = []
    for column in columns:
        if column.name not in frame:
            raise PropabsError(f"This model was fitted with the input '{column.name}'. Add that column.")
        cells = frame[column.name].astype(object).where(frame[column.name].notna(), np.nan).tolist()
        if column.categories:
            parts.append(column.from_words([cell.strip() if isinstance(cell, str) else "" for cell in cells]))
            continue
        try:
            parts.append(np.array(cells, float)[:, None])
        except (TypeError, ValueError):
            raise PropabsError(f"The column '{column.name}' must hold numbers, as it did in the fit.") from None
    return np.hstack(parts)
