"""A user's own table of positions and beams."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from propabs._checks import check_num_beams
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._geo import Projection
from propabs._progress import progress
from propabs._types import FloatArray, IntArray
from propabs.datasets._dataset import MAX_POWER_VALUES, BeamDataset
from propabs.datasets._measured import Screening, measured_dataset, project, screen_positions, screen_powers
from propabs.datasets._tables.columns import Columns, TableOptions, option
from propabs.datasets._tables.numbers import NumberReader
from propabs.datasets._tables.sheets import Sheet, open_sheet

_DOUBLE_PRECISION_VALUES = 2**24  # more powers than this are kept in single precision
_FAR_FROM_ORIGIN_M = 100_000


@dataclass(frozen=True)
class _Values:
    rows: IntArray
    positions: FloatArray
    labels: FloatArray
    power: FloatArray | None
    groups: FloatArray | None


def read_table(path: PathLike, **options: Any) -> BeamDataset:
    """A CSV, TSV, xlsx or Parquet file. The options are those of `data=table`, such as `num_beams=(64, 4)`."""
    path, settings = Path(path).expanduser(), TableOptions(**options)
    with _open(path, settings) as sheet:
        columns = Columns(path, sheet.header, settings)
        place, degrees = columns.position(None)
        powers, in_db = columns.powers()
        labels = {role: found for role in ("beam", "tx_beam", "rx_beam") if (found := columns.find(role)) is not None}
        if not (powers or "beam" in labels or "tx_beam" in labels):
            raise PropabsError(
                f"{path} has no labels. {columns.listing()} It needs beam, or tx_beam and rx_beam, or power_0, "
                f"power_1, ...; name another column with {option('beam')}."
            )
        num_beams, group = _codebook_size(path, settings, len(powers)), columns.find("group")
        values = _read(sheet, settings, place, list(labels.values()), powers, in_db, group)
    screening = Screening(path, values.rows, settings.drop_invalid)
    used = [f"'{sheet.header[column]}'" for column in (*place, *labels.values(), *([] if group is None else [group]))]
    used += [f"{len(powers)} {'dB' if in_db else 'linear'} powers"] if powers else []
    screening.notes.append(f"read {len(values.rows):,} rows of {', '.join(used)}")
    names = _position_names(sheet, place, values)
    screen_positions(screening, values.positions, names, degrees)
    if not degrees and settings.position_unit is None:
        _refuse_degrees(screening, values.positions, names, widest=1.0)
    if values.power is not None:
        screen_powers(screening, values.power, [sheet.header[column] for column in powers], drop_gaps=True)
    if values.groups is not None and group is not None:
        screening.drop(np.isnan(values.groups), f"no value in '{sheet.header[group]}'")
    by_role = {role: (sheet.header[labels[role]], column) for role, column in zip(labels, values.labels.T, strict=True)}
    beams = _pair_labels(screening, by_role, num_beams, settings.beam_base, required=not powers)
    dataset = measured_dataset(
        screening,
        path.stem,
        num_beams,
        values.positions,
        degrees=degrees,
        beams=beams,
        power=values.power,
        groups=values.groups,
        bs_position=settings.bs_position,
    )
    if dataset.bs_position is not None:
        distance = np.linalg.norm(np.median(dataset.positions[:, :2], axis=0) - dataset.bs_position[:2])
        if not distance < _FAR_FROM_ORIGIN_M:
            raise PropabsError(
                f"bs_position lies {distance / 1000:,.0f} km from the users of {path}. Check its signs, and give it in "
                f"the table's coordinates: {'lat, lon' if degrees else 'x, y'}."
            )
    return dataset


def read_positions(
    path: Path, settings: TableOptions, projection: Projection | None, dimensions: int
) -> tuple[IntArray, FloatArray, list[str]]:
    """For a model with this projection: the data rows' indices, their positions [m], and what to tell the user."""
    with _open(path, settings) as sheet:
        place, degrees = Columns(path, sheet.header, settings).position(projection is not None)
        degrees |= len(place) == 1 and projection is not None and settings.position_unit is None
        if degrees and projection is None:
            raise PropabsError(f"{path} holds degrees, but the model was fitted on metres. Give columns x and y.")
        if not degrees and projection is not None and settings.position_unit is None:
            raise PropabsError(
                f"{path} holds x, y, but the model was fitted on latitude and longitude. Give columns lat and lon; or, "
                "if x and y are metres in the model's own projection, use --position-unit metres."
            )
        values = _read(sheet, settings, place[:dimensions], [], [], False, None)
    screening, positions = Screening(path, values.rows, settings.drop_invalid), values.positions[:, :dimensions]
    if positions.shape[1] < dimensions:
        raise PropabsError(f"{path} has no heights, but the model was fitted on varying ones. Add a column z.")
    names = _position_names(sheet, place, values)[:dimensions]
    screen_positions(screening, positions, names, degrees)
    if not degrees and settings.position_unit is None:
        _refuse_degrees(screening, positions, names, widest=0.02)
    positions = screening.take(positions)
    if degrees and projection is not None:
        positions = project(positions, projection)
        if far := int((np.hypot(positions[:, 0], positions[:, 1]) > _FAR_FROM_ORIGIN_M).sum()):
            screening.notes.append(
                f"{far:,} positions lie over 100 km from the training area: are lat and lon swapped?"
            )
    return np.flatnonzero(screening.kept), positions, screening.notes


