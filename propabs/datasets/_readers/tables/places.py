"""Where each row of a sheet was measured: by its own columns, or by the positions of other rows or another file."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from propabs._errors import PropabsError
from propabs._types import BoolArray, FloatArray
from propabs.datasets._readers.measured import Screening, dropped
from propabs.datasets._readers.tables.columns import Columns, option
from propabs.datasets._readers.tables.sheets import Sheet
from propabs.datasets._readers.tables.source import Source, columns_of, with_blank_columns
from propabs.datasets._readers.tables.times import TimeReader
from propabs.datasets._readers.tables.totals import unlabelled_total
from propabs.datasets._readers.tables.track import has_position, joined, read_track, track_in_second_file
from propabs.datasets._readers.tables.values import Values


class Places:
    """`prepare` comes before a sheet's values are read, and `finish` after."""

    def __init__(self, source: Source, prefer_degrees: bool | None = None) -> None:
        self._source, self._settings, self._prefer_degrees = source, source.settings, prefer_degrees
        self._track = track_in_second_file(self._settings, prefer_degrees) if self._settings.has_position_file else None

    def prepare(self, sheet: Sheet) -> tuple[Sheet, Columns]:
        """Beside a second file, the sheet gains empty columns for its coordinates."""
        settings, track = self._settings, self._track
        if track is not None:
            axes = (("lat", "lon", "z") if track.degrees else ("x", "y", "z"))[: track.positions.shape[1]]
            names = {axis: f"{axis} of {track.path.name}" for axis in axes}
            unit = "degrees" if track.degrees else settings.position_unit
            unnamed = dict.fromkeys(("x", "y", "z", "lat", "lon", "position"))
            sheet = with_blank_columns(sheet, list(names.values()))
            settings = replace(settings, **unnamed | names, position_unit=unit)  # type: ignore[arg-type]
        return sheet, columns_of(sheet.path, sheet.header, settings)

    def finish(
        self, sheet: Sheet, values: Values, degrees: bool, times: TimeReader, may_lack: bool = False
    ) -> tuple[Values, Screening]:
        """The values with their positions, and all rows but a spreadsheet's totals and those of a position alone.

        Where rows `may_lack` a position, they are joined only if no measurement has one.
        """
        notes = [dropped(sheet.totals, "labelled as a total or a statistic")] if sheet.totals else []
        screening = Screening(sheet.path, values.rows, self._settings.drop_invalid, notes + sheet.notes)
        screening.drop(unlabelled_total(values.positions), "the sum of the rows above")
        if self._track is not None:
            track, wanted = self._track, screening.kept
        elif (lacking := self._lack_positions(values, degrees, times, screening, may_lack)) is not None:
            track, wanted = read_track(self._source, self._prefer_degrees), lacking
            screening.kept &= _is_measured(values)
        else:
            if self._settings.time_offset is not None:
                screening.notes.append("warning: --time-offset has no effect, as no positions are joined by time")
            return values, screening
        found, notes = joined(sheet.path, values, times, track, wanted, self._settings.time_offset)
        positions = np.full((len(wanted), max(found.shape[1], values.positions.shape[1])), np.nan)
        positions[:, : values.positions.shape[1]] = values.positions
        positions[wanted, : found.shape[1]] = found
        screening.notes += notes
        return replace(values, positions=positions), screening

    def _lack_positions(
        self, values: Values, degrees: bool, times: TimeReader, screening: Screening, may_lack: bool
    ) -> BoolArray | None:
        """The measurements without a position, if those are most, and other rows hold a position alone."""
        placed = has_position(values.positions[:, :2], degrees)
        if placed.all() or not times.columns or self._settings.as_released:
            return None
        measured = _is_measured(values)
        lacking = measured & ~placed
        if lacking.sum() <= measured.sum() / 2 or (may_lack and (measured & placed).any()):
            return None
        if (placed & ~measured).any() or (self._settings.kept and not placed.any() and not may_lack):
            return lacking
        if placed.any():
            own = option("position_file", self._source.path)
            screening.notes.append(f"warning: most rows have no position. To interpolate one by time, use {own}.")
        return None


def _is_measured(values: Values) -> BoolArray:
    measured = np.isfinite(values.labels).any(axis=1)
    return np.asarray(measured | ~np.isnan(np.fmax.reduce(values.power, axis=1, initial=np.nan)))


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
