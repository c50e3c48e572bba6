"""Positions that a log holds on rows of their own, or in a second file, joined to its measurements by time."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.datasets._readers.tables.columns import TableOptions, option
from propabs.datasets._readers.tables.layout import clock_columns
from propabs.datasets._readers.tables.source import Source, columns_of, source_of
from propabs.datasets._readers.tables.sweeps import METRES_PER_DEGREE, SAME_USER_M, steps_m
from propabs.datasets._readers.tables.times import DAY_S, Clock, TimeReader
from propabs.datasets._readers.tables.values import Values, read_values

_GAP_S, _GAP_STEPS = 5.0, 3  # fixes further apart than both, the latter in usual steps, have lost the way between them
_REACH_S = 1.0  # a GPS gives a fix each second, so a row this near to one may take it as it is
_COARSE_M = 30.0  # between fixes so far apart, a straight line may cut a street's corner
_FASTEST_M_S, _TOO_FAST = 150.0, 0.1  # no train is faster; in more than this share of the steps, it is no GPS glitch
_ZONES_S = sorted(range(-14 * 3600, 14 * 3600 + 1, 900), key=lambda s: (s % 3600 != 0, abs(s)))  # the likeliest first
_TRIED_ROWS = 1000  # enough to compare the time zones
_BETTER = 0.05  # of the rows; another zone that joins so many more is a rival


@dataclass(frozen=True)
class Track:
    """The fixes of a file, in its own coordinates. `drives` has each one's, if the file names any."""

    path: Path
    positions: FloatArray
    degrees: bool
    clock: Clock
    drives: list[str] | None


def read_track(source: Source, prefer_degrees: bool | None) -> Track:
    """The rows of `source` that have a position and a time."""
    with source.open(all_rows=True) as sheet:
        columns = columns_of(source.path, sheet.header, source.settings)
        if source.settings.time is not None and not columns.matches("time"):  # it names the log's column
            columns = columns_of(source.path, sheet.header, replace(source.settings, time=None))
        place, degrees = columns.position(prefer_degrees)
        times, group = TimeReader(columns.header, clock_columns(columns)), next(iter(columns.matches("group")), None)
        values = read_values(sheet, source.settings, place, group=group, collectors=[times])
    clock = _clock_of(source.path, times, values)
    fixed = has_position(values.positions, degrees) & np.isfinite(clock.seconds)
    if not fixed.any():
        raise PropabsError(f"{source.path} has no row with both a position and a time. Check its columns.")
    drives = None if values.groups is None or np.isnan(values.groups[fixed]).any() else values.group_names(fixed)
    return Track(source.path, values.positions[fixed], degrees, replace(clock, seconds=clock.seconds[fixed]), drives)


def track_in_second_file(settings: TableOptions, prefer_degrees: bool | None) -> Track:
    """The options that name coordinates are that file's."""
    own = ("x", "y", "z", "lat", "lon", "position", "position_unit", "time", "group", "decimal", "encoding")
    options = TableOptions(**{name: getattr(settings, name) for name in own})
    return read_track(source_of(Path(settings.position_file or ""), options, positions_only=True), prefer_degrees)


def has_position(positions: FloatArray, degrees: bool) -> BoolArray:
    return np.asarray(np.isfinite(positions).all(axis=1) & ~(degrees & (positions[:, :2] == 0).all(axis=1)))


