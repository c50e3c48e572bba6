"""Raymobtime: a coordinate table and its labels."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._checks import check_choice
from propabs._context import ContextColumn
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.measured import Screening, measured_dataset, screen_positions, screen_powers
from propabs.datasets._readers.raymobtime_labels import NUM_RX, NUM_TX, ORDERS, is_named_as_labels, read_labels
from propabs.datasets._readers.tables.numbers import NumberReader
from propabs.datasets._readers.tables.sheets import open_sheet

_COLUMNS = ("val", "x", "y", "z", "episodeid")
_ROOFS_M = {"bus": 3.2, "car": 1.59, "truck": 4.3}  # the table names no vehicle's type, but the antenna is on its roof
_VEHICLE = ContextColumn("vehicle", tuple(_ROOFS_M))


def read_raymobtime(
    path: PathLike,
    labels: PathLike | Sequence[PathLike] | None = None,
    bs_position: Sequence[float] | None = None,
    label_order: str | None = None,
    context: Sequence[str] | str | None = None,
) -> BeamDataset:
    """Read Raymobtime: the `CoordVehiclesRxPerScene` table, or the folder that holds it.

    Args:
        labels: A file of gain matrices or pair numbers, several such files in the table's order, or their folder.
            By default, those beside the table.
        bs_position: The base station [m]. The files do not hold it.
        label_order: How pairs are numbered: `tx_first` is `8 * tx_beam + rx_beam`, and `rx_first` is
            `32 * rx_beam + tx_beam`. Needed where the file does not show it.
        context: `["vehicle"]` gives selectors each user's type of vehicle: bus, car or truck.
    """
    names = [context] if isinstance(context, str) else list(context or ())
    for name in names:
        check_choice("context", name, [_VEHICLE.name])
    check_choice("label_order", label_order, (None, *ORDERS))
    screening, values = read_coordinates(find_table(Path(path).expanduser()))
    beams, power = read_labels(labels, screening, values[:, :3], label_order)
    return raymobtime_dataset(screening, values, beams, power, bs_position, bool(names))


def find_table(path: Path) -> Path:
    if not path.is_dir():
        return path
    tables = [file for file in sorted(path.iterdir()) if file.suffix.lower() == ".csv"]
    if len(tables) > 1:
        named = [file for file in tables if file.name.lower().startswith("coordvehicles")]
        tables = named or [file for file in tables if not is_named_as_labels(file)]
    if len(tables) != 1:
        raise PropabsError(f"{path} holds {len(tables)} .csv files of coordinates. Name the right one with data.path=.")
    return tables[0]


def read_coordinates(table: Path) -> tuple[Screening, FloatArray]:
    """x, y, z and the episode of every row. The screening keeps the rows that have a channel."""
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
    return screening, values


def raymobtime_dataset(
    screening: Screening,
    values: FloatArray,
    beams: IntArray,
    power: FloatArray | None,
    bs_position: Sequence[float] | None,
    with_vehicles: bool = False,
) -> BeamDataset:
    """`beams` and `power` have a row for each row of the table that has a channel."""
    beams = _spread(beams, screening.kept)
    if power is not None:
        power = _spread(power, screening.kept)
        screen_powers(screening, power, ["gain"] * power.shape[1])
    screen_positions(screening, values[:, :3], _COLUMNS[1:4], degrees=False)
    screening.drop(np.isnan(values[:, 3]), "no value in 'EpisodeID'")
    return measured_dataset(
        screening,
        "raymobtime",
        (NUM_TX, NUM_RX),
        values[:, :3],
        degrees=False,
        beams=beams,
        power=power,
        groups=values[:, 3],
        bs_position=bs_position,
        context=_vehicles(screening, values[:, 2]) if with_vehicles else None,
        context_columns=(_VEHICLE,) if with_vehicles else (),
    )


def _vehicles(screening: Screening, heights: FloatArray) -> FloatArray:
    is_type = np.isclose(heights[:, None], [*_ROOFS_M.values()], atol=0.05)
    if len(odd := np.flatnonzero(screening.kept & ~is_type.any(axis=1))):
        raise PropabsError(
            f"{screening.path}, row {screening.numbers[odd[0]]}: no vehicle is {heights[odd[0]]:g} m high, "
            "so its type is not known. Leave out data.context."
        )
    return is_type.astype(float)


def _spread(values: NDArray[Any], kept: BoolArray) -> NDArray[Any]:
    spread = np.zeros((len(kept), *values.shape[1:]), values.dtype)
    spread[kept] = values
    return spread
