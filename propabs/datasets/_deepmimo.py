"""DeepMIMO version 4 scenario folders."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from propabs._archive import check_unpacked_size, read_arrays
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import FloatArray
from propabs.datasets._dataset import BeamDataset
from propabs.datasets._simulated import simulate
from propabs.datasets._tables.text import open_text
from propabs.radio import Link, Paths
from propabs.raytracing import Trace

_PER_PATH = ("power", "phase", "delay", "aod_el", "aod_az", "aoa_el", "aoa_az")


def read_deepmimo(path: PathLike, link: Link | None = None, pair: str | None = None) -> BeamDataset:
    """Sweep the beams of `link` (default: the paper's) over a scenario's paths.

    Args:
        pair: Which transmitter and receivers, as in the file names: `t000_tx000_r001`. Needed if there are several.
    """
    folder = Path(path).expanduser()
    frequency, tracer = _read_parameters(folder / "params.json")
    pairs = sorted({m[1] for f in folder.iterdir() if (m := re.fullmatch(r"power_(t\d+_tx\d+_r\d+)\.\w+", f.name))})
    pair = pairs[0] if pair is None and len(pairs) == 1 else pair
    if pair not in pairs:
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
    phase = np.radians(phase)
    if "sionna" in tracer.lower():  # its converter stores the phase without the carrier's term
        phase -= 2 * np.pi * frequency * delay
    gain = (present * 10 ** (power_db / 20) * np.exp(1j * phase)).astype(complex)
    paths = Paths(gain, delay, *map(np.radians, angles))
    dataset = simulate(Trace(values["rx_pos"], paths, values["tx_pos"][0], frequency), link, folder.resolve().name)
    return replace(
        dataset, notes=(f"read {len(paths):,} receivers of {pair} at {frequency / 1e9:g} GHz", *dataset.notes)
    )


def _read_parameters(file: Path) -> tuple[float, str]:
    try:
        with open_text(file) as stream:
            parameters = json.load(stream)["rt_params"]
        return float(parameters["frequency"]), str(parameters.get("raytracer_name", ""))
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
