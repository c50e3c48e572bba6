"""Raymobtime: a coordinate table and its labels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from propabs._archive import read_arrays
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import FloatArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._measured import Screening, measured_dataset, screen_positions
from propabs.datasets._tables.numbers import NumberReader
from propabs.datasets._tables.sheets import open_sheet

_COLUMNS = ("val", "x", "y", "z", "episodeid")
_TX, _RX = 32, 8


def read_raymobtime(
    path: PathLike, labels: PathLike | None = None, bs_position: Sequence[float] | None = None
) -> BeamDataset:
    """The `CoordVehiclesRxPerScene` table, or the folder that holds it.

    Args:
        labels: The .npz or .npy file of labels, `32 * rx_beam + tx_beam`. By default, the one beside the table.
        bs_position: [m]. The files do not hold it.
    """
    path = Path(path).expanduser()
    table = _only(path, (".csv",), "data.path=") if path.is_dir() else path
    with open_sheet(table, lambda names: set(_COLUMNS) <= {name.lower() for name in names}) as sheet:
        header = [name.lower() for name in sheet.header]
        if not set(_COLUMNS) <= set(header):
            raise PropabsError(f"{table} is no Raymobtime table: it needs the columns Val, EpisodeID, x, y and z.")
        columns, reader = [header.index(name) for name in _COLUMNS], NumberReader(sheet, None)
        rows, flags = [], []
        parts: list[FloatArray] = [np.empty((0, 4))]
        for numbers, cells in sheet.chunks(columns):
            rows += list(numbers)
            flags += [str(cell).strip().upper() for cell in cells[0]]
            parts.append(reader.read(numbers, columns[1:], cells[1:]))
    values, screening = np.concatenate(parts), Screening(table, np.array(rows, int))
    screening.notes.append(f"read {len(rows):,} rows")
    if len(unknown := np.flatnonzero(~np.isin(flags, ("V", "I")))):
        raise reader.error(rows[unknown[0]], columns[0], f"{flags[unknown[0]]!r} must be V or I.")
    screening.drop(np.array(flags) == "I", "no channel, Val = I")

    file = _only(table.parent, (".npz", ".npy"), "data.labels=") if labels is None else Path(labels)
    arrays = read_arrays(file, "label file")
    found = arrays.get("index_true", next(iter(arrays.values()), np.empty(0))).ravel()
    if found.dtype.kind not in "iuf" or len(found) != screening.kept.sum():
        raise PropabsError(
            f"{file} has {len(found):,} values, but {table} has {screening.kept.sum():,} rows with a channel. "
            "Give the labels of the same dataset with data.labels=."
        )
    if not np.isin(found, np.arange(_TX * _RX)).all():
        raise PropabsError(f"{file} has labels outside 0..{_TX * _RX - 1}. Only the {_TX} x {_RX} codebook is read.")
    beams = np.zeros(len(rows), np.int64)
    beams[screening.kept] = found.astype(np.int64) % _TX * _RX + found.astype(np.int64) // _TX
    screen_positions(screening, values[:, :3], _COLUMNS[1:4], degrees=False)
    screening.drop(np.isnan(values[:, 3]), "no value in 'EpisodeID'")
    return measured_dataset(
        screening,
        "raymobtime",
        (_TX, _RX),
        values[:, :3],
        degrees=False,
        beams=beams,
        groups=values[:, 3],
        bs_position=bs_position,
    )


def _only(folder: Path, suffixes: tuple[str, ...], setting: str) -> Path:
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in suffixes]
    if len(files) != 1:
        raise PropabsError(f"{folder} holds {len(files)} {suffixes[0]} files. Name the right one with {setting}.")
    return files[0]
