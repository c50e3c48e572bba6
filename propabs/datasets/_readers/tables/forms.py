"""The four forms of a drive log, each turned into one row for each sample."""

import math
from dataclasses import dataclass

import numpy as np

from propabs._errors import PropabsError
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.datasets._readers.measured import Screening, screen_powers, strongest_measured
from propabs.datasets._readers.tables.cells import Cells
from propabs.datasets._readers.tables.columns import RANKED_HINT, TableOptions, option
from propabs.datasets._readers.tables.fillers import PowerReader, without_beam_fillers
from propabs.datasets._readers.tables.labels import BeamColumns, pair_labels, role_sizes, settle_roles
from propabs.datasets._readers.tables.layout import LogLayout
from propabs.datasets._readers.tables.sweeps import (
    Stops,
    alternate_on_the_spot,
    codes,
    cycles_on_the_spot,
    find_cycles,
    find_stops,
)
from propabs.datasets._readers.tables.turns import rounds_of_turns
from propabs.datasets._readers.tables.values import Values, power_type

_SORTED_SHARE = 0.98  # of the rows; tools rank by a filtered power, so a few rows may be out of order
_SORTED_STEPS = 8  # fewer falling steps than this can be chance
_FLAT_BEAMS = 4  # fewer beams may well tie, where powers are whole decibels
_SHARING = 0.8  # of the rows; so many best beams would not differ from another at the same place and time
_IN_TURN = "place, as the cells take turns"
_LONG_OR_SERVING = (
    f"If each row is one beam's measurement, use {option('form', 'long')}, and name the column that tells the sweeps "
    f"apart, if any, with {option('time')}. If each row holds the best beam, use --form serving."
)


@dataclass(frozen=True)
class Log:
    """A file's rows as they were read. A log `of_readings` holds probes: a sample may have none, and has no label."""

    header: list[str]
    settings: TableOptions
    layout: LogLayout
    values: Values
    degrees: bool
    screening: Screening
    powers: PowerReader
    cells: Cells
    of_readings: bool = False
    seconds: FloatArray | None = None

    @property
    def num_beams(self) -> tuple[int, int]:
        """Of all cells together."""
        return self.cells.count * self.layout.num_beams[0], self.layout.num_beams[1]

    def stations(self, slot: int = 0) -> FloatArray:
        """The number of each row's cell, NaN without one; in a ranked log, that of the beam in this slot."""
        if not self.cells.names:
            return np.zeros(len(self.values.rows))
        return self.cells.stations[self.layout.cells[min(slot, len(self.layout.cells) - 1)]]

    def first_pairs(self, slot: int = 0) -> FloatArray:
        """The index of the first pair of each row's cell."""
        return self.stations(slot) * self.layout.num_beams[0] * self.layout.num_beams[1]

    def beam_columns(self, roles: dict[str, int], measurements: bool = False) -> BeamColumns:
        sizes, read = role_sizes(self.layout.num_beams), self.layout.beam_columns()
        found = {}
        for role, column in roles.items():
            values = self.values.labels[:, read.index(column)]
            found[role] = self.header[column], without_beam_fillers(values, sizes[role], self.settings, measurements)
        return settle_roles(found, self.layout.num_beams, self.settings.base)

    def pairs(self, columns: BeamColumns, required: bool) -> FloatArray | None:
        return pair_labels(self.screening, columns, self.layout.num_beams, self.settings.base, required)

    def power_names(self) -> list[str]:
        return [self.header[column] for column in self.layout.powers]

    def no_powers(self, samples: int, one_cell: bool = False) -> FloatArray:
        pairs = math.prod(self.layout.num_beams if one_cell else self.num_beams)
        return np.full((samples, pairs), np.nan, power_type(self.screening.path, samples * pairs))


@dataclass(frozen=True)
class LogSamples:
    """`rows` are the log's rows that give each sample its position, drive, pose and time."""

    screening: Screening
    rows: IntArray | slice
    beams: FloatArray | None = None
    power: FloatArray | None = None


def _serving(log: Log) -> LogSamples:
    """One power says nothing of the other beams, so it is not kept."""
    beams = log.pairs(log.beam_columns(log.layout.labels), required=True)
    assert beams is not None
    return LogSamples(log.screening, slice(None), beams + log.first_pairs())


