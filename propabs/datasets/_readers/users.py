"""The users that a fitted model is asked about: their positions and poses, and perhaps what probes have read."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from propabs._context import Context, names_of
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._records import Notation, Users
from propabs._types import FloatArray, IntArray
from propabs.datasets._readers.measured import Screening, project, screen_positions
from propabs.datasets._readers.table import FAR_FROM_ORIGIN_M
from propabs.datasets._readers.tables import forms
from propabs.datasets._readers.tables.cells import CellReader
from propabs.datasets._readers.tables.columns import POWER_UNITS, Columns, TableOptions, is_none, option
from propabs.datasets._readers.tables.context import ContextReader
from propabs.datasets._readers.tables.fillers import PowerReader
from propabs.datasets._readers.tables.layout import LogLayout, clock_columns, find_layout
from propabs.datasets._readers.tables.places import Places, refuse_degrees
from propabs.datasets._readers.tables.pose import PoseReader
from propabs.datasets._readers.tables.roles import Roles, idle_options, what_was_read
from propabs.datasets._readers.tables.sheets import Sheet
from propabs.datasets._readers.tables.source import columns_of, source_of, with_blank_columns
from propabs.datasets._readers.tables.sweeps import codes
from propabs.datasets._readers.tables.times import TimeReader
from propabs.datasets._readers.tables.units import to_fitted_unit, unit_in
from propabs.datasets._readers.tables.unused import best_beams_of, check_unused
from propabs.datasets._readers.tables.values import Values, read_values

_ONE_DB = 10**0.1


@dataclass(frozen=True)
class Fitted:
    """What a model says of how to read its users. `num_beams` counts the beams of all `cells`."""

    projection: Projection | None
    dimensions: int
    num_beams: tuple[int, int]
    cells: tuple[str, ...] | None
    notation: Notation | None
    uses_pose: bool
    may_lack_position: bool
    is_scene: bool = False  # the users are drawn on a scene, whose own metres they may be in
    context: Context = ()


def read_users(path: Path, settings: TableOptions, fitted: Fitted) -> tuple[IntArray, Users, list[str]]:
    """The data rows' indices, their users, and what to tell the user."""
    settings = settings if fitted.uses_pose else replace(settings, pose="none")
    source = source_of(path, _with_context_of_fit(settings, fitted), positions_only=True)
    settings, places = source.settings, Places(source, fitted.projection is not None)
    with source.open() as sheet:
        sheet, columns = places.prepare(sheet)
        place, degrees = _place(columns, fitted)
        poses = PoseReader(sheet, columns, needed=True)
        times = TimeReader(columns.header, clock_columns(columns) if settings.has_position_file else [])
        inputs = ContextReader(sheet, settings, fitted=fitted.context)
        values = read_values(sheet, settings, place, collectors=[poses, times, inputs])
    values, screening = places.finish(sheet, values, degrees, times)
    positions = _screened(sheet, values, screening, place, degrees, settings, replace(fitted, may_lack_position=False))
    screening.notes += [note for note in source.notes if note.startswith("warning")]
    positions = _in_metres(screening.take(positions), degrees, fitted, screening.notes)
    users = Users(positions, orientation_deg=screening.take(poses.finish()), context=screening.take(inputs.finish()[0]))
    return _indices(sheet, values.rows[screening.kept], values), users, screening.notes + poses.notes + inputs.notes