def _open(path: Path, settings: TableOptions) -> Any:
    def is_header(names: list[str]) -> bool:
        return Columns(path, names, settings).has_position()

    return open_sheet(path, is_header, settings.encoding, settings.sheet)


def _codebook_size(path: Path, settings: TableOptions, power_columns: int) -> tuple[int, int]:
    how = "--beams 64x4 (data.num_beams=[64,4]); 64x1 if there are no receive beams"
    if settings.num_beams is None:
        if not power_columns:
            raise PropabsError(f"{path}: labels do not tell the codebook's size. Give it as {how}.")
        return check_num_beams((power_columns, 1))
    tx, rx = settings.num_beams
    if power_columns not in (0, tx * rx):
        raise PropabsError(f"{path} has {power_columns} power columns for {tx} x {rx} beams. Set the size as in {how}.")
    return tx, rx


def _read(
    sheet: Sheet,
    settings: TableOptions,
    place: list[int],
    labels: list[int],
    powers: list[int],
    in_db: bool,
    group: int | None,
) -> _Values:
    reader, count = NumberReader(sheet, settings.decimal), 0
    numeric = [*(place if len(place) > 1 else []), *labels, *powers]
    narrow = len(numeric) - len(powers)
    codes: dict[str, float] = {"": np.nan}
    rows, positions, label_parts, power_parts, groups = [], [], [], [], []
    with progress(f"Reading {sheet.path.name}, rows", None) as show:
        for numbers, cells in sheet.chunks([*numeric, place[0], place[0] if group is None else group]):
            show(count := count + len(numbers))
            if count * len(powers) > MAX_POWER_VALUES:
                raise PropabsError(f"{sheet.path} passes the limit of {MAX_POWER_VALUES:,} powers. Use fewer rows.")
            values = reader.read(numbers, numeric, cells[:-2])
            rows.append(np.asarray(numbers))
            one_cell = len(place) == 1
            positions.append(
                reader.coordinates(numbers, place[0], cells[-2]) if one_cell else values[:, : len(place)].copy()
            )
            label_parts.append(values[:, narrow - len(labels) : narrow].copy())
            with np.errstate(over="ignore"):
                power = 10 ** (values[:, narrow:] / 10) if in_db else values[:, narrow:]
                power_parts.append(
                    power.astype(np.float32 if count * len(powers) > _DOUBLE_PRECISION_VALUES else float)
                )
            if group is not None:
                groups.append(np.array([codes.setdefault(_group_name(cell), len(codes)) for cell in cells[-1]], float))
    if not count:
        raise PropabsError(f"{sheet.path} has no data rows. Add some under the header.")
    points = np.concatenate(positions)
    return _Values(
        np.concatenate(rows),
        points[:, :2] if np.isnan(points[:, 2:]).all() else points,
        np.concatenate(label_parts),
        _stack(power_parts, count) if powers else None,
        np.concatenate(groups) if groups and len(codes) > 1 else None,
    )


