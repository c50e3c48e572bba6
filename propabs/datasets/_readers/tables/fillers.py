"""Numbers that a logging tool writes where it measured nothing."""

from collections import Counter
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._types import BoolArray, FloatArray
from propabs.datasets._readers.measured import row_blocks
from propabs.datasets._readers.tables.columns import TableOptions, option
from propabs.datasets._readers.tables.units import ask_if_decibels

_BEYOND_ANY_DB = 999
_INTEGER_LIMITS = (2**31 - 1, 2**31, 2**32 - 1, 2**32, 2**63, 2**64)  # also as single precision rounds them
_FLOAT32_MAX = 3.4e38
# These could be powers. They are fillers where the rest of their row lies far below. Strongest first.
_SUSPECTS_DB = (255, 127, 99, 1, 0, -1)
_SUSPECTS_LINEAR = (99_999, 65_535, 32_767, 9_999, 999)
_FAR_BELOW_DB = 30  # 3GPP's scale of RSRP ends at -31 dBm
_NEAR_DB = 15  # the second strongest beam is seldom further below the strongest
_TIED_BEAMS = 3  # a user between two beams may get the same power from both, but hardly from more
_FLOOR_DB, _FLOOR_SHARE = -120, 0.05  # a whole number so weak and so frequent is worth a note


