"""A finished trace and its file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from propabs._archive import read_archive, write_archive
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._types import Arrays, FloatArray, as_real
from propabs.radio import Paths
from propabs.scenes import Buildings, stored_buildings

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
        positions: The users [m], shape (users, 3).
        bs_position: The base station [m], shape (3,).
        frequency: Carrier [Hz].
        info: How it was made: settings, versions, credit, and the counts of dropped positions.
    """

    positions: FloatArray
    paths: Paths
    bs_position: FloatArray
    frequency: float
    info: dict[str, Any] = field(default_factory=dict)
    _coverage: Coverage | None = None
    _buildings: Buildings | None = None

    def __post_init__(self) -> None:
        for name, shape in (("positions", (len(self.paths), 3)), ("bs_position", (3,))):
            array = as_real(getattr(self, name), name).astype(np.float64)
            if array.shape != shape or not np.isfinite(array).all():
                raise PropabsError(f"{name} must be finite and of shape {shape}; its shape is {array.shape}.")
            object.__setattr__(self, name, array)

    @property
    def coverage(self) -> Coverage | None:
        """The map of path gain that the users were drawn from, where there is one."""
        return self._coverage

    @property
    def buildings(self) -> Buildings | None:
        """The footprints for maps, where the scene is known."""
        return self._buildings or stored_buildings({}, self.info.get("settings", {}).get("source"))

    def save(self, path: PathLike) -> None:
        """Write a file for `load_trace` and `data.path=`."""
        arrays = {"positions": self.positions, "bs_position": self.bs_position, **self.paths.to_arrays()}
        arrays |= self._coverage.to_arrays() if self._coverage else {}
        arrays |= self._buildings.to_arrays() if self._buildings else {}
        write_archive(path, "trace", _FORMAT_VERSION, {"frequency": self.frequency, "info": self.info}, arrays)


def load_trace(path: PathLike) -> Trace:
    """Read what `Trace.save` or `propabs trace` wrote."""
    meta, arrays = read_archive(path, "trace", _FORMAT_VERSION)
    try:
        paths, coverage = Paths.from_arrays(arrays), Coverage.from_arrays(arrays)
        users, mast, buildings = arrays["positions"], arrays["bs_position"], stored_buildings(arrays)
        return Trace(users, paths, mast, meta["frequency"], meta["info"], coverage, buildings)
    except (KeyError, TypeError):
        raise PropabsError(f"{path} lacks a part of the trace. Make it again.") from None