def _wide(log: Log) -> LogSamples:
    power, names = log.values.power, log.power_names()
    log.powers.finish(power, log.screening.notes)
    may_be_ranked = log.settings.form is None and not log.of_readings
    if may_be_ranked and (_is_ranked(power) or _is_ranked(power[:, ::-1])):
        raise PropabsError(
            f"{log.screening.path}: the powers in '{names[0]}' to '{names[-1]}' are sorted in each row, so they seem "
            f"to be ranked powers without beam numbers. {RANKED_HINT} If there is a column for each beam after all, "
            f"use {option('form', 'wide')}; to use a label alone, --form serving."
        )
    own = _credible(log.pairs(log.beam_columns(log.layout.labels), required=False), power, log.screening)
    labelled = None if own is None else ~np.isnan(own)
    _blank_flat_rows(power, log, log.screening.notes)
    screen_powers(log.screening, power, names, labelled=labelled, keep_empty=log.of_readings)
    samples = LogSamples(log.screening, slice(None), own, power)
    return _join_cells(log, samples) if log.cells.count > 1 else samples


def _join_cells(log: Log, by_row: LogSamples) -> LogSamples:
    """Each row holds one cell's pairs. The rows of different cells at one place and time make one sample."""
    assert by_row.power is not None
    rows, screening = np.flatnonzero(by_row.screening.kept), by_row.screening
    stations, notes = log.stations()[rows].astype(np.int64), list(screening.notes)
    stops, told_by = _stops(log, rows, stations), _place_and_time(log)
    alternate = alternate_on_the_spot(log.values.positions[rows], log.degrees, stations)
    if alternate and log.settings.time is None and stops.share_with(2) < 0.5:  # each cell's row has its own time
        stops, told_by = _stops(log, rows, stations, timed=False), "place"
    sample = codes(codes(stops.stop, stops.repeat)[stops.order.argsort()])
    if (rounds := _rounds(log, rows, sample)) is not None:
        sample, told_by = rounds, _IN_TURN
    first = rows[np.unique(sample, return_index=True)[1]]
    power = log.no_powers(len(first))
    power.reshape(len(first), log.cells.count, -1)[sample, stations] = by_row.power[rows]
    own = None
    if by_row.beams is not None:  # one cell's best beam says nothing of another cell's
        own = np.where(np.bincount(sample) == 1, (by_row.beams + log.first_pairs())[first], np.nan)
    block = strongest_measured(by_row.power)[rows] * log.cells.count // by_row.power.shape[1]
    if len(first) == len(rows) and (block == stations).mean() >= _SORTED_SHARE:
        notes.append(
            "warning: each cell's best beams lie in its own part of the beam numbers. If these already run through "
            f"all cells, use {option('cell', 'none')}, with a bs_position for each cell."
        )
    if len(first) < len(rows):
        notes.append(f"joined the cells' rows into {len(first):,} samples, by {told_by}")
    elif alternate:
        notes.append(
            "warning: the cell changes from row to row, but no two rows share a place, so each is a sample "
            f"of one cell. If they are one sweep, name a column that numbers the sweeps with {option('time')}."
        )
    joined = Screening(screening.path, log.values.rows[first], screening.drop_invalid, notes)
    if own is not None:
        joined.drop(np.isnan(own) & np.isnan(np.fmax.reduce(power, axis=1)), "no power tells which cell is the best")
    return LogSamples(joined, first, own, power)


def _rounds(log: Log, rows: IntArray, sweep: IntArray) -> IntArray | None:
    """Each row's sample, if the sweeps are of one cell each, and the cells take turns."""
    if log.cells.count == 1 or log.settings.as_released or set(log.layout.times) - set(log.layout.clock):
        return None  # a column that numbers the sweeps has the last word
    stations, first = log.stations()[rows].astype(np.int64), np.unique(sweep, return_index=True)[1]
    if len(first) < 2 or (stations != stations[first][sweep]).any():
        return None
    groups, seconds = (None if own is None else own[rows[first]] for own in (log.values.groups, log.seconds))
    rounds = rounds_of_turns(log.values.positions[rows[first]], log.degrees, groups, stations[first], seconds)
    return None if rounds is None else rounds[sweep]


def _place_and_time(log: Log) -> str:
    return "place" + "".join(f" and '{log.header[column]}'" for column in log.layout.times)


