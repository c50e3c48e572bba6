"""Raymobtime's label files: its own gain matrices, and the pair numbers that others have made of them."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._archive import read_arrays
from propabs._errors import PropabsError, describe_os_error
from propabs._files import PathLike
from propabs._types import FloatArray, IntArray
from propabs.datasets._readers.measured import Screening
from propabs.datasets._readers.tables.text import open_text

NUM_TX, NUM_RX = 32, 8
ORDERS = {"tx_first": "8 * tx_beam + rx_beam", "rx_first": "32 * rx_beam + tx_beam"}
_PAIRS = NUM_TX * NUM_RX
_ARRAY_SUFFIXES, _TEXT_SUFFIXES = (".npz", ".npy"), (".csv", ".tsv", ".txt")
_KNOWN_ARRAYS = ("index_true", "output_classification")
_FOLDERS = (".", "beam_output", "baseline_data/beam_output")  # the last two are the download's
_PARTS = ("train", "val", "test")  # in the order of their rows
_CHALLENGE_FILE = re.compile(r"beam_(train|test)_label(_s\d+|_columnsfirst)?", re.IGNORECASE)
_STEPS_TO_TELL, _LEAD_TO_TELL = 50, 2  # counts this large hardly ever differ twofold by chance


@dataclass(frozen=True)
class _LabelFile:
    """`values` are pair numbers, shape (n,), or gains, shape (n, pairs). `order` is what the file's form implies."""

    path: Path
    values: NDArray[Any]
    order: str | None
    has_axes: bool = False


def is_named_as_labels(file: Path) -> bool:
    return bool(re.search("beam|label", file.name, re.IGNORECASE))


def read_labels(
    labels: PathLike | Sequence[PathLike] | None, screening: Screening, positions: FloatArray, order: str | None
) -> tuple[IntArray, FloatArray | None]:
    """The best pairs and, from gains, the powers, for the rows of the table that have a channel."""
    table, valid = screening.path, screening.kept
    if labels is None:
        files = _find_files([table.parent / folder for folder in _FOLDERS], table, int(valid.sum()))
    elif not isinstance(labels, str | os.PathLike):
        files = [_read_file(Path(path).expanduser()) for path in labels]
    elif (path := Path(labels).expanduser()).is_dir():
        files = _find_files([path / folder for folder in _FOLDERS], table, int(valid.sum()))
    else:
        files = [_read_file(path)]
    names, count = " and ".join(str(file.path) for file in files) or "data.labels", _count(files)
    if count not in (valid.sum(), len(valid)):
        raise PropabsError(
            f"{names}: {count:,} values, but {table} has {valid.sum():,} rows with a channel. Give the labels of the "
            "same dataset with data.labels=. If they come in two files, as in s008, give both, or their folder."
        )
    if len({(file.values.ndim, file.order, file.has_axes) for file in files}) > 1:
        raise PropabsError(f"{names} hold labels in different forms. Give the parts of one set with data.labels=.")
    values = np.concatenate([file.values for file in files])
    values = values[valid] if count == len(valid) else values
    numbers, power = _numbers_and_power(values, names)
    if files[0].has_axes:
        order = "tx_first"
    else:
        order = order or _find_order(names, files[0].order, numbers, positions[valid])
        screening.notes.append(f"pairs in {' and '.join(file.path.name for file in files)} count {ORDERS[order]}")
    if order == "tx_first":
        return numbers, power
    return from_rx_first(numbers), None if power is None else _flat(power.reshape(-1, NUM_RX, NUM_TX).swapaxes(1, 2))


def from_rx_first(numbers: IntArray) -> IntArray:
    return numbers % NUM_TX * NUM_RX + numbers // NUM_TX


def _find_files(folders: list[Path], table: Path, rows: int) -> list[_LabelFile]:
    """The one label file, or the parts of one set. Coordinates, images and lidar may lie in the same folder."""
    paths = [file for folder in folders if folder.is_dir() for file in sorted(folder.iterdir())]
    paths = [file for file in paths if not file.name.startswith(".") and file != table]
    arrays = [file for file in paths if file.suffix.lower() in _ARRAY_SUFFIXES]
    texts = [file for file in paths if file.suffix.lower() in _TEXT_SUFFIXES]
    named_arrays, named_texts = ([file for file in kind if is_named_as_labels(file)] for kind in (arrays, texts))
    paths = named_arrays or (arrays if len(arrays) == 1 else named_texts or arrays or texts)
    if len(paths) == 1:
        return [_read_file(paths[0])]
    parts = {part: [file for file in paths if part in file.stem.lower()] for part in _PARTS}
    ordered = [found[0] for found in parts.values() if len(found) == 1]
    if not paths or sorted(ordered) != sorted(paths):
        listed = ", ".join(file.name for file in paths[:10]) or "none"
        raise PropabsError(f"Name the label file with data.labels=. The candidates in {folders[0]} are: {listed}.")
    files = [_read_file(file) for file in ordered]
    # The challenge's folder holds the two parts of s008 and, as its test set, s009.
    return next((part for part in (files, files[:-1], files[-1:]) if _count(part) == rows), files)


def _count(files: list[_LabelFile]) -> int:
    return sum(len(file.values) for file in files)


def _flat(matrices: NDArray[Any]) -> NDArray[Any]:
    return matrices.reshape(len(matrices), _PAIRS)