def joined(
    path: Path, values: Values, times: TimeReader, track: Track, wanted: BoolArray, offset: float | None
) -> tuple[FloatArray, list[str]]:
    """The `wanted` rows' positions, NaN where no fix is near; and what to tell the user."""
    clock, notes = _clock_of(path, times, values), list[str]()
    seconds, fixes = clock.seconds[wanted] + (offset or 0.0), track.clock.seconds
    if track.path != path:
        seconds, fixes = _on_one_clock(path, replace(clock, seconds=seconds), track)
    drives = None if values.groups is None or track.drives is None else np.array(values.group_names(wanted), object)
    names = np.array(track.drives if drives is not None else [""] * len(fixes), object)
    positions = np.full((len(seconds), track.positions.shape[1]), np.nan)
    apart_s, apart_m = np.full((2, len(seconds)), np.nan)
    for name in dict.fromkeys(names):
        rows = np.arange(len(seconds)) if drives is None else np.flatnonzero(drives == name)
        when, where = _in_time_order(track, fixes[names == name], track.positions[names == name])
        positions[rows], apart_s[rows], apart_m[rows] = _interpolated(seconds[rows], when, where, track.degrees)
    found = np.isfinite(apart_s)
    if track.path != path and offset is None:
        notes += _check_zone(path, clock, track, seconds, np.unique(fixes))
    if found.mean() < 0.5:
        raise PropabsError(
            f"{path}: only {found.sum():,} of {len(found):,} rows have a position near their time. They run "
            f"{_span(seconds, clock, track.clock)}, and the positions of {track.path} "
            f"{_span(fixes, clock, track.clock)}. Check the files, their gaps and their drives; or shift the log's "
            f"clock with {option('time_offset', 'SECONDS')}."
        )
    origin = "on rows of their own" if track.path == path else f"of {track.path}"
    notes.append(
        f"joined {found.sum():,} of {len(found):,} rows by '{clock.name}' to the {len(fixes):,} positions {origin}; "
        f"the nearest fix is at most {apart_s[found].max():.3g} s away, and a row lies between fixes that are "
        f"typically {np.median(apart_m[found]):.3g} m apart"
    )
    if not found.all():
        notes.append(f"warning: {(~found).sum():,} rows have no time, or lie outside the positions' times or in a gap")
    if np.median(apart_m[found]) > _COARSE_M:
        notes.append("warning: the fixes lie so far apart that the positions between them may be many metres off")
    return positions, notes


def _clock_of(path: Path, times: TimeReader, values: Values) -> Clock:
    if (clock := times.clock(values.groups)) is None:
        raise PropabsError(
            f"{path} has no times to join positions by. It needs a column called time, with seconds, 14:05:10.2 or "
            f"2026-03-04T14:05:10.2; name the log's with {option('time')}."
        )
    return clock


