"""A user's own table, log or arrays of positions and beams."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._records import Notation
from propabs._types import FloatArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.measured import measured_dataset, screen_positions
from propabs.datasets._readers.pattern import read_rx_pattern
from propabs.datasets._readers.tables import forms
from propabs.datasets._readers.tables.cells import CellReader, mast_positions
from propabs.datasets._readers.tables.columns import TableOptions, option
from propabs.datasets._readers.tables.context import ContextReader
from propabs.datasets._readers.tables.fillers import PowerReader
from propabs.datasets._readers.tables.layout import find_layout
from propabs.datasets._readers.tables.places import Places, refuse_degrees
from propabs.datasets._readers.tables.pose import PoseReader
from propabs.datasets._readers.tables.roles import Roles, idle_options, what_was_read
from propabs.datasets._readers.tables.source import Source, source_of
from propabs.datasets._readers.tables.times import TimeReader
from propabs.datasets._readers.tables.units import unit_in
from propabs.datasets._readers.tables.unused import best_beams_of, check_unused
from propabs.datasets._readers.tables.values import read_values

FAR_FROM_ORIGIN_M = 100_000


def read_table(path: PathLike, **options: Any) -> BeamDataset:
    """Read a table or drive log (CSV, TSV, xlsx, Parquet), or arrays (.mat, .npz, .npy, a folder of .npy files).

    The options are those of `data=table`, such as `num_beams=(64, 4)`. A power that was not measured is NaN.
    """
    return read_source(source_of(Path(path).expanduser(), TableOptions(**options)), Roles())


def read_source(source: Source, roles: Roles) -> BeamDataset:
    """`roles` are filled in as they become known, so they also tell how far a reading came that stopped."""
    path, settings = source.path, source.settings
    log, pose, clock, inputs = _read_log(source, roles)
    try:
        forms.refuse_places_given_once(log)
        if log.layout.form == "serving" and forms.is_long(log):
            # Read twice, so that a log of the serving beam costs nothing for its power, whatever that column holds.
            log, pose, clock, inputs = _read_log(replace(source, settings=replace(settings, form="long")), roles)
            log = replace(log, settings=settings)
        samples = forms.READERS[log.layout.form](log)
    except PropabsError:
        if log.screening.kept.any() and not settings.as_released:
            check_unused(source, log, roles.unused(), None)  # whose question would name the cause
        raise
    screening, rows, values = samples.screening, samples.rows, log.values
    kept = np.arange(len(values.rows))[rows][screening.kept]
    if not settings.as_released and roles.unused():
        screening.notes += check_unused(source, log, roles.unused(), best_beams_of(samples, kept))
    context, context_columns = inputs.finish()
    screening.notes += inputs.notes + source.notes + idle_options(settings, log.layout, roles) + roles.notes()
    drives = None if values.groups is None else values.groups[kept]
    times = clock.finish(kept, values.rows[kept], drives, screening.notes)
    masts = mast_positions(settings.bs_position, log.cells, log.num_beams[0], screening.notes)
    if settings.rx_pattern is not None and pose is None:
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
        orientation_deg=None if pose is None else pose[rows],
        rx_pattern=None if settings.rx_pattern is None else read_rx_pattern(settings.rx_pattern, log.num_beams[1]),
        cells=log.cells.names if log.cells.count > 1 else None,
        context=None if context is None else context[rows],
        context_columns=context_columns,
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
    notation = Notation(log.layout.unit, settings.beam_base, fillers)
    return replace(dataset, times=times, notation=None if dataset.power is None else notation)


def _read_log(source: Source, roles: Roles) -> tuple[forms.Log, FloatArray | None, TimeReader, ContextReader]:
    """The file's rows, less those without a position, a group or a cell; and the pose, time and context of each."""
    settings, places = source.settings, Places(source)
    with source.open() as sheet:
        roles.begin(sheet, source)
        sheet, columns = places.prepare(sheet)
        place, degrees = columns.position(None)
        roles.add_position(place, degrees)
        layout, group = find_layout(columns, place), columns.find("group")
        roles.add_layout(layout, group)
        first = columns.header[layout.powers[0]] if layout.powers else ""
        is_stated = settings.power_unit or layout.in_db or unit_in(first) or settings.as_released
        powers = PowerReader(sheet.path, settings, layout.in_db, None if is_stated else first)
        poses, cell_names = PoseReader(sheet, columns), CellReader(sheet, layout, settings)
        times = TimeReader(columns.header, layout.clock)
        inputs = ContextReader(sheet, settings, [*layout.beam_columns(), *layout.powers])
        roles.add(inputs.used)
        values = read_values(
            sheet,
            settings,
            place,
            layout.beam_columns(),
            layout.powers,
            powers.to_linear,
            group,
            layout.times if layout.form in ("serving", "long") or layout.cells else [],
            [poses, cell_names, times, inputs],
        )
    values, screening = places.finish(sheet, values, degrees, times)
    screening.notes[:0] = what_was_read(columns.header, [*place, *layout.labels.values()], group, layout, values)
    names = ([sheet.header[column] for column in place] * 3)[: values.positions.shape[1]]
    screen_positions(screening, values.positions, names, degrees)
    if not degrees and settings.position_unit is None:
        refuse_degrees(screening, values.positions, names, widest=1.0)
    if values.groups is not None and group is not None:
        screening.drop(np.isnan(values.groups), f"no value in '{columns.header[group]}'")
    pose, cells = poses.finish(), cell_names.finish()
    roles.add(poses.used)
    screening.notes += poses.notes + cell_names.notes
    clock = times.clock(values.groups)
    seconds = None if clock is None else clock.seconds
    log = forms.Log(columns.header, settings, layout, values, degrees, screening, powers, cells, seconds=seconds)
    if cells.names and len(layout.cells) == 1:
        screening.drop(np.isnan(log.stations()), f"none of these cells in '{columns.header[layout.cells[0]]}'")
    return log, pose, times, inputs
