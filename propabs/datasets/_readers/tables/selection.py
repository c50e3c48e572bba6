"""The rows and columns that the user chose, with the options `keep` and `ignore`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._spelling import did_you_mean
from propabs.datasets._readers.tables.columns import key_of, option, visible
from propabs.datasets._readers.tables.sheets import Chunk, Sheet

_SHOWN_VALUES = 8  # in a message


def value_of(cell: Any) -> str:
    """A cell as a value to compare, with one spelling for 258, 258.0 and 258,0. Empty if it is missing."""
    text = "" if cell is None else visible(str(cell)).lstrip("'")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text
    if "_" in text or text.isdigit():  # as a float, a long identifier would lose its last digits
        return text if "_" in text else text.lstrip("0") or "0"
    return "" if np.isnan(number) else f"{number:.15g}"


def columns_called(sheet: Sheet, name: str) -> list[int]:
    names = sheet.names()
    exact = [column for column, own in enumerate(names) if own == visible(name)]
    return exact or [column for column, own in enumerate(names) if key_of(own) and key_of(own) == key_of(name)]


def without_columns(sheet: Sheet, columns: Sequence[int]) -> Sheet:
    """These columns keep their places, but nothing recognises them."""
    header, names = list(sheet.header), sheet.names()
    for column in columns:
        header[column] = ""
    return replace(sheet, header=header, hidden=sheet.hidden | {column: names[column] for column in columns})


def ignored_columns(sheet: Sheet, ignore: Sequence[str]) -> list[int]:
    """An entry that is no column's name may be several, with commas between them."""
    names = [part for name in ignore for part in ([name] if columns_called(sheet, name) else name.split(","))]
    for name in names:
        note = f"warning: there is no column '{name}' to ignore.{did_you_mean(name, sheet.names())}"
        if not columns_called(sheet, name) and note not in sheet.notes:
            sheet.notes.append(note)
    return [column for name in names for column in columns_called(sheet, name)]


def kept_values(sheet: Sheet, keep: Sequence[str]) -> dict[int, set[str]]:
    """For each column of these COLUMN=VALUE, its values."""
    wanted: dict[int, set[str]] = {}
    for condition in keep:
        cuts = [place for place, letter in enumerate(condition) if letter == "="]  # a name may hold one too
        cut = next((place for place in cuts if columns_called(sheet, condition[:place])), cuts[0])
        if len(found := columns_called(sheet, name := condition[:cut])) != 1:
            shown = ", ".join(repr(own[:40]) for own in sheet.names()[:30])
            raise PropabsError(
                f"{sheet.path} has no one column '{name}' to keep rows by.{did_you_mean(name, sheet.names())} "
                f"Its columns are {shown}. To read all rows, use {option('keep', 'none')}."
            )
        wanted.setdefault(found[0], set()).add(value_of(condition[cut + 1 :]).casefold())
    return wanted


def with_kept_rows(sheet: Sheet, keep: Sequence[str]) -> Sheet:
    """The rows in which each named column has one of its values."""
    wanted, names = kept_values(sheet, keep), sheet.names()

    def chunks(columns: Sequence[int]) -> Iterator[Chunk]:
        seen: dict[int, dict[str, str]] = {column: {} for column in wanted}
        count = 0
        for numbers, cells in sheet.chunks([*columns, *wanted]):
            kept = np.ones(len(numbers), bool)
            for column, own in zip(wanted, cells[len(columns) :], strict=True):
                texts = ["" if cell is None else str(cell) for cell in own]
                values = {text: value_of(text) for text in dict.fromkeys(texts)}
                seen[column] |= {value.casefold(): value for value in values.values()}
                matching = {text for text, value in values.items() if value.casefold() in wanted[column]}
                kept &= [text in matching for text in texts]
            sheet.skipped.extend(compress(numbers, ~kept))
            if kept.any():
                count += int(kept.sum())
                yield list(compress(numbers, kept)), [_some(own, kept) for own in cells[: len(columns)]]
        for column, met in seen.items():
            if met and (absent := wanted[column] - met.keys()):
                raise PropabsError(
                    f"{sheet.path}: '{names[column]}' is never '{min(absent)}'. Its values are "
                    f"{', '.join(map(repr, list(met.values())[:_SHOWN_VALUES]))}. Keep one, as in "
                    f"{option('keep', f'{names[column]}={max(met.values())}')}; to keep several, repeat the option."
                )
        if sheet.skipped and not count:
            raise PropabsError(f"{sheet.path} has no row with {' and '.join(keep)}. Keep rows by fewer columns.")
        sheet.notes.append(f"kept {count:,} of {count + len(sheet.skipped):,} rows, by {', '.join(keep)}")

    return replace(sheet, chunks=chunks)


def _some(cells: Any, kept: Any) -> Any:
    return cells[kept] if isinstance(cells, np.ndarray) else tuple(compress(cells, kept))