class PowerReader:
    """Makes powers linear and fillers NaN: the impossible ones as they are read, the others once all are known."""

    def __init__(self, path: Path, options: TableOptions, in_db: bool, unitless: str | None = None) -> None:
        """`unitless` is a power column's name, if nothing states their unit."""
        self._path, self._options, self._in_db, self._unitless = path, options, in_db, unitless
        self._named, self._recognise = options.named_fillers(float), options.fillers != ()
        self._found: Counter[float] = Counter()

    def to_linear(self, raw: FloatArray) -> FloatArray:
        fillers = self._impossible(raw) if self._recognise else np.zeros(raw.shape, bool)
        for value in self._named:
            fillers |= _equal(raw, value)
        if fillers.any():
            values, counts = np.unique(raw[fillers], return_counts=True)
            self._found.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
            raw[fillers] = np.nan
        return 10 ** (raw / 10) if self._in_db else raw

    def finish(self, power: FloatArray, notes: list[str]) -> None:
        """`power` has a row for each sample, and is changed in place."""
        if self._recognise:
            strongest = np.fmax.reduce(power, axis=1)
            for value in _SUSPECTS_DB if self._in_db else _SUSPECTS_LINEAR:
                self._try_suspect(value, power, strongest)
            if self._in_db:
                self._try_highest(power, strongest)
            if self._in_db and self._options.fillers is None:
                self._ask_about_highest(power, strongest)
        if self._unitless is not None:
            ask_if_decibels(self._path, self._unitless, power)
        if self._found:
            listed = ", ".join(f"{value:.10g} ({count:,} times)" for value, count in self._found.most_common(5))
            notes.append(f"fillers read as not measured: {listed}")
        if self._options.fillers is None:
            self._mention_floor(power, notes)

    def _impossible(self, raw: FloatArray) -> BoolArray:
        large = np.abs(raw) >= _BEYOND_ANY_DB
        if large.any():
            large &= np.isfinite(raw)
            if not self._in_db:
                large &= (raw < 0) | (raw >= _FLOAT32_MAX) | np.isin(raw, np.array(_INTEGER_LIMITS, float))
        return large

    def _try_suspect(self, value: float, power: FloatArray, strongest: FloatArray) -> None:
        linear = 10 ** (value / 10) if self._in_db else value
        holds = strongest == 1 if linear == 1 else _equal(strongest, linear)
        if not holds.any():
            return
        rest, counts = strongest.copy(), np.zeros(len(power), int)
        for rows in row_blocks(power):
            suspect = (power[rows] == strongest[rows, None]) & holds[rows, None]
            rest[rows] = np.fmax.reduce(np.where(suspect, np.nan, power[rows]), axis=1)
            counts[rows] = suspect.sum(axis=1)
        usable = (rest > 0) & np.isfinite(rest)
        beside = rest[holds & usable] if (holds & usable).any() else rest[usable]
        if not len(beside):
            return
        gap_db = 10 * (np.log10(linear) - np.log10(np.median(beside))) - (min(value, 0) if self._in_db else 0)
        # Powers relative to each sample's best beam hold exactly one 0 dB in each row.
        relative = linear == 1 and (counts[~np.isnan(strongest)] == 1).all()
        if gap_db > _FAR_BELOW_DB and not relative:
            for rows in row_blocks(power):
                power[rows][(power[rows] == strongest[rows, None]) & holds[rows, None]] = np.nan
            strongest[:] = rest
            self._found[value] += int(counts.sum())
        elif linear == 1 and gap_db > (_FAR_BELOW_DB if relative else _NEAR_DB) and self._options.fillers is None:
            raise PropabsError(
                f"{self._path}: 0 dB stands about {gap_db:.0f} dB above the other powers of its rows, so it may be a "
                f"filler for 'not measured'. If so, use {option('fillers', 0)}; if it is a power, --fillers none."
            )

    def _try_highest(self, power: FloatArray, strongest: FloatArray) -> None:
        """Any other whole number above 0 dB, such as 100, in a table whose remaining powers are all received dBm."""
        highest = float(np.fmax.reduce(strongest))
        if not 1 < highest < np.inf or abs((level := 10 * np.log10(highest)) - round(level)) > 1e-3:
            return
        ceiling = 10 ** (-_FAR_BELOW_DB / 10)
        if any(((power[rows] > ceiling) & (power[rows] < highest)).any() for rows in row_blocks(power)):
            return
        # Once in every row, it is the best beam's power in a made-up table.
        if not all(((power[rows] == highest).sum(axis=1) == 1).all() for rows in row_blocks(power)):
            self._try_suspect(round(level), power, strongest)

    def _ask_about_highest(self, power: FloatArray, strongest: FloatArray) -> None:
        """A highest power that comes again and again, far above all others or on many beams at once, such as 99.9."""
        highest = float(np.fmax.reduce(strongest))
        if not 0 < highest < np.inf or np.count_nonzero(holds := strongest == highest) < 2:
            return
        counts, second = np.zeros(len(power), int), 0.0
        for rows in row_blocks(power):
            counts[rows] = (power[rows] == highest).sum(axis=1)
            second = float(np.fmax.reduce(power[rows], axis=None, where=power[rows] < highest, initial=second))
        if not second or (counts[~np.isnan(strongest)] == 1).all():
            return
        level, gap_db = 10 * np.log10(highest), 10 * (np.log10(highest) - np.log10(second))
        tied = counts[holds & (counts < power.shape[1])]
        if gap_db > _FAR_BELOW_DB:
            sign = f"stands {gap_db:.0f} dB above all other powers"
        elif len(tied) > 1 and np.median(tied) >= _TIED_BEAMS:
            sign = "is the strongest power on several beams at once"
        else:
            return
        value = f"{round(level, 4):g}"
        raise PropabsError(
            f"{self._path}: {value} dB comes {counts.sum():,} times and {sign}, so it may be a filler for 'not "
            f"measured'. If so, use {option('fillers', value)}; if it is a power, --fillers none."
        )

    def _mention_floor(self, power: FloatArray, notes: list[str]) -> None:
        sample = power[:: max(1, power.size // 100_000)]
        weakest = float(np.fmin.reduce(sample, axis=None))
        if self._in_db and 0 < weakest <= 10 ** (_FLOOR_DB / 10):
            level, times = 10 * np.log10(weakest), np.count_nonzero(sample == weakest)
            if abs(level - round(level)) < 1e-3 and times > max(2, _FLOOR_SHARE * sample.size):
                notes.append(
                    f"{times / sample.size:.0%} of the powers are {round(level)} dB; if that stands for 'not "
                    f"measured', use {option('fillers', round(level))}"
                )


def without_beam_fillers(values: FloatArray, size: int, options: TableOptions, measurements: bool) -> FloatArray:
    """Beam numbers with NaN for fillers. A number inside the codebook is never one.

    In a list of `measurements`, -1 and 255 mark an empty place. As a label they may as well be a mistake.
    """
    fillers = options.named_fillers(float)
    if options.fillers != ():
        fillers += [*_INTEGER_LIMITS, -(2**31), -32_768, -9_999, -999]
        fillers += [-1, 255, *_SUSPECTS_LINEAR] if measurements else []
    outside = (values < options.base) | (values >= size + options.base)
    return np.where(outside & np.isin(values, np.array(fillers, float)), np.nan, values) if outside.any() else values


def _equal(values: FloatArray, value: float) -> BoolArray:
    """Up to single precision, in which some files hold their numbers."""
    return np.abs(values - value) <= 2e-7 * abs(value)
