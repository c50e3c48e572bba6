"""DeepSense 6G: the packed arrays, or the download's own folders."""

import re
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from propabs._archive import read_arrays
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._progress import progress
from propabs._types import FloatArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.deepmimo import refuse_dynamic_scenario
from propabs.datasets._readers.measured import Screening, measured_dataset, screen_positions, screen_powers
from propabs.datasets._readers.tables.numbers import NumberReader
from propabs.datasets._readers.tables.sheets import open_sheet
from propabs.datasets._readers.tables.text import open_text

_PACKED = re.compile(r"scenario(\d+)_(.+)_\d+-\d+\.npy", re.IGNORECASE)
_PLACE, _POWER, _LABEL = ("unit2_loc_cal", "unit2_loc"), "unit1_pwr_60ghz", ("unit1_beam_index", "unit1_beam")
_PLACE_AT_STEP = re.compile(r"unit2_loc(?:_cal)?_(\d+)")  # the challenge's index has a short sequence in each row
_V2V = re.compile(r"([xy]\d+_)?unit1_(gps\d*|overall.beam)")  # unit 1 is a car there, with a GPS and four arrays
_BEAMS = 64
_LONGEST_SAMPLE = 2**20


def read_deepsense(path: PathLike, scenario: int | None = None, drop_invalid: bool = False) -> BeamDataset:
    """Read DeepSense 6G: a folder of packed `scenario*.npy` arrays, or a scenario's folder or index file.

    Args:
        scenario: Its number, where the folder or the index holds several.
        drop_invalid: Leave out rows with a missing file or an impossible value, where the default is to stop.
    """
    return read_scenario(Path(path).expanduser(), scenario, drop_invalid, drop_gaps=False)


def read_scenario(path: Path, scenario: int | None, drop_invalid: bool, drop_gaps: bool) -> BeamDataset:
    """With `drop_gaps`, a row that lacks any beam's power is left out."""
    if not path.exists():
        raise PropabsError(f"{path} does not exist. Give DeepSense's folder, or its index CSV file.")
    if one_array := _PACKED.fullmatch(path.name):
        path, scenario = path.parent, int(one_array[1])
    if path.is_file():
        return _read_index(path, scenario, drop_invalid, drop_gaps)
    packed: dict[int, dict[str, Path]] = {}
    for file in sorted(path.iterdir()):
        if match := _PACKED.fullmatch(file.name):
            packed.setdefault(int(match[1]), {})[match[2].lower()] = file
    if packed:
        scenario = next(iter(packed)) if scenario is None and len(packed) == 1 else scenario
        if scenario not in packed:
            raise PropabsError(f"{path} holds scenarios {sorted(packed)}. Choose one with data.scenario=.")
        return _read_packed(packed[scenario], f"deepsense{scenario}", drop_invalid, drop_gaps)
    indexes = [file for file in sorted(path.iterdir()) if file.suffix.lower() == ".csv"]
    if len(indexes) > 1:
        indexes = [file for file in indexes if re.fullmatch(rf"scenario{scenario or r'[0-9]+'}", file.stem.lower())]
    if len(indexes) != 1:
        refuse_dynamic_scenario(path)  # `propabs fit` takes a folder without params.json for DeepSense's
        raise PropabsError(f"{path} has neither scenario*.npy arrays nor exactly one index. Give the index CSV file.")
    return _read_index(indexes[0], scenario, drop_invalid, drop_gaps)