def read_readings(path: Path, settings: TableOptions, fitted: Fitted) -> tuple[IntArray, Users, list[str]]:
    """As `read_users`, with the routes, and the powers as `measured`. A user of several rows has its first's index."""
    settings, no_positions = _as_in_fit(_with_context_of_fit(settings, fitted), fitted), is_none(settings.position)
    if no_positions and settings.has_position_file:
        raise PropabsError("--position none goes without positions. Leave it out, or --position-file.")
    if no_positions and not fitted.may_lack_position:
        raise PropabsError("This model cannot use readings, so it needs positions. Leave out --position none.")
    source, roles = source_of(path, replace(settings, position=None) if no_positions else settings), Roles()
    settings, places = source.settings, Places(source, fitted.projection is not None)
    fitted_unit = fitted.notation.power_unit if fitted.notation else None
    with source.open() as sheet:
        roles.begin(sheet, source)
        sheet, columns = places.prepare(sheet)
        if no_positions:
            sheet, settings = _with_blank_positions(sheet, settings)
            columns = columns_of(path, sheet.header, settings)
        place, degrees = _place(columns, fitted)
        layout, group = _layout(columns, place), columns.find("group")
        first = columns.header[layout.powers[0]]
        is_stated = bool(settings.power_unit or layout.in_db or unit_in(first))
        db_is_assumed = not is_stated and POWER_UNITS[fitted_unit or "linear"][0] == "db"
        layout.in_db |= db_is_assumed
        settings = _with_fillers_of_fit(settings, layout, fitted.notation)
        is_doubtful = not (is_stated or db_is_assumed or fitted_unit == "linear")
        powers = PowerReader(path, settings, layout.in_db, first if is_doubtful else None)
        poses, clock = PoseReader(sheet, columns, needed=True), TimeReader(columns.header, layout.clock)
        cell_names, inputs = CellReader(sheet, layout, settings), ContextReader(sheet, settings, fitted=fitted.context)
        times = layout.times if layout.form == "long" or layout.cells else []
        values = read_values(
            sheet,
            settings,
            place,
            layout.beam_columns(),
            layout.powers,
            powers.to_linear,
            group,
            times,
            [poses, cell_names, clock, inputs],
        )
    values, screening = places.finish(sheet, values, degrees, clock, may_lack=fitted.may_lack_position)
    positions = _screened(sheet, values, screening, place, degrees, settings, fitted)
    screening.notes[:0] = what_was_read(columns.header, [*place, *layout.labels.values()], group, layout, values)
    pose, cells = poses.finish(), cell_names.finish(may_be_absent=True)
    context = inputs.finish()[0]
    screening.notes += poses.notes + cell_names.notes + inputs.notes
    values = replace(values, positions=positions)
    seconds = own.seconds if (own := clock.clock(values.groups)) else None
    log = forms.Log(columns.header, settings, layout, values, degrees, screening, powers, cells, True, seconds)
    samples = _samples(log, fitted)
    rows, notes = np.arange(len(values.rows))[samples.rows][samples.screening.kept], samples.screening.notes
    roles.add_position(place, degrees)
    roles.add_layout(layout, group)
    roles.add(poses.used | inputs.used)
    if not np.isnan(positions[rows]).any():
        notes += check_unused(source, log, roles.unused(), best_beams_of(samples, rows), of_users=True)
    notes += [note for note in source.notes if not note.startswith("took ")]
    notes += idle_options(source.settings, layout, roles) + roles.notes()
    measured = samples.screening.take(samples.power)
    _check_unit(path, measured, db_is_assumed, notes)
    measured *= to_fitted_unit(layout.unit, fitted_unit, notes)
    notes += _notes_on_unplaced(values, rows, measured)
    users = Users(
        _in_metres(positions[rows], degrees, fitted, notes),
        None if values.groups is None else np.nan_to_num(values.groups[rows], nan=-1).astype(np.int64),
        None if pose is None else pose[rows],
        measured,
        None if context is None else context[rows],
    )
    return _indices(sheet, values.rows[rows], values), users, notes


def _with_context_of_fit(settings: TableOptions, fitted: Fitted) -> TableOptions:
    """The file may have other names for the model's columns, in their order."""
    names = settings.context_names or tuple(column.name for column in fitted.context)
    if fitted.context and len(names) != len(fitted.context):
        raise PropabsError(f"The model takes the context {names_of(fitted.context)}. Name a column for each, or none.")
    return replace(settings, context=names if fitted.context else None)