def _stack(parts: list[FloatArray], count: int) -> FloatArray:
    """Concatenate, freeing each part as it is copied."""
    table = np.empty((count, parts[-1].shape[1]), parts[-1].dtype)
    while parts:
        part = parts.pop()
        table[count - len(part) : count], count = part, count - len(part)
    return table


def _group_name(cell: Any) -> str:
    missing = cell is None or cell != cell
    return "" if missing else str(cell).strip().casefold().removesuffix(".0").removesuffix(",0")


def _position_names(sheet: Sheet, place: Sequence[int], values: _Values) -> list[str]:
    return ([sheet.header[column] for column in place] * 3)[: values.positions.shape[1]]


def _refuse_degrees(screening: Screening, positions: FloatArray, names: Sequence[str], widest: float) -> None:
    """Users within a metre of each other, away from the origin and in the range of degrees, are in degrees."""
    points = positions[screening.kept & (positions[:, :2] != 0).any(axis=1), :2]
    if len(points) < 3:
        return
    size, span = np.abs(points).max(axis=0), np.ptp(points, axis=0).max()
    if 0 < span < widest and 2 < size.max() <= 180 and size.min() <= 90:
        raise PropabsError(
            f"{screening.path}, row {screening.numbers[screening.kept][0]}, column '{names[0]}': all positions lie "
            f"within {span:.2g} of each other, so they look like degrees, not metres. Call the columns lat and lon, or "
            f"use {option('position_unit', 'degrees')} (x is the longitude; one cell is lat, lon), or metres to insist."
        )


def _pair_labels(
    screening: Screening,
    columns: dict[str, tuple[str, FloatArray]],
    num_beams: tuple[int, int],
    base: int,
    required: bool,
) -> FloatArray | None:
    """Pair indices from 0. Beside powers a label is not `required`, and only checked."""
    sizes = {"beam": num_beams[0] * num_beams[1], "tx_beam": num_beams[0], "rx_beam": num_beams[1]}
    for role, (name, values) in columns.items():
        if required:
            screening.drop(np.isnan(values), f"no value in '{name}'")
        _screen_labels(screening, name, values, sizes[role], base)
    pairs = columns["beam"][1] - base if "beam" in columns else None
    if "tx_beam" in columns and ("rx_beam" in columns or num_beams[1] == 1):
        receive = columns["rx_beam"][1] - base if "rx_beam" in columns else 0
        with np.errstate(invalid="ignore", over="ignore"):
            joined = (columns["tx_beam"][1] - base) * num_beams[1] + receive
            if pairs is not None:
                detail = (
                    f"it is not tx_beam * {num_beams[1]} + rx_beam. Check --beams, or remove one of the two labels."
                )
                screening.refuse(np.abs(joined - pairs) > 0, columns["beam"][0], "two labels", lambda _: detail)
        pairs = joined
    if pairs is None and required:
        raise PropabsError(f"{screening.path} has tx_beam but no rx_beam. Add it, or use --beams {num_beams[0]}x1.")
    return None if pairs is None or np.isnan(pairs[screening.kept]).any() else pairs


def _screen_labels(screening: Screening, name: str, values: FloatArray, size: int, base: int) -> None:
    present = screening.kept & ~np.isnan(values)
    screening.refuse(
        present & (values != np.floor(values)),
        name,
        "a fractional label",
        lambda i: f"{values[i]:g} is no whole number.",
    )
    present &= screening.kept
    outside = present & ((values < base) | (values >= size + base))
    if base == 0 and outside.any() and values[present].min() >= 1 and values[present].max() == size:
        raise PropabsError(
            f"{screening.path}, row {screening.numbers[outside][0]}, column '{name}': {size} is outside 0..{size - 1}, "
            f"and no label is 0, so they seem to count from 1. Use {option('beam_base', 1)}."
        )
    fix = f"is outside the codebook, {base}..{size + base - 1}. Check --beams (data.num_beams=) and --beam-base."
    screening.refuse(outside, name, "a label outside the codebook", lambda i: f"{values[i]:g} {fix}")
