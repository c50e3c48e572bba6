"""Makes a table narrow enough to read: what its rows have in common is said once, above them."""

from collections.abc import Sequence
from dataclasses import replace

from propabs.evaluation import shortened
from propabs.plots import LIMIT, Rows
from propabs.report._page import Section, without_empty_columns

_LABELS = ("selector", "minus", "best rival")
_INPUTS = ("given", "which was given")


def shared_inputs(inputs: Sequence[Sequence[str]]) -> list[str]:
    """What every selector was given."""
    return [name for name in next(iter(inputs), ()) if all(name in own for own in inputs)]


def tidied(section: Section) -> Section:
    table, caption = [dict(row) for row in section.table], section.caption
    cells = [(row, name) for row in table for name in _INPUTS if row.get(name, "true powers") != "true powers"]
    if common := shared_inputs([row[name].split(", ") for row, name in cells if row[name] != "not recorded"]):
        caption += f" “Given” is besides {', '.join(common)}."
        for row, name in cells:
            row[name] = ", ".join(each for each in row[name].split(", ") if each not in common) or "nothing"
    if len(over := {row.get("interval over", "none") for row in table}) == 1 and over != {"none"}:
        caption += f" Intervals are over {over.pop()}."
        table = [row | {"interval over": ""} for row in table]
    datasets = dict.fromkeys(row.get("dataset") for row in table)
    table = [row for name in datasets for row in _short_labels([row for row in table if row.get("dataset") == name])]
    return replace(section, table=without_empty_columns(table), caption=caption)


def _short_labels(rows: Rows) -> Rows:
    """Of one dataset's rows. The settings that all of their selectors share join the dataset's name."""
    rows = [row | {name: shortened(row[name]) for name in _LABELS if name in row} for row in rows]
    words = [row[name].split(" ") for row in rows for name in _LABELS if not row.get(name, LIMIT).startswith(LIMIT)]
    if common := [word for word in shared_inputs([own[1:] for own in words]) if "=" in word and len(words) > 1]:
        for row in rows:
            row |= {
                name: " ".join(w for w in row[name].split(" ") if w not in common) for name in _LABELS if name in row
            }
            row["dataset"] = " ".join([row.get("dataset", ""), *common])
    return rows