def _as_in_fit(settings: TableOptions, fitted: Fitted) -> TableOptions:
    """The model's codebook and cells, and the fit's options where no others are given."""
    (tx, rx), notation = fitted.num_beams, fitted.notation or Notation("linear")
    by_cell = fitted.cells if fitted.cells and not is_none(settings.cell) else ()
    if by_cell and settings.cells not in (None, by_cell):
        raise PropabsError(f"The model's cells are {', '.join(by_cell)}. Leave out --cells.")
    return replace(
        settings,
        num_beams=(tx // (len(by_cell) or 1), rx),
        cells=by_cell or settings.cells,
        beam_base=notation.beam_base if settings.beam_base is None else settings.beam_base,
        pose=settings.pose if fitted.uses_pose else "none",
    )


def _with_fillers_of_fit(settings: TableOptions, layout: LogLayout, notation: Notation | None) -> TableOptions:
    """Unless others are given. A filler such as -140 dBm is a fair power in dBW, so numbers need the fit's unit."""
    if settings.fillers is not None or notation is None or notation.fillers is None:
        return settings
    fillers, reference = notation.fillers, POWER_UNITS[notation.power_unit][1]
    if fillers and layout.reference and reference and layout.unit != notation.power_unit:
        return replace(settings, fillers=tuple(each for each in fillers if isinstance(each, str)) or None)
    return replace(settings, fillers=fillers)


def _with_blank_positions(sheet: Sheet, settings: TableOptions) -> tuple[Sheet, TableOptions]:
    x, y, z = names = [f"no {axis}" for axis in "xyz"]
    settings = replace(settings, x=x, y=y, z=z, lat=None, lon=None, position_unit="metres")
    return with_blank_columns(sheet, names), settings


def _place(columns: Columns, fitted: Fitted) -> tuple[list[int], bool]:
    """The columns of the coordinates that the model needs, and whether they hold degrees."""
    path, unit, wants_degrees = columns.path, columns.options.position_unit, fitted.projection is not None
    place, degrees = columns.position(wants_degrees)
    degrees |= len(place) == 1 and wants_degrees and unit is None
    if degrees and not wants_degrees and fitted.is_scene:
        raise PropabsError(f"{path} holds degrees, but the scene states no origin. Give columns x and y.")
    if degrees and not wants_degrees:
        raise PropabsError(f"{path} holds degrees, but the model was fitted on metres. Give columns x and y.")
    if not degrees and wants_degrees and unit is None and not fitted.is_scene:
        raise PropabsError(
            f"{path} holds x, y, but the model was fitted on latitude and longitude. Give columns lat and lon; or, "
            "if x and y are metres in the model's own projection, use --position-unit metres."
        )
    return place[: fitted.dimensions], degrees


def _layout(columns: Columns, place: list[int]) -> LogLayout:
    """With powers in every form, and without a best beam, which is the answer."""

    def in_form(form: str) -> LogLayout:
        return find_layout(Columns(columns.path, columns.header, replace(columns.options, form=form)), place)

    try:
        layout = find_layout(columns, place)
    except PropabsError as error:
        try:  # after a first probe, a list has one place
            layout = in_form(columns.options.form or "ranked")
        except PropabsError:
            raise (_no_readings(columns) if "has no labels" in str(error) else error) from None
    if layout.form == "serving" and not layout.has_power:
        raise _no_readings(columns)
    if layout.form in ("serving", "long"):
        return in_form("long")
    return replace(layout, labels={})


def _no_readings(columns: Columns) -> PropabsError:
    return PropabsError(
        f"{columns.path} has no readings. {columns.listing()} It needs power_0, power_1, ...; or beam and power; or "
        f"beam_1, power_1, beam_2, ..., all empty for a user without any. Name others with {option('power_prefix')}."
    )


def _screened(
    sheet: Sheet,
    values: Values,
    screening: Screening,
    place: list[int],
    degrees: bool,
    settings: TableOptions,
    fitted: Fitted,
) -> FloatArray:
    positions = values.positions[:, : fitted.dimensions]
    if fitted.may_lack_position and np.isnan(positions).all():
        return np.full((len(positions), fitted.dimensions), np.nan)
    if positions.shape[1] < fitted.dimensions:
        raise PropabsError(f"{sheet.path} has no heights, but the model was fitted on varying ones. Add a column z.")
    names = ([sheet.header[column] for column in place] * 3)[: fitted.dimensions]
    screen_positions(screening, positions, names, degrees, fitted.may_lack_position)
    if not degrees and settings.position_unit is None:
        refuse_degrees(screening, np.nan_to_num(positions), names, widest=0.02)
    return positions


def _samples(log: forms.Log, fitted: Fitted) -> forms.LogSamples:
    screening, values = log.screening, log.values
    if log.num_beams != fitted.num_beams:
        raise PropabsError(
            f"{screening.path} has the cells {', '.join(log.cells.names)}, which the model does not know. Keep the "
            f"fit's with {option('cells')}, or use --cell none if the beams' numbers run through all."
        )
    if log.cells.names and len(log.layout.cells) == 1:
        log.stations()[np.isnan(log.stations()) & np.isnan(values.power).all(axis=1)] = 0
        screening.drop(np.isnan(log.stations()), f"none of these cells in '{log.header[log.layout.cells[0]]}'")
    if log.settings.form == "serving":
        return forms.one_reading_each(log)
    forms.refuse_places_given_once(log)
    if (log.layout.form == "long" or log.cells.count > 1) and values.times is None and values.groups is None:
        screening.drop(np.isnan(values.positions[:, 0]), "neither a position nor a time tells whose reading it is")
    return forms.READERS[log.layout.form](log)


def _check_unit(path: Path, measured: FloatArray, db_is_assumed: bool, notes: list[str]) -> None:
    weakest, strongest = np.fmin.reduce(measured, axis=None), np.fmax.reduce(measured, axis=None)
    if db_is_assumed and weakest >= 1 and strongest <= _ONE_DB:
        raise PropabsError(
            f"{path}: the fit's powers were in dB, but these all lie between 0 and 1. "
            f"Say which they are with {option('power_unit', 'linear')} or db."
        )
    if weakest == 0:
        notes.append(f"a power of 0 counts as a reading; if it stands for 'not probed', use {option('fillers', 0)}")


def _notes_on_unplaced(values: Values, rows: IntArray, measured: FloatArray) -> list[str]:
    """`rows` of `values` are the users' first."""
    unplaced = np.isnan(values.positions[rows, 0])
    if not unplaced.any():
        return []
    notes = [f"{unplaced.sum():,} users have no position, so their lists rest on readings alone"]
    doubts = {"have no reading either, and may be no users": unplaced & np.isnan(measured).all(axis=1)}
    if values.times is not None:
        when = codes(*(column[rows] for column in (values.times, values.groups) if column is not None))
        doubts["share their time with a user that has one; if it is the same, fill in the position"] = (
            unplaced & np.isin(when, when[~unplaced])
        )
    for doubt, which in doubts.items():
        if which.any():
            notes.append(f"warning: {which.sum():,} of these, first row {values.rows[rows][which][0]}, {doubt}")
    return notes


def _in_metres(positions: FloatArray, degrees: bool, fitted: Fitted, notes: list[str]) -> FloatArray:
    if degrees and fitted.projection is not None:
        known = ~np.isnan(positions[:, 0])
        positions[known] = project(positions[known], fitted.projection)
        if far := int((np.hypot(positions[:, 0], positions[:, 1]) > FAR_FROM_ORIGIN_M).sum()):
            notes.append(f"{far:,} positions lie over 100 km from the training area: are lat and lon swapped?")
    return positions


def _indices(sheet: Sheet, numbers: IntArray, values: Values) -> IntArray:
    """Of rows with these numbers, among all that are not blank."""
    return sum(np.searchsorted(rows, numbers) for rows in (values.rows, sheet.totals, sheet.skipped))  # type: ignore[return-value]
