"""A user's own table, log or arrays of positions and beams."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._records import Notation
from propabs._types import FloatArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.measured import Screening, dropped, measured_dataset, screen_positions
from propabs.datasets._readers.pattern import read_rx_pattern
from propabs.datasets._readers.tables import forms
from propabs.datasets._readers.tables.arrays import arrays_as_sheet
from propabs.datasets._readers.tables.cells import CellReader, mast_positions
from propabs.datasets._readers.tables.columns import Columns, TableOptions, option, visible
from propabs.datasets._readers.tables.fillers import PowerReader
from propabs.datasets._readers.tables.layout import Layout, find_layout
from propabs.datasets._readers.tables.pose import PoseReader
from propabs.datasets._readers.tables.sheets import Sheet, open_sheet
from propabs.datasets._readers.tables.times import TimeReader
from propabs.datasets._readers.tables.totals import unlabelled_total
from propabs.datasets._readers.tables.values import Values, read_values
from propabs.datasets._readers.tables.variables import holds_arrays

FAR_FROM_ORIGIN_M = 100_000

_Opener = Callable[[], AbstractContextManager[Sheet]]


@dataclass(frozen=True)
class _Reading:
    """A log, and what its forms have no need of: the pose of each row, and its time."""

    log: forms.Log
    pose: FloatArray | None
    times: TimeReader


def read_table(path: PathLike, **options: Any) -> BeamDataset:
    """Read a table or drive log (CSV, TSV, xlsx, Parquet), or arrays (.mat, .npz, .npy, a folder of .npy files).

    The options are those of `data=table`, such as `num_beams=(64, 4)`. A power that was not measured is NaN.
    """
    path = Path(path).expanduser()
    reopen, settings, notes = source_of(path, TableOptions(**options))
    reading = _read_log(reopen, settings)
    log = reading.log
    forms.refuse_places_given_once(log)
    if log.layout.form == "serving" and forms.is_long(log):
        # Read twice, so that a log of the serving beam costs nothing for its power, whatever that column holds.
        reading = _read_log(reopen, replace(settings, form="long"))
        log = replace(reading.log, settings=settings)
    samples = forms.READERS[log.layout.form](log)
    screening, rows, values = samples.screening, samples.rows, log.values
    screening.notes += notes
    kept = np.arange(len(values.rows))[rows][screening.kept]
    drives = None if values.groups is None else values.groups[kept]
    times = reading.times.finish(kept, values.rows[kept], drives, screening.notes)
    masts = mast_positions(settings.bs_position, log.cells, log.num_beams[0], screening.notes)
    if settings.rx_pattern is not None and reading.pose is None:
        raise PropabsError(
            f"A receive pattern needs each handset's pose, and {path} has none. Name its column with "
            f"{option('heading')} or --yaw, or leave out the pattern."
        )
    dataset = measured_dataset(
        screening,
        path.stem,
        log.num_beams,
        values.positions[rows],
        degrees=log.degrees,
        beams=samples.beams,
        power=samples.power,
        groups=None if values.groups is None else values.groups[rows],
        bs_position=masts,
        orientation_deg=None if reading.pose is None else reading.pose[rows],
        rx_pattern=None if settings.rx_pattern is None else read_rx_pattern(settings.rx_pattern, log.num_beams[1]),
        cells=log.cells.names if log.cells.count > 1 else None,
        keep_unmeasured_labels=True,
        keep_tied_labels=log.layout.form == "ranked",
    )
    if (stations := dataset.beam_pairs.stations) is not None:
        distance = np.linalg.norm(np.median(dataset.positions[:, :2], axis=0) - stations[:, :2], axis=1).max()
        if not distance < FAR_FROM_ORIGIN_M:
            raise PropabsError(
                f"bs_position lies {distance / 1000:,.0f} km from the users of {path}. Check its signs, and give it in "
                f"the table's coordinates: {'lat, lon' if log.degrees else 'x, y'}."
            )
    fillers = None if settings.fillers is None else (*settings.named_fillers(float), *settings.named_fillers(str))
    notation = Notation("db" if log.layout.in_db else "linear", settings.beam_base, fillers)
    return replace(dataset, times=times, notation=None if dataset.power is None else notation)


def source_of(
    path: Path, settings: TableOptions, positions_only: bool = False
) -> tuple[_Opener, TableOptions, list[str]]:
    """What opens the file as a sheet, the options that read that sheet, and what to tell the user."""
    if holds_arrays(path):
        sheet, settings, notes = arrays_as_sheet(path, settings, positions_only)
        return lambda: nullcontext(sheet), settings, notes

    def is_header(names: list[str]) -> bool:
        return columns_of(path, names, settings).has_position()

    return lambda: open_sheet(path, is_header, settings.encoding, settings.sheet), settings, []


def columns_of(path: Path, header: list[str], settings: TableOptions) -> Columns:
    return Columns(path, list(map(visible, header)), settings)


def _read_log(reopen: _Opener, settings: TableOptions) -> _Reading:
    """The file's rows, less those without a position, a group or a cell."""
    with reopen() as sheet:
        columns = columns_of(sheet.path, sheet.header, settings)
        place, degrees = columns.position(None)
        layout, group = find_layout(columns, place), columns.find("group")
        powers = PowerReader(sheet.path, settings, layout.in_db)
        poses, cell_names = PoseReader(sheet, columns), CellReader(sheet, layout, settings)
        times = TimeReader(columns.header, layout.clock)
        values = read_values(
            sheet,
            settings,
            place,
            layout.beam_columns(),
            layout.powers,
            powers.to_linear,
            group,
            layout.times if layout.form in ("serving", "long") or layout.cells else [],
            [poses, cell_names, times],
        )
    screening = screening_of(sheet, values, settings)
    screening.notes[:0] = what_was_read(columns.header, [*place, *layout.labels.values()], group, layout, values)
    names = position_names(sheet, place, values)
    screen_positions(screening, values.positions, names, degrees)
    if not degrees and settings.position_unit is None:
        refuse_degrees(screening, values.positions, names, widest=1.0)
    if values.groups is not None and group is not None:
        screening.drop(np.isnan(values.groups), f"no value in '{columns.header[group]}'")
    pose, cells = poses.finish(), cell_names.finish()
    screening.notes += poses.notes + cell_names.notes
    log = forms.Log(columns.header, settings, layout, values, degrees, screening, powers, cells)
    if cells.names and len(layout.cells) == 1:
        screening.drop(np.isnan(log.stations()), f"none of these cells in '{columns.header[layout.cells[0]]}'")
    return _Reading(log, pose, times)


