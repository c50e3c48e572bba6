"""The reader's check of its own result: whether a column that it left unused tells repeated samples apart.

A log may mix two carriers, cells or runs. Then place after place comes twice, and one column has the same few values
at each of them. Where a vehicle only stands still, no column does that: a clock never repeats its values, and a
measured quantity does not take them in turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.datasets._readers.measured import strongest_measured
from propabs.datasets._readers.tables import spellings
from propabs.datasets._readers.tables.columns import is_none, option, options
from propabs.datasets._readers.tables.forms import Log, LogSamples
from propabs.datasets._readers.tables.selection import value_of
from propabs.datasets._readers.tables.source import Source
from propabs.datasets._readers.tables.sweeps import codes

_MOST_VALUES = 1000  # a column with more is a measurement or a clock
_MOST_CARRIERS = 32  # a radio has fewer; a column with more frequencies measures them
_MOST_COLUMNS = 200  # of the unused ones; more are a table of further measurements
_FEWEST_PLACES = 3  # at fewer, any column may differ by chance
_SPLIT = 0.9  # of the repeated places, those at which such a column takes its values equally often
_LASTING = 0.7  # of its values at one such place, those that it has at the next too
_TICKS = 5  # so many values in a row at one place, with one best beam, number the readings between two GPS fixes
_LONGEST_TURN = 8  # values that a scanner takes in turn
_CLEARLY_MORE, _CLEARLY_DB = 0.25, 3.0  # by which samples a whole turn apart are more alike than neighbours
_OFFERED_VALUES = 4


@dataclass(frozen=True)
class Unused:
    """A column. `rows` has each row's place in `values`, or -1 where it is empty."""

    name: str
    values: list[str]
    rows: IntArray


@dataclass(frozen=True)
class BestBeams:
    """The log's first row of each sample, its best pair and, where there are powers, that pair's [dB]."""

    rows: IntArray
    beams: FloatArray
    level_db: FloatArray | None = None


def best_beams_of(samples: LogSamples, first_rows: IntArray) -> BestBeams:
    kept = samples.screening.kept
    if samples.power is None:
        assert samples.beams is not None
        return BestBeams(first_rows, samples.beams[kept])
    strongest = np.nan_to_num(np.fmax.reduce(samples.power, axis=1)[kept].astype(float))
    level_db = 10 * np.log10(np.maximum(strongest, np.finfo(float).tiny))
    return BestBeams(first_rows, strongest_measured(samples.power)[kept].astype(float), level_db)


def check_unused(
    source: Source, log: Log, unused: dict[int, str], outcome: BestBeams | None, of_users: bool = False
) -> list[str]:
    """Stops with a question, or gives warnings. Without an `outcome`, the rows could not be made into samples.

    A file `of_users` may well ask about one place twice, so there only carriers and cells matter.
    """
    stems = {column: spellings.stem_of(name) for column, name in unused.items() if not spellings.is_other_radio(name)}
    if log.layout.cells or log.layout.unclear_cells or is_none(log.settings.cell):  # the cells are settled
        stems = {column: stem for column, stem in stems.items() if not spellings.may_name_cell(stem)}
    if of_users:
        stems = {
            c: stem for c, stem in stems.items() if spellings.names_a_carrier(stem) or spellings.may_name_cell(stem)
        }
    asked = [column for column, stem in stems.items() if not spellings.is_quantity(stem)][:_MOST_COLUMNS]
    if not asked:
        return []
    kept = np.flatnonzero(log.screening.kept)
    rows = kept if outcome is None else outcome.rows
    # A long log repeats a place for each beam, so there a beam must come twice.
    is_by_beam = outcome is None and (log.layout.has_power or log.layout.form == "long")
    beams = list(log.values.labels[rows].T) if is_by_beam else []
    keys, found, notes = _keys(log, rows, beams), dict[str, list[Unused]](), []
    for column in _read(source, {column: unused[column] for column in asked}):
        stem, present = spellings.stem_of(column.name), np.unique(column.rows[kept])
        if (count := int(np.count_nonzero(present >= 0))) < 2:
            continue
        is_carrier = spellings.names_a_carrier(stem) and count <= _MOST_CARRIERS
        is_known = is_carrier or spellings.may_name_cell(stem)
        own = column.rows[rows]
        sign = next((word for word, key in keys.items() if _tells_apart(key, own, outcome)), None)
        if sign is None and is_known:
            sign = next(
                (word for word, key in _keys(log, kept, []).items() if _differs_at(key, column.rows[kept])), None
            )
        if sign is None and outcome is not None and _takes_turns(own, outcome, is_known):
            sign = "stretch of the way"
        if sign is not None:
            found.setdefault(sign, []).append(column)
        elif is_known:
            notes.append(_warning(column, _values_in(column, kept), is_carrier))
    for sign, columns in found.items():
        raise _question(log, sign, columns, kept)
    return notes


def _read(source: Source, names: dict[int, str]) -> list[Unused]:
    """Those of these columns that have few values."""
    values: dict[int, dict[str, int]] = {column: {"": -1} for column in names}
    spelled: dict[int, dict[str, str]] = {column: {} for column in names}
    parts: dict[int, list[IntArray]] = {column: [] for column in names}
    with source.open() as sheet:
        for _, chunk in sheet.chunks(list(names)):
            for column, cells in zip(names, chunk, strict=True):
                if column not in parts:
                    continue
                texts = ["" if cell is None else str(cell) for cell in cells]
                if len(distinct := dict.fromkeys(texts, -1)) + len(values[column]) > 2 * _MOST_VALUES:
                    del parts[column]
                    continue
                for text in distinct:
                    if value := value_of(text):
                        spelled[column].setdefault(value.casefold(), value)
                        distinct[text] = values[column].setdefault(value.casefold(), len(values[column]) - 1)
                parts[column].append(np.fromiter(map(distinct.__getitem__, texts), np.int16, len(texts)))
            if not parts:
                break
    return [Unused(names[column], list(spelled[column].values()), np.concatenate(own)) for column, own in parts.items()]


