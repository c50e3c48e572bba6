"""A spreadsheet's rows of totals and averages, which are no samples."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from propabs._types import BoolArray, FloatArray

_TOTAL = "totals?|totale|totaal|sum|summe|somme|suma|gesamt|gesamtergebnis|ergebnis|итого|合计|总计|合計"
_STATISTIC = "average|avg|mean|median|min|minimum|max|maximum|count|std|stdev|mittelwert|moyenne|promedio"
_LABEL = re.compile(rf"\W*(grand |sub-?)?({_TOTAL}|{_STATISTIC})\W*|.+ total", re.IGNORECASE)
_SUBTOTAL = re.compile(r"\W*(grand |sub-?)total\W*|.+ total", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{3}")
_LABEL_COLUMNS = 2  # a subtotal's label stands at the left
FOOTER_ROWS = 8
_FEW_ROWS = 10  # among fewer, one position may be the sum of the others by design


def labelled_totals(columns: Sequence[Sequence[Any]], ends_table: bool) -> list[int]:
    """The places of such rows in a run of rows. A category, such as a blockage that is 'total', is no such label."""
    count, found = len(columns[0]), set()
    for column in columns[:_LABEL_COLUMNS]:
        if "total" in "".join(map(str, column)).lower():
            labels = {row: text for row, cell in enumerate(column) if _LABEL.fullmatch(text := str(cell).strip())}
            has_words = any(cell and _WORD.search(str(cell)) for row, cell in enumerate(column) if row not in labels)
            alone = [row for row, text in labels.items() if text not in (labels.get(row - 1), labels.get(row + 1))]
            found |= {row for row in alone if not has_words or _SUBTOTAL.fullmatch(labels[row])}
    for row in range(count - 1, max(count - FOOTER_ROWS, 0) - 1, -1) if ends_table else ():
        labelled = [column for column in columns if _LABEL.fullmatch(str(column[row]).strip())]
        if row not in found and not any(column.count(column[row]) == 1 for column in labelled):
            break
        found.add(row)
    return sorted(found)


def unlabelled_total(positions: FloatArray) -> BoolArray:
    """Marks the last row if both its coordinates are the sums of those above, to the digits that a sheet shows."""
    marked, above = np.zeros(len(positions), bool), positions[:-1, :2]
    if len(positions) > _FEW_ROWS:
        with np.errstate(all="ignore"):
            sums = np.nansum(above, axis=0)
            is_outside = np.abs(sums).max() > 2 * np.fmax.reduce(np.abs(above), None)
            marked[-1] = is_outside and np.allclose(positions[-1, :2], sums, rtol=1e-3)
    return marked
