"""What the reader makes of a table, also where it stops."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from propabs._errors import PropabsError
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.table import read_source
from propabs.datasets._readers.tables.columns import TableOptions, visible
from propabs.datasets._readers.tables.roles import Roles
from propabs.datasets._readers.tables.source import Source, source_of
from propabs.datasets._warnings import DataWarning

_EXAMPLES = 3  # of a column's values; more do not fit a line


@dataclass(frozen=True)
class Column:
    """`role` is None where nothing uses it. `examples` are its first different values."""

    name: str
    role: str | None
    examples: list[str]


@dataclass(frozen=True)
class Inspection:
    """Where the reader stopped, there is its `question`, and no dataset."""

    columns: list[Column]
    dataset: BeamDataset | None = None
    question: str | None = None


def inspect_table(path: Path, settings: TableOptions) -> Inspection:
    source, roles = source_of(path, settings), Roles()
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they are among the notes
        try:
            dataset = read_source(source, roles)
        except PropabsError as question:
            if settings.num_beams is None and "codebook's size" in str(question):
                with suppress(PropabsError):  # any size shows the columns' roles
                    read_source(replace(source, settings=replace(source.settings, num_beams=(1, 1))), roles)
            return Inspection(_columns(source, roles), question=str(question))
    return Inspection(_columns(source, roles), dataset)


def _columns(source: Source, roles: Roles) -> list[Column]:
    names, examples = roles.names, dict[int, list[str]]()
    with suppress(PropabsError), source.open_whole() as sheet:
        names = sheet.names()
        for column, cells in enumerate(next(sheet.chunks(range(len(names))), ((), ()))[1]):
            texts = (visible(str(cell)) for cell in cells if cell is not None)
            examples[column] = list(dict.fromkeys(filter(None, texts)))[: _EXAMPLES + 1]
            examples[column][_EXAMPLES:] = ["..."] if len(examples[column]) > _EXAMPLES else []
    return [
        Column(name or f"(column {column + 1})", roles.known.get(column), examples.get(column, []))
        for column, name in enumerate(names)
        if name or examples.get(column)
    ]