def _keys(log: Log, rows: IntArray, further: Sequence[FloatArray]) -> dict[str, IntArray]:
    """Numbers that are equal for these rows where nothing that was read tells them apart."""
    known = [log.stations()[rows], *further, *([] if log.values.groups is None else [log.values.groups[rows]])]
    keys = {"place": codes(*known, *log.values.positions[rows].T)}
    if log.seconds is not None and np.isfinite(log.seconds[rows]).all():
        keys["time"] = codes(*known, log.seconds[rows])
    return keys


def _visits(key: IntArray, values: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Each pair of a key and a value that occurs, sorted, and how often it does."""
    size = int(values.max()) + 2
    pairs, counts = np.unique((key * size + values)[values >= 0], return_counts=True)
    return pairs // size, pairs % size, counts


def _differs_at(key: IntArray, values: IntArray) -> bool:
    several = np.bincount(_visits(key, values)[0], minlength=1) > 1
    return bool(several.sum() >= min(_FEWEST_PLACES, len(several)))


def _tells_apart(key: IntArray, values: IntArray, outcome: BestBeams | None) -> bool:
    import pandas

    repeated = np.bincount(key) > 1
    if repeated.sum() < max(2, min(_FEWEST_PLACES, len(repeated))):
        return False
    rows = repeated[key]
    place, value, counts = _visits(np.cumsum(repeated.astype(np.int64))[key[rows]], values[rows].astype(np.int64))
    at = pandas.Series(counts).groupby(place).agg(["size", "min", "max"])
    if ((at["size"] > 1) & (at["max"] - at["min"] <= 1)).sum() < _SPLIT * repeated.sum():
        return False
    size = int(value.max()) + 1
    if np.isin((place * size + value)[place < place.max()] + size, place * size + value).mean() < _LASTING:
        return False
    if outcome is not None and at["size"].median() >= _TICKS and (stays := np.diff(key) == 0).mean() > 0.5:
        return bool((np.diff(outcome.beams) == 0)[stays].mean() < 0.5)
    return True


def _takes_turns(values: IntArray, outcome: BestBeams, is_known: bool) -> bool:
    """Whether the values come round sample after sample, and what was measured goes with them."""
    turn = len(np.unique(values))
    if not 1 < turn <= _LONGEST_TURN or len(values) < _FEWEST_PLACES * turn or values.min() < 0:
        return False
    changes = (values[1:] != values[:-1]).mean()
    if is_known:
        return bool(changes > 0.5)
    if changes < _SPLIT or (values[turn:] == values[:-turn]).mean() < _SPLIT:
        return False
    beams, level = outcome.beams, outcome.level_db
    if (beams[turn:] == beams[:-turn]).mean() > (beams[1:] == beams[:-1]).mean() + _CLEARLY_MORE:
        return True
    if level is None:
        return False
    return bool(np.median(np.abs(np.diff(level))) > np.median(np.abs(level[turn:] - level[:-turn])) + _CLEARLY_DB)


def _values_in(column: Unused, rows: IntArray) -> list[str]:
    return [column.values[code] for code in np.unique(column.rows[rows]) if code >= 0]


def _listed(values: list[str]) -> str:
    return ", ".join(value[:40] for value in values[:_OFFERED_VALUES]) + (", ..." if values[_OFFERED_VALUES:] else "")


def _warning(column: Unused, values: list[str], is_carrier: bool) -> str:
    keep, cell = option("keep", f"{column.name}={values[0]}"), option("cell", column.name)
    fix = f"If they are carriers, keep one, as in {keep}" if is_carrier else f"If they are the beams' cells, use {cell}"
    return (
        f"warning: '{column.name}' has several values ({_listed(values)}), whose beams are read as the same. "
        f"{fix}; if not, {option('ignore', column.name)}."
    )


def _question(log: Log, sign: str, columns: list[Unused], kept: IntArray) -> PropabsError:
    values = {column.name: _values_in(column, kept) for column in columns}
    name = min(values, key=lambda each: (len(values[each]), len("".join(values[each]))))
    named = " and ".join(f"'{each}' ({_listed(own)})" for each, own in values.items())
    stated = list(log.settings.ignored)
    lines = [
        f"to read one value's rows: {option('keep', f'{name}={value}')}" for value in values[name][:_OFFERED_VALUES]
    ]
    if not (log.layout.has_power or log.layout.powers):
        lines.insert(0, f"if it is each beam's power: {option('power', name)}")
    if log.cells.count == 1 and not log.of_readings:
        lines.append(f"if each is a cell with beams of its own: {option('cell', name)}")
    lines.append(f"if each is a drive or a user: {option('group', name)}")
    lines.append(f"if it does not matter: {options('ignore', [*stated, *values])}")
    return PropabsError(
        f"{log.screening.path} has several samples for one {sign}, again and again, and only {named} "
        f"{'tell' if len(values) > 1 else 'tells'} them apart. Say what that means:"
        + "".join(f"\n  {x}" for x in lines)
    )
