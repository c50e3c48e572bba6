"""Data as earlier releases read it, mistakes included, so that their runs find their data with its hash."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from propabs._archive import read_arrays
from propabs._errors import PropabsError
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers import deepmimo, deepsense, raymobtime
from propabs.datasets._readers.ray_tracers import Angles, Phase
from propabs.datasets._readers.raymobtime_labels import from_rx_first
from propabs.datasets._readers.table import read_source
from propabs.datasets._readers.tables.released import FIRST_OPTIONS, SecondRelease, read_table_v1
from propabs.datasets._readers.tables.roles import Roles
from propabs.datasets._readers.tables.source import source_of
from propabs.datasets._simulated import simulate
from propabs.datasets._spec import DataSpec, DeepMimoData, DeepSenseData, RaymobtimeData, TableData
from propabs.datasets._warnings import warn
from propabs.radio import Link
from propabs.raytracing import get_trace_v1


def find_as_released(spec: DataSpec, dataset_hash: str, today: str) -> BeamDataset | None:
    """An earlier release's reading, with a warning that ends in `today`; or None if it does not have this hash."""
    if plain := _without_pose_and_cells(spec, dataset_hash):
        return plain
    for read in (_read_unchecked, _read):
        try:
            dataset = read(spec)
        except (PropabsError, OSError):
            continue
        if dataset is not None and dataset.hash == dataset_hash:
            break
    else:
        return None
    note = warn(
        "warning: this is the run's data as the older propabs that stored the run read its files. Today's reading "
        f"differs, so the run's results may be wrong: run it again before you use them. {today}"
    )
    return replace(dataset, notes=(*dataset.notes, note))


def _without_pose_and_cells(spec: DataSpec, dataset_hash: str) -> BeamDataset | None:
    try:
        dataset = _read_unchecked(spec, pose="none", cell="none")
    except (PropabsError, OSError):
        return None
    if dataset is None or dataset.hash != dataset_hash:
        return None
    note = warn(
        "warning: this is the run's data as the older propabs that stored the run read it: without its pose, and with "
        "all cells' beams as those of one base station. Today's reading differs, and has another hash."
    )
    return replace(dataset, notes=(*dataset.notes, note))


def _read_unchecked(spec: DataSpec, **changes: str) -> BeamDataset | None:
    if not isinstance(spec.data, TableData):
        return None
    options: dict[str, Any] = {**spec.data.given(), **changes}
    return read_source(source_of(Path(spec.data.path), SecondRelease(**options)), Roles())


def _read(spec: DataSpec) -> BeamDataset | None:
    data = spec.data
    if isinstance(data, TableData):
        return read_table_v1(data.path, **{key: getattr(data, key) for key in FIRST_OPTIONS})
    if isinstance(data, DeepSenseData):
        return deepsense.read_scenario(Path(data.path), data.scenario, data.drop_invalid, drop_gaps=True)
    if isinstance(data, RaymobtimeData):
        return _read_raymobtime(data)
    if isinstance(data, DeepMimoData):
        return _read_deepmimo(data, spec.link())
    if data.path is None and spec.scene is not None and not (spec.routes or spec.scene.other_masts):
        return simulate(get_trace_v1(spec.scene), spec.link())
    return None  # a saved trace is read as it always was


def _read_deepmimo(data: DeepMimoData, link: Link) -> BeamDataset:
    """Every ray tracer's angles were taken as from the zenith."""
    stored, _, tracer = deepmimo.read_scenario(Path(data.path), data.pair)
    phase = Phase.NO_CARRIER if "sionna" in tracer.lower() else Phase.WHOLE
    return simulate(stored.trace(Angles.ZENITH, phase), link, Path(data.path).resolve().name)


def _read_raymobtime(data: RaymobtimeData) -> BeamDataset | None:
    """Any array was taken as `32 * rx_beam + tx_beam`."""
    table = raymobtime.find_table(Path(data.path))
    screening, values = raymobtime.read_coordinates(table)
    beside = [file for file in table.parent.iterdir() if file.suffix.lower() in (".npz", ".npy")]
    files = [Path(data.labels)] if isinstance(data.labels, str) else beside
    if len(files) != 1:
        return None
    arrays = read_arrays(files[0], "label file")
    numbers = arrays.get("index_true", next(iter(arrays.values()), np.empty(0))).ravel()
    if numbers.dtype.kind not in "iuf" or len(numbers) != screening.kept.sum() or not np.isfinite(numbers).all():
        return None
    beams = from_rx_first(numbers.astype(np.int64))
    return raymobtime.raymobtime_dataset(screening, values, beams, None, data.bs_position)