def _read_packed(files: dict[str, Path], name: str, drop_invalid: bool, drop_gaps: bool) -> BeamDataset:
    _refuse_v2v(next(iter(files.values())).parent, files)
    place = next((key for key in _PLACE if key in files), _PLACE[-1])
    arrays: dict[str, FloatArray] = {}
    for key, width in ((place, 2), (_POWER, None), ("unit1_loc", 2), ("seq_index", 1)):
        if key in files:
            array = next(iter(read_arrays(files[key], "DeepSense array").values()))
            rows = len(arrays[place]) if arrays else len(np.atleast_1d(array))
            array = array[:, None] if array.ndim == 1 else array
            if array.dtype.kind not in "iuf" or array.ndim != 2 or array.shape != (rows, width or array.shape[1] or 1):
                raise PropabsError(
                    f"{files[key]} must be numbers of shape ({rows}, {width or 'beams'}). Copy it again."
                )
            arrays[key] = array.astype(np.float64)
        elif key in (place, _POWER):
            raise PropabsError(f"{next(iter(files.values())).parent} lacks {name}'s {key} array. Copy it there.")
    screening = Screening(files[place], np.arange(1, len(arrays[place]) + 1), drop_invalid)
    groups = arrays["seq_index"][:, 0] if "seq_index" in arrays else None
    station = arrays.get("unit1_loc")
    return _assemble(screening, name, place, arrays[place], arrays[_POWER], None, groups, station, drop_gaps)


def _refuse_v2v(path: Path, keys: Collection[str]) -> None:
    if any(map(_V2V.fullmatch, keys)) and not set(keys) & set(_PLACE):
        raise PropabsError(
            f"{path} holds a vehicle-to-vehicle (V2V) scenario of DeepSense. Both ends move in these scenarios, which "
            "propabs does not model. Choose a scenario with a fixed base station."
        )


def _is_header(names: list[str]) -> bool:
    keys = [name.lower() for name in names]
    return any(key in _PLACE or _PLACE_AT_STEP.fullmatch(key) or _V2V.fullmatch(key) for key in keys)


def _columns(names: list[str]) -> dict[str, int]:
    """Columns by their lower-case names. Of a sequence, those of the last position's step also go by the plain name."""
    header = {name.lower(): column for column, name in enumerate(names)}
    steps = [match[1] for key in header if (match := _PLACE_AT_STEP.fullmatch(key))]
    if not steps or set(header) & set(_PLACE):
        return header
    last = f"_{max(steps, key=int)}"
    return {key.removesuffix(last): column for key, column in header.items() if key.endswith(last)} | header


def _keep_one_site(screening: Screening, files: list[Any], scenario: int | None) -> None:
    """The challenge's index mixes scenarios, each with its own base station, in folders named for them."""
    found = [re.search(r"scenario_?(\d+)", str(file), re.IGNORECASE) for file in files]
    sites = np.array([int(match[1]) if match else -1 for match in found])
    listed = np.unique(sites[sites >= 0]).tolist()
    if scenario in listed:
        screening.drop((sites >= 0) & (sites != scenario), f"not of scenario {scenario}")
    elif len(listed) > 1 or (listed and scenario is not None):
        raise PropabsError(f"{screening.path} holds scenarios {listed}. Choose one with data.scenario=.")


def _read_index(index: Path, scenario: int | None, drop_invalid: bool, drop_gaps: bool) -> BeamDataset:
    with open_sheet(index, _is_header) as sheet:
        header = _columns(sheet.header)
        _refuse_v2v(index, header)
        wanted = [key for key in (*_PLACE, _POWER, *_LABEL, "unit1_loc", "seq_index") if key in header]
        if not set(wanted) & set(_PLACE):
            raise PropabsError(f"{index} is no DeepSense index: it needs unit2_loc, and {_POWER} or {_LABEL[0]}.")
        if not set(wanted) & {_POWER, *_LABEL}:
            raise PropabsError(
                f"{index} has positions but no labels, as the challenge's test set. "
                f"Give an index with {_POWER} or {_LABEL[1]}."
            )
        chunks = list(sheet.chunks([header[key] for key in wanted]))
    rows = [row for numbers, _ in chunks for row in numbers]
    cells = {key: [cell for _, columns in chunks for cell in columns[i]] for i, key in enumerate(wanted)}
    screening = Screening(index, np.array(rows, int), drop_invalid)
    place = next((key for key in _PLACE if any(cells.get(key, ()))), wanted[0])
    place_name = sheet.header[header[place]].lower()
    if _PLACE_AT_STEP.fullmatch(place_name):
        _keep_one_site(screening, cells[place], scenario)

    def numbers(key: str) -> FloatArray:
        return NumberReader(sheet, None).read(rows, [header[key]], [cells[key]])[:, 0]

    positions = _read_samples(screening, place_name, cells[place], 2)
    power = _read_samples(screening, _POWER, cells[_POWER], None) if _POWER in cells else None
    station = _read_samples(screening, "unit1_loc", cells["unit1_loc"], 2) if "unit1_loc" in cells else None
    beams = None
    if power is None:
        label = next(key for key in _LABEL if key in cells)
        beams = numbers(label) - 1
        screening.drop(np.isnan(beams), f"no value in '{label}'")
        wrong = ~np.isin(beams, np.arange(_BEAMS))
        screening.refuse(wrong, label, "a label outside the codebook", lambda _: f"labels run from 1 to {_BEAMS}.")
    groups = numbers("seq_index") if "seq_index" in cells else None
    return _assemble(screening, index.stem, place_name, positions, power, beams, groups, station, drop_gaps)


