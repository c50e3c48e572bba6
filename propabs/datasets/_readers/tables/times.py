"""A log's time column in seconds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from propabs._types import FloatArray, IntArray

_CLOCK = r"(?:^|[T ])(\d{1,2}):(\d\d):(\d\d(?:\.\d+)?)$"
_UNIT = re.compile(r"(?:[\W_]|time|stamp)(ms|us|µs|μs|ns|min)\W*$", re.IGNORECASE)
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
_EPOCHS = {"ns": 1e17, "us": 1e14, "ms": 1e11}  # counted from 1970, any time since 1973 is larger
DAY_S = 86_400
_DATE = re.compile(r"\d{1,4}([./-])\d{1,2}\1\d{1,4}")
_ZONE = re.compile(r":\d\d(\.\d*)? ?(Z|[+-]\d\d(:?\d\d)?)$")
_FIRST_EPOCH_S = 1e8  # 1973; no log runs for so many seconds
_SERIAL_DAYS = (30_000, 70_000)  # a spreadsheet's numbers for the years 1982 to 2091
_SHORTEST_STEP_S = 0.005  # that of 5G's sweeps; as a share of a day, it is 7 minutes


@dataclass(frozen=True)
class Clock:
    """Each row's time, or NaN. Its `kind` is a "date" since 1970, a "time of day", or a "count" from any start.

    `dates` are some of those that stand beside the times of day, as they are written.
    """

    name: str
    seconds: FloatArray
    kind: str
    has_zone: bool
    dates: frozenset[str]


class TimeReader:
    """Collects the times while a sheet is read. Times that it cannot read are left out, with a note."""

    def __init__(self, header: list[str], columns: Sequence[int]) -> None:
        self.columns = list(columns)
        self._names = [header[column] for column in columns]
        self._parts: dict[int, list[FloatArray]] = {column: [] for column in columns}
        self._is_clock = self._has_zone = False
        self._dates: set[str] = set()

    def add(self, rows: Sequence[int], cells: Mapping[int, Sequence[Any]]) -> None:
        for column in self.columns:
            self._parts[column].append(self._seconds(cells[column]))

    def _seconds(self, cells: Sequence[Any]) -> FloatArray:
        import pandas

        if getattr(cells, "dtype", np.dtype(object)).kind not in "mM":
            try:
                return np.array(cells, float)
            except (TypeError, ValueError):
                pass
        words = [str(cell).strip().lstrip("'").replace(",", ".") for cell in cells]
        texts, example = pandas.Series(words), next((word for word in words if ":" in word), None)
        self._dates |= {
            date[0] for word in set(words[:: len(words) // 50 + 1] + words[-1:]) if (date := _DATE.match(word))
        }
        if example is None:
            return pandas.to_numeric(texts, errors="coerce").to_numpy(float)
        self._is_clock = True
        if re.match(r"\d{4}-\d\d-\d\d[T ]\d", example):
            self._has_zone |= bool(_ZONE.search(example))
            stamps = pandas.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
            return (stamps - pandas.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float)
        # A date such as 01/02/2024 can be read in two ways, so only the clock counts.
        parts = texts.str.extract(_CLOCK)
        return parts.to_numpy(float, na_value=np.nan) @ np.array([3600.0, 60.0, 1.0])

    def clock(self, groups: FloatArray | None) -> Clock | None:
        """For all rows of the sheet. None if no column holds times."""
        found = [(name, np.concatenate(self._parts[c])) for name, c in zip(self._names, self.columns, strict=True)]
        name, times = max(found, key=lambda own: len(np.unique(own[1][np.isfinite(own[1])])), default=("", np.empty(0)))
        if not (known := np.isfinite(times)).any():
            return None
        times[~known], said = np.nan, _UNIT.search(name)
        if self._is_clock and times[known].max() <= DAY_S:
            drive = np.zeros(known.sum()) if groups is None else np.nan_to_num(groups[known])
            times[known] = _past_midnight(times[known], drive)
            return Clock(name, times, "time of day", False, frozenset(self._dates))
        if not self._is_clock:
            if not said and _may_be_days(times[known]):
                return None
            times *= _SECONDS.get(_unit_of(name, times[known]), 1.0)
        is_date = self._is_clock or times[known].min() > _FIRST_EPOCH_S
        has_zone = self._has_zone or "utc" in name.casefold() or not self._is_clock
        return Clock(name, times, "date" if is_date else "count", has_zone, frozenset())

    def finish(self, rows: IntArray, numbers: IntArray, groups: Any, notes: list[str]) -> FloatArray | None:
        """The seconds since each group's earliest, for these rows of the sheet. The user knows them by `numbers`."""
        if not self.columns:
            return None
        found = [
            (name, np.concatenate(self._parts[c])[rows]) for name, c in zip(self._names, self.columns, strict=True)
        ]
        usable = [(name, values) for name, values in found if np.isfinite(values).all()]
        if not usable:
            name, row = found[-1][0], numbers[np.isfinite(found[-1][1]).argmin()]
            notes.append(f"no times are kept, as '{name}' is no number or time of day in row {row}")
            return None
        name, times = max(usable, key=lambda column: len(np.unique(column[1])))  # the time, and not the date
        said = _UNIT.search(name)
        if not (said or self._is_clock) and _may_be_days(times):
            notes.append(f"no times are kept, as '{name}' may be a spreadsheet's days. Save it as a date and time.")
            return None
        unit = _unit_of(name, times)
        drive = np.zeros(len(times), int) if groups is None else np.unique(groups, return_inverse=True)[1]
        if self._is_clock and times.max() <= DAY_S:
            times = _past_midnight(times, drive)
        start = np.full(drive.max() + 1, np.inf)
        np.minimum.at(start, drive, times)
        notes.append(f"times come from '{name}'" + ("" if self._is_clock else f", in {unit}"))
        return (times - start[drive]) * (1.0 if self._is_clock else _SECONDS.get(unit, 1.0))


def _unit_of(name: str, times: FloatArray) -> str:
    said = _UNIT.search(name)
    return said[1].lower() if said else next((key for key, least in _EPOCHS.items() if times.min() > least), "s")


def _may_be_days(times: FloatArray) -> bool:
    steps = np.diff(np.unique(times))
    is_in_range = _SERIAL_DAYS[0] < times.min() and times.max() < _SERIAL_DAYS[1]
    return bool(is_in_range and len(steps) and np.median(steps) < 0.99 * _SHORTEST_STEP_S)


def _past_midnight(times: FloatArray, drive: Any) -> FloatArray:
    """A clock that falls by over half a day within a drive has passed midnight."""
    order, days = np.argsort(drive, kind="stable"), np.zeros(len(times))
    days[order[1:]] = np.cumsum(np.diff(times[order]) < -DAY_S / 2)
    return times + DAY_S * days
