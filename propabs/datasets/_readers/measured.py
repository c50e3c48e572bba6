"""What all readers of measured data share: sorting out bad rows aloud, positions, powers and the hash."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from propabs._archive import content_hash
from propabs._context import Context
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._records import Stations, as_stations
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.tables.columns import option

_BLOCK_VALUES = 2**18
_IF_DECIBELS = f"If the powers are in dBm, use {option('power_unit', 'dbm')}; if in other decibels, dbw or db."


@dataclass
class Screening:
    """Which rows of a file are kept. `numbers` are the rows as the user's editor counts them."""

    path: Path
    numbers: IntArray
    drop_invalid: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.kept: BoolArray = np.ones(len(self.numbers), bool)
        if not len(self.numbers):
            raise PropabsError(f"{self.path} has no data rows. Add some under the header.")

    def drop(self, rows: BoolArray, reason: str) -> None:
        numbers = self.numbers[rows & self.kept]
        if len(numbers):
            self.notes.append(dropped(numbers, reason))
            self.kept &= ~rows
        if not self.kept.any():
            raise PropabsError(f"{self.path} has no usable row: {'; '.join(self.notes)}. Mend the file.")

    def refuse(self, rows: BoolArray, column: str, reason: str, detail: Callable[[int], str]) -> None:
        """Stop at the first of `rows`, with `detail(its index)`; or drop them all if the user said so."""
        bad = np.flatnonzero(rows & self.kept)
        if len(bad) and not self.drop_invalid:
            raise PropabsError(
                f"{self.path}, row {self.numbers[bad[0]]}, column '{column}': {detail(bad[0])} "
                f"To leave out such rows ({len(bad):,} in all), use --drop-invalid (data.drop_invalid=true)."
            )
        self.drop(rows, f"{reason} in '{column}'")

    def take(self, values: Any) -> Any:
        """The kept rows. A large table is compacted in place."""
        if values is None or self.kept.all():
            return values
        rows = np.flatnonzero(self.kept)
        for start in range(0, len(rows), 10_000):
            part = rows[start : start + 10_000]
            values[start : start + len(part)] = values[part]
        return values[: len(rows)]


def dropped(numbers: IntArray | list[int], reason: str) -> str:
    listed = ", ".join(map(str, numbers[:5])) + (", ..." if len(numbers) > 5 else "")
    plural = "s" if len(numbers) > 1 else ""
    return f"dropped {len(numbers):,} row{plural}: {reason} (row{plural} {listed})"


def screen_positions(
    screening: Screening, values: FloatArray, names: Sequence[str], degrees: bool, may_lack: bool = False
) -> None:
    """`values` are x, y[, z] or, in `degrees`, lat, lon[, z]. A row that `may_lack` its position stays, as NaN."""
    if may_lack:
        values[np.isnan(values).any(axis=1) | degrees & (values[:, :2] == 0).all(axis=1)] = np.nan
    else:
        for column, name in zip(values.T, names, strict=True):
            screening.drop(np.isnan(column), f"no value in '{name}'")
    limits = (90, 360, 1e11) if degrees else (1e11,) * 3
    words = ("latitude", "longitude", "height") if degrees else ("coordinate",) * 3
    fix = "Give decimal degrees, and check that latitude and longitude are not swapped." if degrees else "Mend it."
    for column, name, limit, word in zip(values.T, names, limits, words, strict=False):
        detail = f"{{:g}} is an impossible {word}. {fix}".format
        screening.refuse(np.abs(column) > limit, name, f"an impossible {word}", _of(column, detail))
    if degrees:
        no_fix = (values[:, :2] == 0).all(axis=1)
        screening.refuse(no_fix, names[0], "a GPS fix of 0,0", lambda _: "0,0 means that the GPS had no fix.")


def screen_powers(
    screening: Screening,
    power: FloatArray,
    names: Sequence[str],
    *,
    drop_gaps: bool = False,
    labelled: BoolArray | None = None,
    keep_empty: bool = False,
) -> None:
    """NaN is a power that was not measured. Its row stays, if it has another power or is `labelled`.

    With `drop_gaps` such a row goes, as it did for the datasets of the first release. With `keep_empty` all stay.
    """
    least, most = (np.minimum, np.maximum) if drop_gaps else (np.fmin, np.fmax)
    lowest, highest = least.reduce(power, axis=1), most.reduce(power, axis=1)
    for rows, pick, reason, fix in (
        (lowest < 0, np.nanargmin, "a negative power", _IF_DECIBELS),
        (np.isinf(highest), np.nanargmax, "an infinite power", "Check the powers' unit."),
    ):
        if len(bad := np.flatnonzero(rows & screening.kept)):
            column = int(pick(power[bad[0]]))
            detail = f"{{:g}} is {reason}, which no linear power can be. {fix}".format
            screening.refuse(rows, names[column], reason, _of(power[:, column], detail))
    if keep_empty:
        return
    if not drop_gaps:
        screening.drop(np.isnan(highest) & (True if labelled is None else ~labelled), "no measured power")
    elif len(gaps := np.flatnonzero(np.isnan(lowest) & screening.kept)):
        first = names[int(np.isnan(power[gaps[0]]).argmax())]
        screening.drop(np.isnan(lowest), f"a missing or NaN power, first in '{first}'")
    screening.drop(highest == 0, "no power on any beam")