def _assemble(
    screening: Screening,
    name: str,
    place: str,
    positions: FloatArray,
    power: Any,
    beams: Any,
    groups: Any,
    station: Any,
    drop_gaps: bool,
) -> BeamDataset:
    screening.notes.insert(0, f"read {len(positions):,} rows; positions from {place}")
    screen_positions(screening, positions, [place] * 2, degrees=True)
    if power is not None:
        screen_powers(screening, power, [_POWER] * power.shape[1], drop_gaps=drop_gaps)
    if groups is not None:
        screening.drop(np.isnan(groups), "no value in 'seq_index'")
    if station is not None:
        station = station[screening.kept & (np.abs(station) <= (90, 360)).all(axis=1) & station.any(axis=1)]
        station = np.median(station, axis=0).tolist() if len(station) else None
    num_beams = (_BEAMS if power is None else power.shape[1], 1)
    return measured_dataset(
        screening,
        name,
        num_beams,
        positions,
        degrees=True,
        beams=beams,
        power=power,
        groups=groups,
        bs_position=station,
    )


def _read_samples(screening: Screening, column: str, cells: list[Any], width: int | None) -> FloatArray:
    """The numbers in the file that each cell names; `width` of them, or as many as most files have."""

    @cache
    def entries(folder: Path) -> dict[str, Path]:
        return {entry.name.lower(): entry for entry in folder.iterdir()} if folder.is_dir() else {}

    @cache
    def read(cell: str) -> list[float] | str:
        file = screening.path.parent
        for part in re.split(r"[/\\]+", cell.strip()):  # by listing, which ignores case and never leaves the folder
            if part != "." and (file := entries(file).get(part.lower(), Path())) == Path():
                return f"the sample file {cell!r} is missing. Unpack the whole scenario beside the index."
        try:
            with open_text(file) as stream:
                return [float(word) for word in re.findall(r"[^\s;,]+", _decimal_points(stream.read(_LONGEST_SAMPLE)))]
        except (OSError, ValueError):
            return f"the sample file {cell!r} is not a list of numbers. Download it again."

    samples = []
    with progress(f"Reading {column}", len(cells)) as show:
        for done, cell in enumerate(cells, start=1):
            samples.append(read(str(cell or "")) if screening.kept[done - 1] else [])
            show(done)
    unreadable = np.array([isinstance(sample, str) for sample in samples])
    screening.refuse(unreadable, column, "a missing or unreadable sample file", lambda i: str(samples[i]))
    lengths = np.array([len(sample) for sample in samples])
    width = width or max(1, int(np.bincount(lengths[screening.kept]).argmax()))
    problem = f"the sample file {{!r}} does not hold {width} numbers. Download it again.".format
    screening.refuse(lengths != width, column, "a sample file of the wrong length", lambda i: problem(cells[i]))
    return np.array(
        [sample if kept else [np.nan] * width for sample, kept in zip(samples, screening.kept, strict=True)]
    )


def _decimal_points(text: str) -> str:
    """A file of one value a line and no point has decimal commas, if any."""
    return text.replace(",", ".") if "." not in text and len(text.split()) > 1 else text