def _read_file(path: Path) -> _LabelFile:
    key, values = ("", _read_text(path)) if path.suffix.lower() in _TEXT_SUFFIXES else _read_array(path)
    if values.dtype.kind not in "iufcb":
        raise PropabsError(f"{path} holds no numbers. Give a file of gain matrices or of pair numbers.")
    if values.shape[1:] == (NUM_RX, NUM_TX):
        return _LabelFile(path, _flat(values.swapaxes(1, 2)), None, has_axes=True)
    if values.shape[1:] == (NUM_TX, NUM_RX):
        return _LabelFile(path, _flat(values), None, has_axes=True)
    if values.size in values.shape:
        values = values.ravel()
    elif values.shape[1:] != (_PAIRS,):
        raise PropabsError(
            f"{path} has shape {values.shape}. Give one pair number for each row, or gains of shape "
            f"(rows, {NUM_RX}, {NUM_TX}). Only the {NUM_TX} x {NUM_RX} codebook is read."
        )
    implied = "rx_first" if key == "index_true" else "tx_first" if _CHALLENGE_FILE.fullmatch(path.stem) else None
    return _LabelFile(path, values, implied)


def _read_array(path: Path) -> tuple[str, NDArray[Any]]:
    arrays = read_arrays(path, "label file")
    keys = [key for key in _KNOWN_ARRAYS if key in arrays][:1] or list(arrays)
    if len(keys) != 1:
        raise PropabsError(f"{path} holds the arrays {keys}. Save the labels alone, or as output_classification.")
    return keys[0], arrays[keys[0]]


def _read_text(path: Path) -> FloatArray:
    """A row of numbers on each line, perhaps under a header and behind a column that counts the rows."""
    try:
        with open_text(path) as stream:
            lines = [re.findall(r"[^\s,;\"'\x1a\ufeff]+", line) for line in stream]
    except OSError as error:
        raise PropabsError(f"Cannot read the label file {describe_os_error(error)}") from None
    except UnicodeError:
        raise PropabsError(f"{path} cannot be decoded. Save it as UTF-8.") from None
    rows: list[list[float]] = []
    for number, cells in enumerate(lines, start=1):
        try:
            rows += [[float(cell) for cell in cells]] if cells else []
        except ValueError:
            if rows:
                raise PropabsError(f"{path}, row {number}: {cells[0][:40]!r} is no pair number. Mend it.") from None
    if len(rows) > 1 and rows[0] == [0] and len(rows[1]) == 2:  # pandas' header of an unnamed column and its index
        del rows[0]
    if len(set(map(len, rows))) != 1:
        raise PropabsError(f"{path} is no list of labels. Write one pair number on each line.")
    values = np.array(rows)
    counts_rows = values.shape[1] == 2 and values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all()
    return values[:, 1] if counts_rows else values


def _numbers_and_power(values: NDArray[Any], names: str) -> tuple[IntArray, FloatArray | None]:
    if values.ndim == 1:
        if values.dtype.kind == "c" or not np.isin(values, np.arange(_PAIRS)).all():
            raise PropabsError(
                f"{names} has labels outside 0..{_PAIRS - 1}. Only the {NUM_TX} x {NUM_RX} codebook is read."
            )
        return values.astype(np.int64), None
    if values.dtype.kind != "c" and (values < 0).any():
        raise PropabsError(f"{names} has negative gains. Give magnitudes or complex gains, not decibels.")
    magnitude = np.abs(values).astype(np.float64)
    numbers = np.nan_to_num(magnitude).argmax(axis=1)
    training_targets = np.allclose(magnitude.sum(axis=1), 1, atol=1e-3)  # one-hot or soft labels, which are no gains
    return numbers, None if training_targets else magnitude**2


def _find_order(names: str, implied: str | None, numbers: IntArray, positions: FloatArray) -> str:
    """The order that the file's form implies or that its labels show, unless the two disagree."""
    orders = {order for order in (implied, _order_of_neighbours(numbers, positions)) if order}
    if len(orders) != 1:
        choices = " or ".join(f"data.label_order={order} for {formula}" for order, formula in ORDERS.items())
        raise PropabsError(
            f"{names} does not show how it numbers the pairs. Use {choices}. The ITU challenge's labels are tx_first."
        )
    return orders.pop()


def _order_of_neighbours(numbers: IntArray, positions: FloatArray) -> str | None:
    """Neighbouring users often have adjacent beams, above all at the transmitter, whose beams are the narrower.

    Adjacent transmit and receive beams differ by 8 and 1 in `tx_first`, and by 1 and 32 in `rx_first`.
    """
    from scipy.spatial import KDTree

    placed = np.isfinite(positions).all(axis=1)
    numbers, positions = numbers[placed], positions[placed]
    if len(numbers) < _STEPS_TO_TELL:
        return None
    steps = np.abs(numbers[:, None] - numbers[KDTree(positions).query(positions, 2)[1]])
    ones, eights, thirty_twos = (int((steps == step).sum()) for step in (1, NUM_RX, NUM_TX))
    if eights >= max(_STEPS_TO_TELL, _LEAD_TO_TELL * ones):
        return "tx_first"
    return "rx_first" if min(ones, thirty_twos) >= max(_STEPS_TO_TELL, _LEAD_TO_TELL * eights) else None
