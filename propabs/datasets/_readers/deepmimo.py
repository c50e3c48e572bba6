"""DeepMIMO version 4 scenario folders."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from propabs._archive import check_unpacked_size, read_arrays
from propabs._checks import check_choice
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import FloatArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._readers.ray_tracers import TRACERS, StoredPaths, find_conventions
from propabs.datasets._readers.tables.text import open_text
from propabs.datasets._simulated import simulate
from propabs.radio import Link

_PER_PATH = ("power", "phase", "delay", "aod_el", "aod_az", "aoa_el", "aoa_az")


def read_deepmimo(
    path: PathLike, link: Link | None = None, pair: str | None = None, ray_tracer: str | None = None
) -> BeamDataset:
    """Read a DeepMIMO scenario, and simulate a beam sweep on its paths with `link` (default: the paper's).

    Args:
        path: The scenario's folder or, in a dynamic scenario, the folder of one scene.
        pair: Which transmitter and receivers, as in the file names: `t000_tx000_r001`. Needed if there are several.
        ray_tracer: Whose angles and phases the files hold: `sionna`, `insite`, `aodt` or `matlab`. By default, the
            ray tracer that params.json names.
    """
    check_choice("ray_tracer", ray_tracer, (None, *TRACERS))
    folder = Path(path).expanduser()
    stored, pair, named_tracer = read_scenario(folder, pair)
    angles, phase, notes = find_conventions(stored, ray_tracer or named_tracer)
    dataset = simulate(stored.trace(angles, phase), link, folder.resolve().name)
    read = f"read {len(stored.rx_positions):,} receivers of {pair} at {stored.frequency / 1e9:g} GHz"
    return replace(dataset, notes=(read, *notes, *dataset.notes))


def read_scenario(folder: Path, pair: str | None) -> tuple[StoredPaths, str, str]:
    """The paths as they are stored, the pair that they belong to, and the ray tracer's name."""
    pairs = _pairs(folder)
    if not pairs:
        refuse_dynamic_scenario(folder)
    shared = folder.resolve().parent / "params.json"  # a dynamic scenario may keep one file for all its scenes
    own = folder / "params.json"
    frequency, tracer = _read_parameters(shared if pairs and not own.exists() and shared.exists() else own)
    pair = pairs[0] if pair is None and len(pairs) == 1 else pair
    if pair is None or pair not in pairs:
        listed = ", ".join(pairs[:20]) or "none: it lacks the power_* files"
        raise PropabsError(f"Choose the transmitter and receivers of {folder} with data.pair=. It has {listed}.")
    values = {key: _read_matrix(folder, key, pair) for key in (*_PER_PATH, "rx_pos", "tx_pos")}
    shapes = dict.fromkeys(_PER_PATH, values["power"].shape) | {"rx_pos": (len(values["power"]), 3), "tx_pos": (1, 3)}
    for key, shape in shapes.items():
        if values[key].shape != shape:
            raise PropabsError(f"{folder}: {key} has shape {values[key].shape}, not {shape}. Copy the scenario again.")
    present = np.isfinite(values["power"])
    for key in _PER_PATH:
        if not np.isfinite(values[key][present]).all():
            raise PropabsError(f"{folder}: a path has a power but no {key}. Convert the scenario again.")
    power_db, phase, delay, *angles = (np.where(present, values[key], 0) for key in _PER_PATH)
    amplitude, ends = present * 10 ** (power_db / 20), (values["tx_pos"][0], values["rx_pos"])
    return StoredPaths(frequency, *ends, amplitude, np.radians(phase), delay, *map(np.radians, angles)), pair, tracer


def refuse_dynamic_scenario(folder: Path) -> None:
    """A dynamic scenario has a folder for each instant. Its scenes differ, so they make no single dataset."""
    scenes = sorted(entry.name for entry in folder.iterdir() if _pairs(entry)) if folder.is_dir() else []
    if scenes:
        listed = ", ".join(scenes if len(scenes) <= 8 else [*scenes[:6], "...", scenes[-1]])
        raise PropabsError(
            f"{folder} holds DeepMIMO scenes in folders of their own, as a dynamic scenario does: {listed}. "
            f"Choose one scene, as in data.path={folder / scenes[0]}"
        )


def _pairs(folder: Path) -> list[str]:
    names = (file.name for file in folder.glob("power_*"))
    return sorted({match[1] for name in names if (match := re.fullmatch(r"power_(t\d+_tx\d+_r\d+)\.\w+", name))})


def _read_parameters(file: Path) -> tuple[float, str]:
    try:
        with open_text(file) as stream:
            parameters = json.load(stream)["rt_params"]
        return float(parameters["frequency"]), str(parameters.get("raytracer_name") or "")
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise PropabsError(
            f"{file} is missing or has no rt_params.frequency. Give a DeepMIMO 4 scenario folder."
        ) from None


def _read_matrix(folder: Path, key: str, pair: str) -> FloatArray:
    files = [file for suffix in ("npz", "npy", "mat") if (file := folder / f"{key}_{pair}.{suffix}").exists()]
    if not files:
        raise PropabsError(f"{folder} lacks {key}_{pair}.npz. Copy the whole scenario.")
    try:
        if files[0].suffix == ".mat":
            from scipy.io import loadmat

            check_unpacked_size(files[0])
            arrays = loadmat(files[0], variable_names=[key])
        else:
            arrays = read_arrays(files[0], "DeepMIMO array")
        return np.atleast_2d(arrays[key] if key in arrays else next(iter(arrays.values()))).astype(np.float64)
    except PropabsError:
        raise
    except Exception:  # SciPy's reader raises many types on damaged input
        raise PropabsError(f"{files[0]} holds no numeric array {key}. Copy the scenario again.") from None
