"""The numbers in a file of gains or of beams, and the record of how they were understood. Nothing is unpickled."""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._archive import MAX_UNPACKED_BYTES, check_unpacked_size, read_arrays
from propabs._errors import PropabsError, describe_os_error
from propabs._files import PathLike
from propabs._progress import say
from propabs._types import Arrays

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SUFFIXES = (".npy", ".npz", ".mat", *_TEXT_SUFFIXES)
_NUMPY_HEADS = (b"\x93NUMPY", b"PK")
_HDF5_HEADS = (b"\x89HDF", b"MATLAB 7.3")


@dataclass(frozen=True, eq=False)
class Reading:
    """What was made of a file.

    Attributes:
        values: Its content in our convention.
        notes: How it was read. Doubts start with `warning:`.
        question: What the user must answer before `values`, which are then only a guess, may be used.
    """

    values: NDArray[Any]
    notes: tuple[str, ...]
    question: str | None = None

    def accepted(self) -> NDArray[Any]:
        """The values, after the notes have gone to standard error."""
        if self.question:
            raise PropabsError(self.question)
        for note in self.notes:
            say(note)
        return self.values


def read_table_of(path: PathLike, what: str) -> NDArray[Any]:
    """The one table in a NumPy, MATLAB or text file. Numbers and lists beside it, such as angles, are skipped."""
    numeric = {name: array for name, array in read_numbers(path, what).items() if array.dtype.kind in "iufc"}
    tables = {name: array for name, array in numeric.items() if array.squeeze().ndim > 1}
    found = tables or {name: array for name, array in numeric.items() if array.size > 1} or numeric
    if len(found) != 1:
        held = ", ".join(f"{name} {array.shape}" for name, array in found.items()) or "none"
        raise PropabsError(
            f"{path} must hold exactly one numeric array, but holds {held}. Save the {what} alone, with numpy.save or "
            "MATLAB's save. Join real and imaginary parts first."
        )
    return next(iter(found.values()))


def read_numbers(path: PathLike, what: str) -> Arrays:
    """Every array of the file, by name. `what` names the file in errors."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as stream:
            head = stream.read(16)
        check_unpacked_size(path)
    except OSError as error:
        raise PropabsError(f"Cannot read the {what} {describe_os_error(error)}") from None
    if head.startswith(_HDF5_HEADS):
        raise PropabsError(
            f"{path} is an HDF5 or MATLAB v7.3 file, which propabs does not read. In MATLAB, save it with "
            "save('antenna.mat', 'W', '-v7'); in Python, with numpy.save."
        )
    if not head.startswith(_NUMPY_HEADS):
        if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
            return _read_matlab(path)
        if path.suffix.lower() in _TEXT_SUFFIXES:
            return {path.stem: _read_text(path, what)}
    return read_arrays(path, f"{what} (.npy, .mat or .csv)")


def _read_matlab(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="ignore"):
            too_large = 8 * sum(math.prod(shape) for _, shape, _ in whosmat(path, appendmat=False)) > MAX_UNPACKED_BYTES
            loaded = {} if too_large else loadmat(path, appendmat=False)
    except Exception as error:  # SciPy and zlib raise many types on damaged input
        raise PropabsError(
            f"{path} is damaged, or no MATLAB file of plain arrays ({error}). Save the matrix again, with '-v7'."
        ) from None
    if too_large:
        raise PropabsError(f"{path} unpacks past the limit of {MAX_UNPACKED_BYTES >> 30} GiB. Save the matrix alone.")
    return dict(each for name, value in loaded.items() if not name.startswith("__") for each in _fields(name, value))


def _fields(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """A struct's fields are variables of their own."""
    array = np.asarray(value)
    if array.dtype.names and array.size == 1:
        for field in array.dtype.names:
            yield from _fields(f"{name}.{field}", array[field].item())
    else:
        yield name, array


def _read_text(path: Path, what: str) -> NDArray[Any]:
    """Real numbers, or complex ones as NumPy and MATLAB write them."""
    try:
        text = re.sub(r"(?<=[\d.])i\b", "j", path.read_text("utf-8-sig"))
        lines = [line for line in text.splitlines() if line.strip() and not line.startswith(("#", "%"))]
        delimiter = next((mark for mark in ";\t," if mark in lines[0]), None)
        table = np.loadtxt(lines, complex, delimiter=delimiter, ndmin=2)
    except (ValueError, IndexError):
        raise PropabsError(
            f"{path} is no plain table of numbers. Save the {what} without a header or a column of labels, and with "
            "decimal points."
        ) from None
    return table if table.imag.any() else table.real
