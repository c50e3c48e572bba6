"""A file as the sheet that the readers see: a table or arrays, less what the user leaves out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from propabs._errors import PropabsError
from propabs.datasets._readers.tables import spellings
from propabs.datasets._readers.tables.arrays import arrays_as_sheet
from propabs.datasets._readers.tables.columns import Columns, TableOptions, is_none, visible
from propabs.datasets._readers.tables.counters import Counter, find_counter, sequence_column, with_restarts
from propabs.datasets._readers.tables.selection import ignored_columns, with_kept_rows, without_columns
from propabs.datasets._readers.tables.sheets import Chunk, Sheet, open_sheet
from propabs.datasets._readers.tables.variables import holds_arrays


@dataclass(frozen=True)
class Source:
    """A file that can be read again and again, the options that read its sheet, and what to tell the user."""

    path: Path
    settings: TableOptions
    notes: list[str]
    open_whole: Callable[[], AbstractContextManager[Sheet]]
    counter: Counter | None = None

    @contextmanager
    def open(self, all_rows: bool = False) -> Iterator[Sheet]:
        with self.open_whole() as whole:
            sheet = replace(whole, skipped=[])
            sheet = without_columns(sheet, ignored_columns(sheet, self.settings.ignored))
            if self.counter is not None and self.counter.by_restarts:
                sheet = with_restarts(sheet, self.counter)
            yield with_kept_rows(sheet, self.settings.kept) if self.settings.kept and not all_rows else sheet


def source_of(path: Path, settings: TableOptions, positions_only: bool = False) -> Source:
    if holds_arrays(path):
        if settings.has_position_file:
            raise PropabsError(f"{path} holds arrays, and only a table is joined by time. Leave out --position-file.")
        notes = _idle(settings, ("sheet", "encoding", "decimal"), "arrays")
        sheet, settings, remarks = arrays_as_sheet(path, settings, positions_only)
        source = Source(path, settings, remarks + notes, lambda: nullcontext(replace(sheet, notes=[])))
    else:
        source = _table(path, settings)
    return source if positions_only or settings.as_released else _without_counter(source)


def columns_of(path: Path, header: list[str], settings: TableOptions) -> Columns:
    return Columns(path, list(map(visible, header)), settings)


def with_blank_columns(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """With further columns, in which every value is missing."""
    width = len(sheet.header)

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        for rows, cells in sheet.chunks([column for column in wanted if column < width] or [0]):
            own = iter(cells)
            yield rows, [next(own) if column < width else ["nan"] * len(rows) for column in wanted]

    return replace(sheet, header=[*sheet.header, *names], chunks=chunks)


def _table(path: Path, settings: TableOptions) -> Source:
    def is_header(names: list[str]) -> bool:
        columns = columns_of(path, names, settings)
        if not settings.has_position_file:
            return columns.has_position()
        stems = dict(enumerate(map(spellings.stem_of, columns.header)))
        return bool(columns.matches("time") or spellings.time_columns(stems))

    notes = _idle(settings, ("sample_axis",), "a table")
    source = Source(path, settings, notes, lambda: open_sheet(path, is_header, settings.encoding, settings.sheet))
    if settings.sheet or settings.encoding:
        with source.open_whole() as sheet:
            notes += _idle(settings, ("sheet",), "text") if sheet.delimiter else []
            notes += [] if sheet.delimiter else _idle(settings, ("encoding",), "a file that is no plain text")
    return source


def _without_counter(source: Source) -> Source:
    if is_none(source.settings.group):
        return source
    with source.open(all_rows=True) as sheet:
        columns = columns_of(source.path, sheet.header, source.settings)
        column = sequence_column(columns)
        if column is None or (counter := find_counter(sheet, columns, column)) is None:
            return source
    settings = replace(source.settings, group=counter.drives or "none")
    return replace(source, settings=settings, notes=[*source.notes, counter.note], counter=counter)


def _idle(settings: TableOptions, names: Sequence[str], kind: str) -> list[str]:
    given = [name for name in names if getattr(settings, name) is not None]
    return [f"warning: --{name.replace('_', '-')} has no effect on {kind}" for name in given]
