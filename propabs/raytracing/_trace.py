"""A finished trace and its file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from propabs._archive import read_archive, write_archive
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import Arrays, FloatArray, as_numpy, as_real
from propabs.radio import Paths

_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Coverage:
    """A radio map.

    Attributes:
        gain_db: Path gain, shape (rows along y, columns along x); -inf where no ray arrived.
        extent: (x min, x max, y min, y max) [m]
    """

    gain_db: FloatArray
    extent: FloatArray

    def to_arrays(self) -> Arrays:
        return {"coverage_gain_db": self.gain_db, "coverage_extent": self.extent}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Coverage | None":
        return cls(arrays["coverage_gain_db"], arrays["coverage_extent"]) if "coverage_extent" in arrays else None


@dataclass(frozen=True, eq=False)
class Trace:
    """Users and their paths.

    Attributes:
        positions: [m], shape (users, 3).
        bs_position: [m], shape (3,).
        frequency: Carrier [Hz].
        info: How it was made: settings, versions, credit, and the counts of dropped positions.
    """

    positions: FloatArray
    paths: Paths
    bs_position: FloatArray
    frequency: float
    info: dict[str, Any] = field(default_factory=dict)
    _coverage: Coverage | None = None

    def __post_init__(self) -> None:
        for name, shape in (("positions", (len(self.paths), 3)), ("bs_position", (3,))):
            array = as_real(getattr(self, name), name).astype(np.float64)
            if array.shape != shape or not np.isfinite(array).all():
                raise PropabsError(f"{name} must be finite and of shape {shape}; its shape is {array.shape}.")
            object.__setattr__(self, name, array)

    def save(self, path: PathLike) -> None:
        """Write a file for `load_trace` and `data.path=`."""
        arrays = {"positions": self.positions, "bs_position": self.bs_position, **self.paths._arrays()}
        arrays |= self._coverage.to_arrays() if self._coverage else {}
        write_archive(path, "trace", _FORMAT_VERSION, {"frequency": self.frequency, "info": self.info}, arrays)


def load_trace(path: PathLike) -> Trace:
    """Read what `Trace.save` or `propabs trace` wrote."""
    meta, arrays = read_archive(path, "trace", _FORMAT_VERSION)
    try:
        paths, coverage = Paths._from_arrays(arrays), Coverage.from_arrays(arrays)
        return Trace(arrays["positions"], paths, arrays["bs_position"], meta["frequency"], meta["info"], coverage)
    except (KeyError, TypeError):
        raise PropabsError(f"{path} lacks a part of the trace. Make it again.") from None


def trace_from_sionna(scene: Any, paths: Any, num_paths: int = 25) -> Trace:
    """A trace from your own call of Sionna's `PathSolver`.

    Args:
        scene: The `sionna.rt.Scene`, with one transmitter and single-antenna arrays.
        paths: The `sionna.rt.Paths` that the solver returned for it.
        num_paths: How many of the strongest paths to keep.
    """
    if paths.num_tx != 1 or paths.tx_array.num_ant != 1 or paths.rx_array.num_ant != 1:
        raise PropabsError(
            "Trace with one transmitter and one antenna at each end: PlanarArray(num_rows=1, num_cols=1, "
            "pattern='iso', polarization='V'). propabs applies the arrays afterwards."
        )
    frequency = float(as_numpy(scene.frequency).item())
    positions = as_numpy(paths.targets).T
    return Trace(positions, convert_paths(paths, frequency, num_paths), as_numpy(paths.sources).ravel(), frequency)


def convert_paths(paths: Any, frequency: float, num_paths: int) -> Paths:
    """Sionna's single-antenna paths as ours, with the carrier phase applied once."""
    users, slots = paths.num_rx, paths.tau.shape[-1]

    def table(tensor: Any) -> FloatArray:
        return as_numpy(tensor).reshape(users, slots).astype(np.float64) if slots else np.zeros((users, 0))

    delay = table(paths.tau)
    gain = (table(paths.a[0]) + 1j * table(paths.a[1])) * np.exp(-2j * np.pi * frequency * delay)
    angles = [table(getattr(paths, name)) for name in ("theta_t", "phi_t", "theta_r", "phi_r")]
    valid = (table(paths.valid) > 0) & np.isfinite(gain) & np.isfinite(angles).all(axis=0)
    return Paths(*(np.where(valid, values, 0) for values in (gain, delay, *angles))).strongest(num_paths)
