"""CSV, TSV, xlsx, Parquet and GPX files as a header and chunks of cells."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

from propabs._archive import MAX_UNPACKED_BYTES, check_unpacked_size
from propabs._checks import MAX_PAIRS
from propabs._errors import PropabsError, describe_os_error
from propabs.datasets._readers.tables.columns import visible
from propabs.datasets._readers.tables.gpx import gpx_rows, is_gpx
from propabs.datasets._readers.tables.overflow import kinds_by_column, last_column_runs_on
from propabs.datasets._readers.tables.text import open_text
from propabs.datasets._readers.tables.totals import FOOTER_ROWS, labelled_totals

MAX_ROWS = 20_000_000
MAX_COLUMNS = 2 * MAX_PAIRS + 1000  # two values for each pair, and room for the rest
_HEADER_WITHIN_ROWS = 50
_CHUNK_CELLS = 200_000
_DELIMITERS = ",;\t| "

Row = tuple[int, Sequence[Any]]
Chunk = tuple[Sequence[int], Sequence[Sequence[Any]]]
HeaderTest = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Sheet:
    """`chunks(columns)` yields row numbers, as an editor shows them, with the cells of each of those columns.

    It passes over a spreadsheet's totals, and adds their row numbers to `totals`. Those of the rows that the user does
    not keep go to `skipped`. `hidden` has the names of columns that nothing may recognise, which `header` lacks.
    """

    path: Path
    header: list[str]
    chunks: Callable[[Sequence[int]], Iterator[Chunk]]
    delimiter: str | None = None
    totals: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    hidden: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def names(self) -> list[str]:
        """Of all columns, as the user sees them."""
        return [visible(self.hidden.get(column, name)) for column, name in enumerate(self.header)]


@contextmanager
def open_sheet(
    path: Path,
    is_header: HeaderTest,
    encoding: str | None = None,
    sheet_name: str | None = None,
    keep_totals: bool = False,
) -> Iterator[Sheet]:
    """The table under the first row that passes `is_header`; failing that, under the first row."""
    try:
        check_unpacked_size(path)
        with path.open("rb") as stream:
            magic = stream.read(4)
        opened: AbstractContextManager[Sheet]
        if magic == b"PAR1":
            opened = _parquet(path)
        elif magic == b"PK\x03\x04":
            opened = _workbook(path, is_header, sheet_name, keep_totals)
        elif magic == b"\xd0\xcf\x11\xe0" or magic[:2] == b"\x1f\x8b":
            raise PropabsError(f"{path} is an old Excel file or compressed. Save it as .xlsx or plain .csv.")
        elif is_gpx(path):
            opened = nullcontext(_from_rows(path, gpx_rows(path), None, keep_totals=True))
        else:
            opened = _delimited(path, is_header, encoding, keep_totals)
        with opened as sheet:
            yield sheet
    except PropabsError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise PropabsError(f"Cannot read {describe_os_error(error)}") from None
    except UnicodeError as error:
        raise PropabsError(f"{path} cannot be decoded ({error}). Save it as UTF-8, or name its encoding.") from None
    except csv.Error as error:
        raise PropabsError(
            f"{path} has a cell past the limit of {csv.field_size_limit():,} characters, or a stray line break "
            f"({error}). Check its quotes, and separate its columns by commas, semicolons or tabs."
        ) from None
    except Exception as error:  # zipfile, openpyxl and pyarrow raise many types on damaged input
        raise PropabsError(f"{path} is damaged, or no CSV, xlsx or Parquet table ({error}). Save it again.") from None


def check_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise PropabsError(f"{path} has more than {MAX_ROWS:,} rows, which is the limit. Use a part of it.")


def _check_columns(path: Path, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise PropabsError(
            f"{path} has {columns:,} columns, past the limit of {MAX_COLUMNS:,} columns ({MAX_PAIRS:,} beam pairs). "
            "Keep only those that are needed, with one sample a row."
        )


@contextmanager
def _delimited(path: Path, is_header: HeaderTest, encoding: str | None, keep_totals: bool) -> Iterator[Sheet]:
    if path.stat().st_size > MAX_ROWS:
        with path.open("rb") as raw:
            lines = 0
            while block := raw.read(2**22):
                check_rows(path, (lines := lines + block.count(b"\n")) - _HEADER_WITHIN_ROWS)
    with open_text(path, encoding) as stream:
        head = list(islice(stream, _HEADER_WITHIN_ROWS))
        if any("\0" in line for line in head):
            raise PropabsError(f"{path} is not a text table. Give a CSV, TSV, xlsx or Parquet file.")
        _check_columns(path, 1 + max((line.count(mark) for line in head for mark in _DELIMITERS[:-1]), default=0))
        start, delimiter = _find_header_line(head, is_header)
        reader = csv.reader(chain(head[start:], stream), delimiter=delimiter, skipinitialspace=True, strict=False)

        def rows() -> Iterator[Row]:
            previous = 0
            for cells in reader:
                if reader.line_num > previous + 100:
                    raise PropabsError(f"{path}, row {start + previous + 1}: a quote is never closed. Close it.")
                yield start + previous + 1, cells
                previous = reader.line_num

        yield _from_rows(path, rows(), delimiter, keep_totals)


def _find_header_line(lines: list[str], is_header: HeaderTest) -> tuple[int, str]:
    """Of the lines that could be the header, the widest: a title such as 'x, y survey' can pass too."""
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        found: list[tuple[int, int, int]] = []
        for number, line in enumerate(lines):
            for delimiter in delimiters:
                if found and line.count(delimiter) < -min(found)[0]:
                    continue  # it cannot be wider
                try:
                    cells = _names(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
                except csv.Error:  # under the wrong delimiter, a wide line is one overlong cell
                    continue
                if is_header(cells):
                    found.append((-sum(map(bool, cells)), number, _DELIMITERS.index(delimiter)))
        if found:
            _, number, choice = min(found)
            return number, _DELIMITERS[choice]
    number = next((number for number, line in enumerate(lines) if line.strip()), 0)
    return number, max(_DELIMITERS[:-1], key="".join(lines[number : number + 1]).count)


@contextmanager
def _workbook(path: Path, is_header: HeaderTest, name: str | None, keep_totals: bool) -> Iterator[Sheet]:
    import openpyxl

    with path.open("rb") as stream, closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
        if name is not None and name not in book.sheetnames:
            raise PropabsError(f"{path} has no sheet {name!r}. Choose from {', '.join(book.sheetnames)}.")
        found = []
        for page in [book[name]] if name else book.worksheets:
            page.reset_dimensions()
            head = list(islice(page.iter_rows(values_only=True), _HEADER_WITHIN_ROWS))
            found += [(page, number) for number, cells in enumerate(head) if is_header(_names(cells))][:1]
        if len(found) > 1:
            titles = ", ".join(page.title for page, _ in found)
            raise PropabsError(f"{path} has tables on several sheets ({titles}). Choose with --sheet (data.sheet=).")
        page, start = found[0] if found else (book[name] if name else book.worksheets[0], 0)
        yield _from_rows(
            path, islice(enumerate(page.iter_rows(values_only=True), start=1), start, None), None, keep_totals
        )


@contextmanager
def _parquet(path: Path) -> Iterator[Sheet]:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        check_rows(path, file.metadata.num_rows)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > MAX_UNPACKED_BYTES:
            raise PropabsError(f"{path} unpacks past the limit of {MAX_UNPACKED_BYTES >> 30} GiB. Split it.")
        names = file.schema_arrow.names
        _check_columns(path, len(names))

        def chunks(columns: Sequence[int]) -> Iterator[Chunk]:
            first, wanted = 1, [names[column] for column in columns]
            for batch in file.iter_batches(max(1, 10 * _CHUNK_CELLS // len(wanted)), columns=list(set(wanted))):
                cells = [batch.column(name).to_numpy(zero_copy_only=False) for name in wanted]
                yield range(first, first + len(batch)), cells
                first += len(batch)

        yield Sheet(path, _names(names), chunks)


def _from_rows(path: Path, rows: Iterable[Row], delimiter: str | None, keep_totals: bool) -> Sheet:
    filled = (row for row in rows if not _is_blank(row[1]))
    header = _names(next(filled, (0, []))[1])
    if not header:
        raise PropabsError(f"{path} is empty. It needs a header row and data.")

    totals: list[int] = []
    notes: list[str] = []
    kinds: list[set[str]] = []

    def chunks(columns: Sequence[int]) -> Iterator[Chunk]:
        width = len(header)
        size = max(1, _CHUNK_CELLS // width)
        ahead = list(islice(filled, FOOTER_ROWS))  # so that the last batch holds the whole footer, and rows before it
        while batch := ahead + list(islice(filled, max(0, size - len(ahead)))):
            if len(ahead := list(islice(filled, 2 * FOOTER_ROWS))) < 2 * FOOTER_ROWS:
                batch, ahead = batch + ahead, []
            check_rows(path, batch[-1][0] - _HEADER_WITHIN_ROWS)
            if delimiter and not any(kinds) and any(len(row) > width for _, row in batch):
                kinds[:] = kinds_by_column([row for _, row in batch if len(row) == width], width)
            cells = (row if len(row) == width else fitted(number, row) for number, row in batch)
            numbers, by_column = [number for number, _ in batch], list(zip(*cells, strict=True))
            if not keep_totals and (found := labelled_totals(by_column, ends_table=not ahead)):
                totals.extend(numbers[place] for place in found)
                kept = sorted(set(range(len(batch))) - set(found))
                numbers = [numbers[place] for place in kept]
                by_column = [tuple(column[place] for place in kept) for column in by_column]
            if numbers:
                yield numbers, [by_column[column] for column in columns]

    def fitted(number: int, cells: Sequence[Any]) -> Sequence[Any]:
        if delimiter and not _is_blank(cells[len(header) :]):
            if last_column_runs_on(cells, kinds, delimiter):
                if not any(note.startswith("cells past") for note in notes):
                    notes.append(f"cells past the last header, first in row {number}, count as part of '{header[-1]}'")
                return [*cells[: len(header) - 1], delimiter.join(cells[len(header) - 1 :])]
            raise PropabsError(
                f"{path}, row {number}: {len(cells)} cells under {len(header)} headers. "
                f"Name every column, and put quotes around cells that hold {delimiter!r}."
            )
        return [*cells, *[None] * len(header)][: len(header)]

    return Sheet(path, header, chunks, delimiter, totals, notes=notes)


def _is_blank(cells: Sequence[Any]) -> bool:
    return not any(cell is not None and str(cell).strip(" \t\xa0\x1a\ufeff") for cell in cells)


def _names(cells: Iterable[Any]) -> list[str]:
    return ["" if cell is None else str(cell).replace("\ufeff", "").strip() for cell in cells]
