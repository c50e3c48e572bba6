"""Writes a figure, and its numbers beside it."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from propabs._errors import PropabsError
from propabs._files import PathLike, atomic_write, write_text
from propabs.plots._rows import Rows
from propabs.plots._style import journal_type

_DPI = {".pdf": 300, ".svg": 300, ".png": 300}  # in a vector file, that of its maps
_PREVIEW_DPI = 200
_RECORDED: WeakKeyDictionary[Axes, Rows] = WeakKeyDictionary()


def record(panel: Axes, rows: Rows) -> None:
    """Note the numbers that `panel` shows, for the CSV file."""
    _RECORDED.setdefault(panel, []).extend(rows)


def save(figure: Figure | Axes, path: PathLike) -> list[Path]:
    """Write a figure at its own size and without Type 3 fonts, and its numbers as a CSV file of the same name.

    Args:
        figure: A Matplotlib figure, or one of its axes.
        path: Ends in .pdf, .svg or .png.

    Returns:
        The figure's file and the CSV file.
    """
    whole = figure.get_figure(root=True) if isinstance(figure, Axes) else figure
    if not isinstance(whole, Figure):
        raise PropabsError(f"save takes a Matplotlib figure or axes first, not {type(figure).__name__}.")
    file = save_picture(whole, path)
    return [file, write_csv(file.with_suffix(".csv"), rows_of(whole))]


def save_picture(figure: Figure, path: PathLike) -> Path:
    """Write the figure alone."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in _DPI:
        raise PropabsError(f"Cannot tell the format of {file}. End its name in {', '.join(_DPI)}.")
    _write(figure, file, _DPI[file.suffix.lower()])
    return file


def save_all(figure: Figure | None, folder: Path, name: str, rows: Rows | None = None) -> list[Path]:
    """Write `name`.png, .pdf and .csv, as far as there is anything for them. `rows` replace the figure's own."""
    files = []
    if figure is not None:
        files = [folder / f"{name}.png", folder / f"{name}.pdf"]
        _write(figure, files[0], _PREVIEW_DPI)
        engine = figure.get_layout_engine()
        figure.set_layout_engine("none")  # laying out takes half of the time, and once is enough
        _write(figure, files[1], _DPI[".pdf"])
        figure.set_layout_engine(engine)
        rows = rows or rows_of(figure)
    return [*files, write_csv(folder / f"{name}.csv", rows)] if rows else files


def _write(figure: Figure, file: Path, dpi: int) -> None:
    with journal_type(), atomic_write(file) as stream:
        figure.savefig(stream, format=file.suffix[1:].lower(), dpi=dpi)


def rows_of(figure: Figure) -> Rows:
    """What was recorded for each panel or, where nothing was, the points that it draws."""
    rows: Rows = []
    for number, panel in enumerate(figure.axes, start=1):
        if panel in _RECORDED:
            rows += _RECORDED[panel]
        elif panel.get_label() != "<colorbar>":
            rows += [{"panel": panel.get_title() or number} | row for row in _drawn_points(panel)]
    return rows


def _drawn_points(panel: Axes) -> Iterator[dict[str, Any]]:
    def points(artist: Any, places: Any, values: Any = None) -> Iterator[dict[str, Any]]:
        label = "" if str(artist.get_label()).startswith("_") else artist.get_label()
        for index, (x, y) in enumerate(np.asarray(places, float).tolist()):
            yield {"series": label, "x": x, "y": y} | ({} if values is None else {"value": float(values[index])})

    for line in panel.lines:
        if line.get_transform() == panel.transData:
            yield from points(line, line.get_xydata())
    for dots in panel.collections:
        if isinstance(dots, PathCollection):
            yield from points(dots, dots.get_offsets(), dots.get_array())
    for bars in panel.containers:
        if isinstance(bars, BarContainer):
            yield from points(bars, [bar.get_center() for bar in bars], bars.datavalues)
    for image in panel.images:
        cells: Any = np.ma.masked_invalid(np.ma.asarray(image.get_array()))
        if cells.ndim == 2:
            left, right, bottom, top = image.get_extent()
            start, end = (bottom, top) if image.origin == "lower" else (top, bottom)
            row, column = np.nonzero(~np.ma.getmaskarray(cells))
            x, y = (column + 0.5) / cells.shape[1], (row + 0.5) / cells.shape[0]
            yield from points(image, np.c_[left + x * (right - left), start + y * (end - start)], cells.compressed())


def columns_of(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def write_csv(file: Path, rows: Rows) -> Path:
    stream = io.StringIO()
    writer = csv.DictWriter(stream, columns_of(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: _cell(value) for column, value in row.items()} for row in rows)
    write_text(file, stream.getvalue())
    return file


def _cell(value: Any) -> Any:
    """Text stays text in a spreadsheet, and a missing interval is an empty cell."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else value