def _on_one_clock(path: Path, clock: Clock, track: Track) -> tuple[FloatArray, FloatArray]:
    """The log's seconds and the track's. Where one gives times of day, they count from the other's first midnight."""
    kinds = clock.kind, track.clock.kind
    for own, other, file in ((clock, track.clock, path), (track.clock, clock, track.path)):
        if own.kind != "time of day":
            continue
        days = 1 + int(np.nanmax(own.seconds) // DAY_S)
        if len(own.dates) > days or np.nanmax(other.seconds) - np.nanmin(other.seconds) > DAY_S:
            raise PropabsError(
                f"{file}: only its times of day can be read, and the files span several days. Write the date and "
                "the time in one column, as in 2026-03-04T14:05:10."
            )
        if own.dates and (other_dates := _dates_of(other)) and not {*map(_digits, own.dates)} & other_dates:
            raise PropabsError(f"{file} is of {min(own.dates)}, and the other file of another day. Check the two.")
    if set(kinds) != {"date", "time of day"}:
        return clock.seconds, track.clock.seconds
    dated, plain = (clock, track.clock) if kinds[0] == "date" else (track.clock, clock)
    midnight = np.round((np.nanmedian(dated.seconds) - np.nanmedian(plain.seconds)) / DAY_S) * DAY_S
    return clock.seconds - midnight * (dated is clock), track.clock.seconds - midnight * (dated is not clock)


def _digits(date: str) -> tuple[int, ...]:
    """Equal for one day in any order of day, month and year."""
    return tuple(sorted(int(number) % 100 for number in re.findall(r"\d+", date)))


def _dates_of(clock: Clock) -> set[tuple[int, ...]]:
    if clock.kind != "date":
        return set(map(_digits, clock.dates))
    ends = float(np.nanmin(clock.seconds)), float(np.nanmax(clock.seconds))
    return {_digits(f"{_moment(end + zone):%Y-%m-%d}") for end in ends for zone in (-DAY_S / 2, 0, DAY_S / 2)}


def _moment(seconds: float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(np.clip(seconds, 0, 1e11)))


def _check_zone(path: Path, clock: Clock, track: Track, seconds: FloatArray, fixes: FloatArray) -> list[str]:
    """Stops if the log fits the track in another time zone too, unless both files state theirs."""
    if "count" in (clock.kind, track.clock.kind):
        return []
    some = seconds[:: len(seconds) // _TRIED_ROWS + 1]
    shares = {zone: float(_neighbours(some + zone, fixes)[2].mean()) for zone in _ZONES_S}
    rival = max(_ZONES_S[1:], key=shares.__getitem__)
    one_says = clock.has_zone != track.clock.has_zone
    if clock.has_zone and track.clock.has_zone:
        doubtful = shares[0] < 0.5 <= shares[rival]
    else:
        doubtful = shares[rival] >= max(0.5, shares[0] + (-_BETTER if one_says else _BETTER))
    if doubtful:
        raise PropabsError(
            f"{path} and {track.path} may be in different time zones: the log runs "
            f"{_span(seconds, clock, track.clock)}, and the positions {_span(fixes, clock, track.clock)}. "
            "Give the seconds to add to the log's times: "
            f"{option('time_offset', rival)} if its clock is {abs(rival) / 3600:g} h "
            f"{'behind' if rival > 0 else 'ahead'}, or --time-offset 0 if the clocks agree."
        )
    return ["one file states no time zone, and is read as UTC: no other zone fits as well"] if one_says else []


def _span(seconds: FloatArray, *clocks: Clock) -> str:
    known, kinds = seconds[np.isfinite(seconds)], {clock.kind for clock in clocks}
    if not len(known):
        return "at no time that can be read"
    if "count" in kinds:
        return f"from {known.min():.13g} s to {known.max():.13g} s"
    form = "%Y-%m-%d %H:%M:%S" if kinds == {"date"} else "%H:%M:%S"
    ends = [_moment(end if kinds == {"date"} else end % DAY_S) for end in (known.min(), known.max())]
    return f"from {ends[0]:{form}} to {ends[1]:{form}}"


def _in_time_order(track: Track, seconds: FloatArray, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """One fix for each time."""
    order = np.argsort(seconds, kind="stable")
    seconds, positions = seconds[order], positions[order]
    steps = steps_m(positions, track.degrees)
    too_fast = steps > _FASTEST_M_S * np.diff(seconds) + SAME_USER_M
    if too_fast.sum() > max(1, _TOO_FAST * np.count_nonzero(steps)):
        raise PropabsError(
            f"{track.path} has positions far apart at one time, so it seems to hold several drives or users. "
            f"Give both the measurements and the positions a column that tells those apart, and use {option('group')}."
        )
    first = np.unique(seconds, return_index=True)[1]
    return seconds[first], positions[first]


def _neighbours(seconds: FloatArray, fixes: FloatArray) -> tuple[IntArray, IntArray, BoolArray]:
    """The fixes before and after each time, and whether it has any. Beside a gap or an end, both are the nearest."""
    after = np.searchsorted(fixes, seconds).clip(0, len(fixes) - 1)
    before = (after - 1).clip(0)
    longest = max(_GAP_S, _GAP_STEPS * float(np.quantile(np.diff(fixes), 0.5, method="lower"))) if len(fixes) > 1 else 0
    between = (fixes[before] <= seconds) & (seconds <= fixes[after]) & (fixes[after] - fixes[before] <= longest)
    nearest = np.where(np.abs(seconds - fixes[before]) < np.abs(seconds - fixes[after]), before, after)
    found = between | (np.abs(seconds - fixes[nearest]) <= _REACH_S)
    return np.where(between, before, nearest), np.where(between, after, nearest), found


def _interpolated(
    seconds: FloatArray, fixes: FloatArray, positions: FloatArray, degrees: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each time's position, the seconds to its nearest fix, and the metres between its two; NaN without any."""
    before, after, found = _neighbours(seconds, fixes)
    span, way = fixes[after] - fixes[before], positions[after] - positions[before]
    metres = way[:, :2].copy()
    if degrees:
        way[:, 1] = np.where(np.abs(way[:, 1]) > 180, (way[:, 1] + 180) % 360 - 180, way[:, 1])  # over the date line
        metres = way[:, :2] * METRES_PER_DEGREE
        metres[:, 1] *= np.cos(np.radians(positions[before, 0]))
    share = np.divide(seconds - fixes[before], span, out=np.zeros(len(span)), where=span > 0)
    apart = np.minimum(np.abs(seconds - fixes[before]), np.abs(seconds - fixes[after]))
    missing = np.where(found, 0.0, np.nan)
    return positions[before] + (share + missing)[:, None] * way, apart + missing, np.hypot(*metres.T) + missing