def row_blocks(table: FloatArray) -> Iterator[slice]:
    """Runs of rows so short that a temporary copy of one costs no memory to speak of."""
    step = max(1, _BLOCK_VALUES // table.shape[1])
    return (slice(start, start + step) for start in range(0, len(table), step))


def strongest_measured(power: FloatArray) -> IntArray:
    """Each row's strongest pair; 0 where none was measured."""
    strongest = power.argmax(axis=1)  # the first NaN, in a row that has one
    for rows in row_blocks(power):
        block = power[rows]
        if np.isnan(block[np.arange(len(block)), strongest[rows]]).any():
            strongest[rows] = np.where(np.isnan(block), -np.inf, block).argmax(axis=1)
    return strongest


def _labels_from_powers(
    power: FloatArray, own: Any, keep_unmeasured: bool, keep_tied: bool, notes: list[str]
) -> IntArray:
    strongest = strongest_measured(power)
    if own is None:
        return strongest
    rows, own = np.arange(len(power)), np.where(np.isnan(own), strongest, own).astype(np.int64)
    unmeasured = np.isnan(power[rows, own])
    differing = power[rows, own] < power[rows, strongest]
    if count := (differing if keep_unmeasured else differing | unmeasured).sum():
        notes.append(f"labels come from the powers; the file's own label differs in {count:,} rows")
    if keep_tied:
        strongest = np.where(differing | unmeasured, strongest, own)
    if keep_unmeasured and unmeasured.any():
        notes.append(f"{unmeasured.sum():,} rows keep the file's own label, whose power was not measured")
        return np.where(unmeasured, own, strongest)
    return strongest


def _unify_gaps(power: FloatArray, notes: list[str]) -> None:
    """NaN has many bit patterns, and the hash sees bits."""
    count = 0
    for rows in row_blocks(power):
        gaps = np.isnan(power[rows])
        count += int(np.count_nonzero(gaps))
        power[rows][gaps] = np.nan
    if count:
        notes.append(f"{count:,} of {power.size:,} powers were not measured")


def _of(column: FloatArray, detail: Callable[[float], str]) -> Callable[[int], str]:
    return lambda index: detail(column[index])


def project(values: FloatArray, projection: Projection) -> FloatArray:
    """lat, lon[, z] to x, y[, z]."""
    return np.column_stack([projection.to_metres(values[:, 0], values[:, 1]), values[:, 2:]])


def measured_dataset(
    screening: Screening,
    name: str,
    num_beams: tuple[int, int],
    positions: FloatArray,
    *,
    degrees: bool,
    beams: Any = None,
    power: FloatArray | None = None,
    groups: Any = None,
    bs_position: Sequence[float] | Stations | None = None,
    orientation_deg: FloatArray | None = None,
    rx_pattern: FloatArray | None = None,
    cells: tuple[str, ...] | None = None,
    context: FloatArray | None = None,
    context_columns: Context = (),
    keep_unmeasured_labels: bool = False,
    keep_tied_labels: bool = False,
) -> BeamDataset:
    """The kept rows as a dataset. Where there are powers, the label is the strongest measured one.

    With `keep_unmeasured_labels`, a label in `beams` stands where its own power is NaN: nothing disproves it.
    With `keep_tied_labels`, it stands where another pair is just as strong.
    """
    positions, beams, power, groups = map(screening.take, (positions, beams, power, groups))
    assert positions is not None
    notes = screening.notes
    if power is not None:
        _unify_gaps(power, notes)
        beams = _labels_from_powers(power, beams, keep_unmeasured_labels, keep_tied_labels, notes)
    arrays = {"positions": positions + 0.0, "beams": beams.astype(np.int64)}
    if power is not None:
        arrays["power"] = power
    if groups is not None:
        _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
        arrays["groups"] = first.argsort().argsort()[inverse].astype(np.int64)
    if orientation_deg is not None:
        arrays["orientation_deg"] = screening.take(orientation_deg)
    if rx_pattern is not None:
        arrays["rx_pattern"] = rx_pattern
    station = None if bs_position is None else np.atleast_2d(np.array(bs_position, float))
    settings: dict[str, Any] = {"num_beams": num_beams, "degrees": degrees, "bs_position": station}
    if context is not None:
        arrays["context"], settings["context"] = screening.take(context), [vars(each) for each in context_columns]
    # Of the parsed values, before the projection, whose last bits differ between machines.
    digest = content_hash(settings | ({"cells": cells} if cells else {}), arrays)
    projection = None
    if degrees:
        middle = np.quantile(positions[:, :2], 0.5, axis=0, method="lower").round(4)
        projection = Projection(*middle.tolist())
        positions, station = project(positions, projection), None if station is None else project(station, projection)
    return BeamDataset(
        name=name,
        hash=digest,
        num_beams=num_beams,
        positions=positions,
        beams=arrays["beams"],
        power=power,
        groups=arrays.get("groups"),
        bs_position=None if station is None else as_stations(station),
        projection=projection,
        notes=tuple(notes),
        orientation_deg=arrays.get("orientation_deg"),
        rx_pattern=rx_pattern,
        cells=cells,
        context=arrays.get("context"),
        context_columns=context_columns,
    )