def _blank_flat_rows(power: FloatArray, log: Log, notes: list[str]) -> None:
    """A sweep that heard nothing shows the tool's floor on every beam, which would make beam 0 its label."""
    if not log.layout.in_db or power.shape[1] < _FLAT_BEAMS or log.settings.fillers == ():
        return
    weakest = power.min(axis=1)
    if (flat := (weakest == power.max(axis=1)) & (weakest > 0)).any():
        power[flat] = np.nan
        notes.append(f"{flat.sum():,} samples have the same power on every beam, which is read as not measured")


def _is_ranked(power: FloatArray) -> bool:
    """Whether the powers fall along nearly all rows, with any gaps last."""
    sample = power[:: max(1, min(power.size // 1_000_000, len(power) // 100))]
    if (sample < 0).any():
        return False
    with np.errstate(invalid="ignore"):
        steps = np.diff(np.nan_to_num(sample, nan=-1.0), axis=1)
    falling = (steps <= 0).all(axis=1)
    return bool(falling.mean() >= _SORTED_SHARE and falling.sum() > 1 and (steps < 0).sum() >= _SORTED_STEPS)


def _credible(own: FloatArray | None, power: FloatArray, screening: Screening) -> FloatArray | None:
    """The file's labels. If the powers mostly contradict them, those that no power can check are NaN."""
    if own is None:
        return None
    rows = np.flatnonzero(screening.kept & ~np.isnan(own))
    level = power[rows, own[rows].astype(np.int64)]
    if not (unmeasured := np.isnan(level)).any():
        return own
    weaker = level < power[rows, strongest_measured(power)[rows]]
    if 2 * weaker.sum() > (~unmeasured).sum():
        own[rows[unmeasured]] = np.nan
    return own


def _ranked(log: Log) -> LogSamples:
    listed, screening, names = log.values.power, log.screening, log.power_names()
    log.powers.finish(listed, screening.notes)
    in_order = (np.fmax.reduce(listed, axis=1) > listed[:, 0]).mean() < 0.5
    measured = ~np.isnan(listed)
    beams = np.column_stack(
        [_slot_pairs(log, slot, measured[:, place] | (place == 0)) for place, slot in enumerate(log.layout.slots)]
    )
    own = log.pairs(log.beam_columns(log.layout.labels), required=False)
    cell_by_beam = log.cells.count > 1 and len(log.layout.cells) > 1
    if len(log.layout.cells) > 1 and log.cells.names:
        beams += np.column_stack([log.first_pairs(place) for place in range(beams.shape[1])])
        unlisted = np.isnan(np.column_stack([log.stations(place) for place in range(beams.shape[1])]))
        if count := int((unlisted & measured).sum()):
            screening.notes.append(f"{count:,} powers have none of these cells, and are left out")
        listed[unlisted], own = np.nan, None  # a label of the row's own does not say whose beam it is
        measured = ~np.isnan(listed)
    if own is None and in_order and not log.of_readings:
        # A first place with nothing else in its row may be padding, such as beam 0 with the power 0.
        own = np.where(measured.any(axis=1), beams[:, 0], np.nan)
    screen_powers(
        screening, listed, names, labelled=None if own is None else ~np.isnan(own), keep_empty=log.of_readings
    )
    unnamed = np.isnan(beams[np.arange(len(beams)), strongest_measured(listed)]) & measured.any(axis=1)
    screening.drop(unnamed, "the strongest power has no beam number")
    power = log.no_powers(len(listed), one_cell=not cell_by_beam)
    twice = np.zeros(len(listed), bool)
    for place in range(listed.shape[1]):
        rows = np.flatnonzero(screening.kept & measured[:, place] & ~np.isnan(beams[:, place]))
        pairs = beams[rows, place].astype(np.int64)
        twice[rows] |= np.abs(power[rows, pairs] - listed[rows, place]) > 0
        power[rows, pairs] = np.fmax(power[rows, pairs], listed[rows, place])
    if twice.any():
        screening.notes.append(f"{twice.sum():,} rows list a beam twice, with different powers; the stronger counts")
    samples = LogSamples(screening, slice(None), own, power)
    return _join_cells(log, samples) if log.cells.count > 1 and not cell_by_beam else samples


def _slot_pairs(log: Log, slot: dict[str, int], used: BoolArray) -> FloatArray:
    columns = log.beam_columns(slot, measurements=True)
    pairs = log.pairs({role: (name, np.where(used, v, np.nan)) for role, (name, v) in columns.items()}, required=False)
    if pairs is None:
        raise PropabsError(
            f"{log.screening.path} lists transmit beams but no receive beams. "
            f"Add them, or use --beams {log.layout.num_beams[0]}x1."
        )
    return pairs


def _stops(log: Log, rows: IntArray, beams: IntArray, timed: bool = True) -> Stops:
    values = log.values
    groups = None if values.groups is None else values.groups[rows]
    times = values.times[rows] if timed and values.times is not None else None
    return find_stops(values.positions[rows], log.degrees, groups, times, beams)


def refuse_places_given_once(log: Log) -> None:
    """A spreadsheet may hold a sweep's position in its first row only. That row alone would pass for the best beam."""
    if log.layout.form not in ("serving", "long") or log.settings.form == "serving":
        return
    placed = ~np.isnan(log.values.positions).all(axis=1)
    if placed.all() or len(rows := np.flatnonzero(np.isfinite(log.values.labels).all(axis=1))) < 2:
        return
    stops = Stops.of(np.cumsum(placed.astype(np.int64))[rows], codes(log.stations()[rows], *log.values.labels[rows].T))
    if placed.sum() > 1 and not stops.repeat.any() and stops.share_with(2) >= _SHARING:
        raise PropabsError(
            f"{log.screening.path}, row {log.values.rows[~placed][0]}: only the first row of each sweep seems to have "
            "a position. Fill the position and the time down into the other rows; or, if each row holds a best beam, "
            f"use {option('form', 'serving')}."
        )


def is_long(log: Log) -> bool:
    """Whether a log with one beam a row is a long one. Refuses one that could be either."""
    values, timed = log.values, log.values.times is not None
    if log.settings.form is not None:
        return False
    repeats = _times_repeat(values.times) if values.times is not None else _places_repeat(values.positions)
    if not (repeats or log.layout.has_power or (timed and _places_repeat(values.positions))):
        return False
    rows = np.flatnonzero(log.screening.kept & np.isfinite(values.labels).all(axis=1))
    if len(rows) < 2:
        return False
    beams = log.stations()[rows].astype(np.int64)
    for _, (_, column) in sorted(log.beam_columns(log.layout.labels).items(), reverse=True):
        numbers = np.unique(column[rows])
        beams = beams * len(numbers) + np.searchsorted(numbers, column[rows])
    if not log.layout.has_power:
        stops = _stops(log, rows, beams, timed=repeats)
        at_once = timed and repeats and not stops.repeat.any() and stops.share_with(2) >= _SHARING
        return bool(stops.are_sweeps(timed and repeats)) and (at_once or stops.count_up() or stops.never_repeat())
    verdict = repeats and _stops(log, rows, beams).are_sweeps(timed)
    if verdict is None or (not verdict and _may_be_timed_by_beam(log, rows, beams)):
        raise PropabsError(f"{log.screening.path} has several beams at one place, row after row. {_LONG_OR_SERVING}")
    return verdict


def _may_be_timed_by_beam(log: Log, rows: IntArray, beams: IntArray) -> bool:
    """Whether the rows look like sweeps in which each measurement has a time, or even a place, of its own."""
    positions = log.values.positions
    if cycles_on_the_spot(positions, rows, log.degrees, beams):
        return True
    if log.values.times is None or not _places_repeat(positions):
        return False
    return bool(_stops(log, rows, beams, timed=False).are_sweeps(timed=False))


def _times_repeat(times: IntArray) -> bool:
    return bool((np.diff(np.sort(times)) == 0).any())


def _places_repeat(positions: FloatArray) -> bool:
    """A quick test, for large tables: whether a fifth of the places come again."""
    with np.errstate(all="ignore"):
        mixed = np.sort(positions[:, 0] + np.pi * positions[:, 1])
    return 5 * int(np.count_nonzero(mixed[1:] == mixed[:-1])) >= len(mixed)


def _measured_pairs(log: Log) -> FloatArray:
    """In a log with one beam and its power in each row. Among readings, a row with neither is a user without any."""
    columns = log.beam_columns(log.layout.labels, measurements=True)
    if log.of_readings:
        unread = np.isnan(log.values.power[:, 0])
        columns = {r: (name, np.where(unread & np.isnan(v), log.settings.base, v)) for r, (name, v) in columns.items()}
    pairs = log.pairs(columns, required=True)
    assert pairs is not None
    return pairs + log.first_pairs()


def one_reading_each(log: Log) -> LogSamples:
    """A log of the serving beam, whose one power is a reading."""
    pairs, read = _measured_pairs(log), log.values.power
    log.powers.finish(read, log.screening.notes)
    screen_powers(log.screening, read, log.power_names(), keep_empty=True)
    power, rows = log.no_powers(len(read)), np.flatnonzero(log.screening.kept)
    power[rows, pairs[rows].astype(np.int64)] = read[rows, 0]
    return LogSamples(log.screening, slice(None), power=power)


def _long(log: Log) -> LogSamples:
    values, screening = log.values, log.screening
    pairs = _measured_pairs(log)
    screen_powers(
        screening, np.where(values.power == 0, np.nan, values.power), log.power_names(), labelled=screening.kept
    )
    if values.times is not None:
        columns = (values.groups, values.times, *values.positions.T, pairs, values.power[:, 0])
        copies = np.ones(len(pairs), bool)
        copies[np.unique(codes(*(column for column in columns if column is not None)), return_index=True)[1]] = False
        screening.drop(copies, "a copy of an earlier row")
    rows = np.flatnonzero(screening.kept)
    beams = pairs[rows].astype(np.int64)
    stops = _stops(log, rows, beams)
    told_by = _place_and_time(log)
    if log.settings.form is not None and log.settings.time is None:
        # The user says that the log is long, although its rows may each have a time, or even a place, of their own.
        if stops.share_with(2) < 0.5 and (by_place := _stops(log, rows, beams, timed=False)).share_with(2) >= 0.5:
            stops, told_by = by_place, "place"
        elif not stops.follows.any():
            stops, told_by = find_cycles(beams, values.power[rows, 0])
    rows = rows[stops.order]
    sweep, clear = stops.sweeps(values.power[rows, 0])
    if not clear and log.settings.form is None:
        raise PropabsError(
            f"{screening.path}, row {values.rows[rows[stops.repeat > 0][0]]}: a beam comes twice at one place and "
            f"time, in no order that tells the sweeps apart. {_LONG_OR_SERVING}"
        )
    first_rows = rows[np.unique(sweep, return_index=True)[1]]
    sample, first_rows = first_rows.argsort().argsort()[sweep], np.sort(first_rows)
    if (rounds := _rounds(log, rows, sample)) is not None:
        first_rows = first_rows[np.unique(rounds[np.unique(sample, return_index=True)[1]], return_index=True)[1]]
        sample, told_by = rounds.astype(np.intp), _IN_TURN
    power = log.no_powers(len(first_rows))
    power[sample, stops.beam] = values.power[rows, 0]
    notes = [*screening.notes, f"joined them into {len(power):,} samples, by {told_by}"]
    if stops.repeat.any():
        notes.append("where a beam comes again at one place and time, it belongs to the next sample")
    elif log.of_readings and len(power) == len(rows) > 2 and _may_be_timed_by_beam(log, rows, stops.beam):
        notes.append(
            f"warning: each row is read as a user with one reading. To join them, use {option('form', 'long')}."
        )
    one_cell_each = log.cells.count > 1 and codes(sample, log.stations()[rows]).max() + 1 == len(power)
    if one_cell_each and not log.of_readings and (np.diff(log.stations()[first_rows]) != 0).sum() > len(power) / 2 > 1:
        notes.append(
            "warning: the cell changes from sweep to sweep, but their places lie apart, so each is a sample of one "
            f"cell. If they belong together, name a column that numbers the rounds with {option('time')}."
        )
    log.powers.finish(power, notes)
    _blank_flat_rows(power, log, notes)
    joined = Screening(screening.path, values.rows[first_rows], screening.drop_invalid, notes)
    screen_powers(joined, power, log.power_names() * power.shape[1], keep_empty=log.of_readings)
    return LogSamples(joined, first_rows, power=power)


READERS = {"wide": _wide, "long": _long, "ranked": _ranked, "serving": _serving}
