"""A user's codebook from a file: in which layout it holds its beams, and whether the numbers bear that out."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import ComplexArray, FloatArray
from propabs.radio._antenna_files import Reading, read_table_of
from propabs.radio._arrays import PlanarArray
from propabs.radio._patterns import main_lobes

_FULL_TURNS = {"degrees": 360.0, "radians": 2 * np.pi, "turns": 1.0} | {f"{n}bit": 2.0**n for n in range(1, 9)}
_CHOICES = {"beams_in": ("rows", "columns"), "unit": ("weights", *_FULL_TURNS), "order": ("yfirst", "xfirst")}
_FOCUSED = 0.75  # of a steered beam's peak gain; phase shifters of two bits still reach 0.81
_CLEAR_LEAD = 0.05  # in mean focus; rounded phases move it by less
_ALIKE = 0.98  # the correlation from which two beams are the same one
_LARGEST_WEIGHT = 2.8  # weights are written up to about 1, and phases reach about pi or more
_DISTINCT = 0.7  # the mean correlation of a codebook's beams is lower; that of a log's rows, taken as phases, is higher
_FEWEST_PHASES, _MOST_PHASES = 4, 1024  # along a table's side: three numbers are a position, and more rows a log
_JUDGED_BEAMS = 64  # a sample of this many tells how a file is laid out
_LISTED_BEAMS = 16  # more angles than these do not fit into a line


@dataclass(frozen=True)
class _Layout:
    """Each field is one of its `_CHOICES`, or None where the user has not said."""

    beams_in: str | None = None
    unit: str | None = None
    order: str | None = None

    @classmethod
    def parse(cls, layout: str | None) -> "_Layout":
        words = [] if layout is None else re.split(r"[_\s,+-]+", str(layout).strip().lower())
        said = {key: word for word in words for key, choices in _CHOICES.items() if word in choices}
        if len(said) != len(words):
            raise PropabsError(
                "layout must say where the beams are (rows or columns), what the numbers are (weights, degrees, "
                f"radians, turns, or 1bit to 8bit), or both, as in columns_degrees; not {layout!r}."
            )
        return cls(**said)

    def setting(self, **answers: str) -> str:
        """What to type for this layout with these answers."""
        return "codebook.tx.layout=" + "_".join(filter(None, vars(replace(self, **answers)).values()))

    def beams(self, table: NDArray[Any], array: PlanarArray) -> ComplexArray:
        """Shape (beams, elements), not yet of unit norm."""
        beams = (table.T if self.beams_in == "columns" else table).astype(np.complex128, order="C")
        if self.unit in _FULL_TURNS:
            beams = np.exp(2j * np.pi * beams.real / _FULL_TURNS[self.unit])
        if self.order == "xfirst":
            beams = beams.reshape(-1, *array.shape[::-1]).transpose(0, 2, 1).reshape(beams.shape)
        return beams


def read_codebook(path: PathLike, array: PlanarArray, layout: str | None = None) -> ComplexArray:
    """Beams from a NumPy, MATLAB or text file, each scaled to unit norm; shape (beams, elements).

    It says on stderr how it read the file, and where the beams point.

    Args:
        path: By default, it holds a row of complex weights for each beam.
        array: The panel that forms the beams.
        layout: `rows` or `columns` says where the beams are. `weights`, or for phases `degrees`, `radians`, `turns` or
            `1bit` to `8bit`, says what the numbers are. `yfirst` or `xfirst` says along which axis the elements are
            counted first. Join them as in `columns_degrees`. A file that seems to need a word is refused without it.
    """
    return examine_codebook(path, array, layout).accepted()


def examine_codebook(path: PathLike, array: PlanarArray, layout: str | None = None) -> Reading:
    """As `read_codebook`, but it prints nothing, and an open question is no error."""
    said, table = _Layout.parse(layout), read_table_of(path, "codebook")
    fitting = _orientations(path, table, array, said)
    if not np.isfinite(table).all():
        beam = np.argwhere(~np.isfinite(table.T if fitting[0] == "columns" else table))[0, 0]
        raise PropabsError(f"{path}: beam {beam} is zero or not finite. Remove or mend that beam.")
    if said.unit in _FULL_TURNS and table.imag.any():
        raise PropabsError(f"{path} holds complex weights, not phases. Leave {said.unit} out of the layout.")

    guess, asked, doubts = said, [], []
    if said.unit is None and (unit := _phase_unit(table, array, [replace(said, beams_in=each) for each in fitting])):
        guess = replace(guess, unit=unit)
        asked.append(f"holds real numbers from {table.real.min():.3g} to {table.real.max():.3g}. Are they phases?")
    elif said.unit is None and array.size > 1 and not table.imag.any() and not _is_signs(table.real):
        fix = f"If they are phases, name their unit, as in {said.setting(unit='radians')}"
        doubts.append(f"holds real weights, which cannot steer a beam to one side. {fix}.")
    if said.beams_in is None and "columns" in fitting:
        lead = 1 if fitting == ["columns"] else _lead_of_columns(table, array, guess)
        if lead > 0:
            guess = replace(guess, beams_in="columns")
            asked.append(f"has shape {table.shape}, and the array {array.size} elements. Are its beams in columns?")
        elif lead == 0:
            other = _pointing(array, replace(guess, beams_in="columns").beams(table, array))
            answers = f"{guess.setting(beams_in='rows')} or {guess.setting(beams_in='columns')}"
            doubts.append(f"is square, and its columns could be the beams too. {other} Say which with {answers}.")
    swapped = replace(guess, order="xfirst")
    if said.order is None and _focus(table, array, swapped) > max(_focus(table, array, guess) + _CLEAR_LEAD, _FOCUSED):
        guess = swapped
        asked.append("has sharper beams if its elements are counted along x first, as MATLAB does. Are they?")

    beams = guess.beams(table, array)
    norms = np.linalg.norm(beams, axis=1)
    if len(bad := np.flatnonzero(~(np.isfinite(norms) & (norms > 0)))):
        raise PropabsError(f"{path}: beam {bad[0]} is zero or not finite. Remove or mend that beam.")
    if (focus := _focus(table, array, guess)) < _FOCUSED:
        doubts.append(
            f"has beams that reach only {focus:.0%} of a steered beam's gain. Unless they are meant to be wide, check "
            "the array's shape and the layout."
        )
    form = f"phases ({guess.unit})" if guess.unit in _FULL_TURNS else "weights"
    pointing = _pointing(array, beams)
    read = f"{path}: read {len(beams):,} beams in {guess.beams_in or 'rows'}, as {form} of {array.size:,} elements."
    answers = _answers(said, guess, (said.beams_in or "rows") in fitting)
    question = f"{path} {' It '.join(asked)} If so: {pointing} {answers}" if asked else None
    return Reading(beams / norms[:, None], (f"{read} {pointing}", *(f"warning: {path} {d}" for d in doubts)), question)


def holds_beams(table: NDArray[Any]) -> bool:
    """Whether its rows or its columns, as weights or as phases, look like the beams of some array."""
    if table.ndim != 2 or min(table.shape) < 2 or not np.isfinite(table).all():
        return False
    if table.imag.any():
        return True
    if min(table.shape) < _FEWEST_PHASES or max(table.shape) > _MOST_PHASES:
        return False
    if _is_signs(table.real):
        return True
    for beams_in, elements in zip(("rows", "columns"), table.shape[::-1], strict=True):
        for rows in {1, max(n for n in range(1, int(elements**0.5) + 1) if elements % n == 0)}:
            focus = _steering_units(table, PlanarArray((elements // rows, rows)), [_Layout(beams_in)])
            if max(focus.values(), default=0) > _FOCUSED + _CLEAR_LEAD:
                return True
    return False


def _orientations(path: PathLike, table: NDArray[Any], array: PlanarArray, said: _Layout) -> list[str]:
    """Which of rows and columns may be the beams."""
    lengths = dict(zip(("rows", "columns"), table.shape[::-1], strict=True)) if table.ndim == 2 and table.size else {}
    fitting = [name for name, length in lengths.items() if length == array.size and said.beams_in in (None, name)]
    if not fitting:
        shape = f"({array.size}, beams)" if said.beams_in == "columns" else f"(beams, {array.size})"
        raise PropabsError(
            f"{path} has shape {table.shape}, but the array has {array.size} elements. With beams in "
            f"{said.beams_in or 'rows'} it needs the shape {shape}. Change the file, its layout or the array's shape."
        )
    return fitting


def _is_signs(table: FloatArray) -> bool:
    """Whether it holds one size with both signs, as a Hadamard codebook does, and that size is no usual phase."""
    size = np.abs(table).max()
    is_phase = np.isclose(size, [np.pi / 2, np.pi, 90, 180], rtol=0.01).any()
    return bool(table.min() < 0 < table.max() and not is_phase and np.allclose(np.abs(table[table != 0]), size))


def _phase_unit(table: NDArray[Any], array: PlanarArray, layouts: list[_Layout]) -> str | None:
    """The likeliest unit if the table seems to hold phases."""
    if array.size == 1 or table.imag.any() or _is_signs(table.real):
        return None
    largest, focus = np.abs(table).max(), _steering_units(table, array, layouts)
    if steering := [unit for unit in focus if focus[unit] > max(max(focus.values()) - _CLEAR_LEAD / 5, _FOCUSED)]:
        return steering[0]
    return None if largest < _LARGEST_WEIGHT else "degrees" if largest > 2 * np.pi + 0.02 else "radians"


def _steering_units(table: NDArray[Any], array: PlanarArray, layouts: list[_Layout]) -> dict[str, float]:
    """The best focus under each unit in which the numbers span a good part of one turn, and give distinct beams."""
    real = table.real.astype(float)
    span, is_whole = np.ptp(real), not (real % 1).any()
    units = [
        unit
        for unit, turn in _FULL_TURNS.items()
        if (is_whole and real.min() >= 0 and turn / 2 <= span < turn if unit.endswith("bit") else span > turn / 4)
        and not (unit == "turns" and is_whole)
    ]
    focus: dict[str, float] = {}
    for layout in (replace(each, unit=unit) for unit in units for each in layouts):
        beams = _sample(layout.beams(table, array))
        if np.abs(beams @ beams.conj().T).mean() < _DISTINCT * array.size:
            focus[str(layout.unit)] = max(focus.get(str(layout.unit), 0), _focus(table, array, layout))
    return focus


def _focus(table: NDArray[Any], array: PlanarArray, layout: _Layout) -> float:
    return float(main_lobes(array, _sample(layout.beams(table, array)))[1].mean())


def _sample(beams: ComplexArray) -> ComplexArray:
    return beams[np.linspace(0, len(beams) - 1, min(len(beams), _JUDGED_BEAMS)).astype(int)]


def _lead_of_columns(table: NDArray[Any], array: PlanarArray, layout: _Layout) -> int:
    """For a square table: 1 if its columns seem to be the beams, -1 if its rows do, and 0 if both could be."""
    layouts = [replace(layout, beams_in=name) for name in ("rows", "columns")]
    rows, columns = (each.beams(table, array) for each in layouts)
    rows, columns = (each / np.linalg.norm(each, axis=1, keepdims=True).clip(1e-300) for each in (rows, columns))
    if np.abs((rows * columns.conj()).sum(axis=1)).min() > 1 - 1e-6:  # as for DFT beams, it makes no difference
        return -1
    of_rows, of_columns = (
        max(_focus(table, array, replace(each, order=order)) for order in _CHOICES["order"]) for each in layouts
    )
    if max(of_rows, of_columns) < _FOCUSED:
        return 0
    if abs(of_columns - of_rows) > _CLEAR_LEAD:
        return 1 if of_columns > of_rows else -1
    # Beams at even steps of the sine are steered beams either way. But a real codebook has, for each beam to the left
    # of the normal, one to the right: its conjugate.
    mirrored = [bool(np.abs(_sample(each) @ each.T).max(axis=1).min() > _ALIKE) for each in (rows, columns)]
    return mirrored[1] - mirrored[0]


def _pointing(array: PlanarArray, beams: ComplexArray) -> str:
    angles = np.rint(main_lobes(array, beams)[0]).astype(int)
    axes = [axis for axis in (0, 1) if array.shape[axis] > 1]
    if not axes:
        return "One element steers nowhere."
    if len(axes) == 1 and len(beams) <= _LISTED_BEAMS:
        listed = ", ".join(map(str, angles[:, axes[0]]))
        return f"They point at {listed} degrees from the normal, towards the array's {'xy'[axes[0]]}."
    spans = " and ".join(
        f"{angles[:, axis].min()} to {angles[:, axis].max()} degrees towards the array's {'xy'[axis]} "
        f"(beam 0: {angles[0, axis]})"
        for axis in axes
    )
    return f"From the normal, they point {spans}."


def _answers(said: _Layout, guess: _Layout, rows_fit: bool) -> str:
    defaults = {key: _CHOICES[key][0] for key, value in vars(guess).items() if value != getattr(said, key)}
    other = "" if "unit" not in defaults else " Phases may be in degrees, radians, turns, or 1bit to 8bit."
    otherwise = f"add {said.setting(**defaults)}" if rows_fit else "change the array's shape"
    return (
        f"To confirm, add {guess.setting()} (for the user's beams, write rx for tx; in Python, layout=).{other} "
        f"If not, {otherwise}."
    )