def screening_of(sheet: Sheet, values: Values, settings: TableOptions) -> Screening:
    """All rows but a spreadsheet's totals."""
    notes = [dropped(sheet.totals, "labelled as a total or a statistic")] if sheet.totals else []
    screening = Screening(sheet.path, values.rows, settings.drop_invalid, notes)
    screening.drop(unlabelled_total(values.positions), "the sum of the rows above")
    return screening


def what_was_read(header: list[str], used: list[int], group: int | None, layout: Layout, values: Values) -> list[str]:
    listed = [f"'{header[column]}'" for column in (*used, *([] if group is None else [group]))]
    unit, count = "dB" if layout.in_db else "linear", len(layout.powers)
    if layout.form != "serving":
        listed.append(f"{unit} powers in '{header[layout.powers[0]]}'" if count == 1 else f"{count} {unit} powers")
    form = {
        "wide": "wide form: a column for each beam",
        "long": "long form: a row for each beam measurement",
        "ranked": "ranked form: the strongest few, with their beam numbers",
        "serving": "serving form: one beam for each sample",
    }[layout.form]
    return [f"read {len(values.rows):,} rows of {', '.join(listed)} ({form})", *layout.notes]


def position_names(sheet: Sheet, place: Sequence[int], values: Values) -> list[str]:
    return ([sheet.header[column] for column in place] * 3)[: values.positions.shape[1]]


def refuse_degrees(screening: Screening, positions: FloatArray, names: Sequence[str], widest: float) -> None:
    """Users within a metre of each other, away from the origin and in the range of degrees, are in degrees."""
    points = positions[screening.kept & (positions[:, :2] != 0).any(axis=1), :2]
    if len(points) < 3:
        return
    size, span = np.abs(points).max(axis=0), np.ptp(points, axis=0).max()
    if 0 < span < widest and 2 < size.max() <= 180 and size.min() <= 90:
        raise PropabsError(
            f"{screening.path}, row {screening.numbers[screening.kept][0]}, column '{names[0]}': all positions lie "
            f"within {span:.2g} of each other, so they look like degrees, not metres. Call the columns lat and lon, or "
            f"use {option('position_unit', 'degrees')} (x is the longitude; one cell is lat, lon), or metres to insist."
        )
