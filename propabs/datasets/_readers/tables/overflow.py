"""Rows with more cells than headers. A scanner's last column may be a list; elsewhere, the cells have shifted."""

import re
from collections.abc import Sequence

_NUMBER = re.compile(r"([+-]?)\d+([.,]\d*)?([eE][+-]?\d+)?")
_COMPARED_ROWS = 200  # enough to meet each kind of value that a column holds


def kinds_by_column(whole_rows: Sequence[Sequence[str]], width: int) -> list[set[str]]:
    """What each column holds, in rows that have a cell for each header."""
    some = whole_rows[:: len(whole_rows) // _COMPARED_ROWS + 1]
    return [{_kind(row[column]) for row in some} - {""} for column in range(width)]


def last_column_runs_on(cells: Sequence[str], kinds: list[set[str]], delimiter: str) -> bool:
    """Whether the cells before the last header are in their places, and a shift would show."""
    last = _kind(cells[len(kinds) - 1])
    for cell, usual in zip(cells, kinds[:-1], strict=False):
        if usual and (kind := _kind(cell)) and (kind == "text") not in {each == "text" for each in usual}:
            return False
    if last == "text":
        return any(kinds) or delimiter != ","
    # After a comma, a number may be the decimals of the one before.
    return delimiter not in ", " and bool(last) and any(kinds[-2:-1]) and last not in kinds[-2]


def _kind(cell: str) -> str:
    if number := _NUMBER.fullmatch(cell.strip()):
        return "negative" if number[1] == "-" else "fraction" if number[2] else "whole"
    return "text" if re.search(r"\w", cell) else ""
