"""A finished trace and its file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from propabs._archive import read_archive, write_archive
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._geo import Projection
from propabs._types import Arrays, FloatArray, as_real
from propabs.radio import Paths
from propabs.raytracing._routes import Motion
from propabs.scenes import Buildings, stored_buildings

_FORMAT_VERSION = 2  # adds routes and further masts; a file with neither is still written as version 1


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
    _motion: Motion | None = None

    def __post_init__(self) -> None:
        for name, shape in (("positions", (len(self.paths), 3)), ("bs_position", (3,))):
            array = as_real(getattr(self, name), name).astype(np.float64)
            if array.shape != shape or not np.isfinite(array).all():
                raise PropabsError(f"{name} must be finite and of shape {shape}; its shape is {array.shape}.")
            object.__setattr__(self, name, array)
        for name, array in (self._motion.arrays() if self._motion is not None else {}).items():
            if array.shape != (len(self.paths),) or not np.isfinite(as_real(array, name)).all():
                raise PropabsError(f"{name} must be finite, with a value for each of the {len(self.paths)} users.")

    @property
    def coverage(self) -> Coverage | None:
        """The map of path gain that the users were drawn from, where there is one."""
        return self._coverage

    @property
    def buildings(self) -> Buildings | None:
        """The footprints for maps, where the scene is known."""
        return self._buildings or _implied_buildings(self.info)

    @property
    def projection(self) -> Projection | None:
        """For a scene from a map: its `to_metres(lat, lon)` and `to_degrees(x, y)`."""
        return Projection(*self.info["origin_deg"]) if "origin_deg" in self.info else None

    @property
    def motion(self) -> Motion | None:
        """For users on routes: each one's `route`, `time` [s] and `heading_deg`."""
        return self._motion

    def save(self, path: PathLike) -> None:
        """Write a file for `load_trace` and `data.path=`."""
        save_traces([self], path)


def save_traces(traces: Sequence[Trace], path: PathLike) -> None:
    """Write the traces of several masts to the same users as one file, for `load_traces` and `data.path=`."""
    if not traces or any(not np.array_equal(each.positions, traces[0].positions) for each in traces):
        raise PropabsError("One file holds one or more masts over the same users. Save other traces one by one.")
    first, *others = traces
    meta: dict[str, Any] = {"frequency": first.frequency, "info": first.info}
    arrays = {"positions": first.positions, "bs_position": first.bs_position, **first.paths.to_arrays()}
    arrays |= first.coverage.to_arrays() if first.coverage else {}
    if first.buildings and first.buildings != _implied_buildings(first.info):
        arrays |= first.buildings.to_arrays()
    arrays |= first.motion.arrays() if first.motion is not None else {}
    for number, other in enumerate(others, 1):
        own = {"bs_position": other.bs_position, **other.paths.to_arrays()}
        arrays |= {f"mast{number}_{name}": array for name, array in own.items()}
        meta.setdefault("other_masts", []).append({"frequency": other.frequency, "info": other.info})
    write_archive(path, "trace", _FORMAT_VERSION if others or first.motion is not None else 1, meta, arrays)


def load_traces(path: PathLike) -> tuple[Trace, ...]:
    """Read what `save_traces` or `propabs trace` wrote: a trace for each mast."""
    meta, arrays = read_archive(path, "trace", _FORMAT_VERSION)
    try:
        users, buildings, traces = arrays["positions"], stored_buildings(arrays), []
        motion = Motion(*(arrays[each.name] for each in fields(Motion))) if "route" in arrays else None
        for number, mast in enumerate([meta, *meta.get("other_masts", [])]):
            prefix = f"mast{number}_" if number else ""
            own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
            paths, coverage, station = Paths.from_arrays(own), Coverage.from_arrays(own), own["bs_position"]
            traces.append(Trace(users, paths, station, mast["frequency"], mast["info"], coverage, buildings, motion))
        return tuple(traces)
    except (KeyError, TypeError, AttributeError):
        raise PropabsError(f"{path} lacks a part of the trace. Make it again.") from None


def load_trace(path: PathLike) -> Trace:
    """Read what `Trace.save` or `propabs trace` wrote for one mast."""
    first, *others = load_traces(path)
    if others:
        raise PropabsError(f"{path} holds the traces of {1 + len(others)} masts. Read it with load_traces.")
    return first


def _implied_buildings(info: dict[str, Any]) -> Buildings | None:
    """Those of a built-in scene need not be stored."""
    return stored_buildings({}, info.get("settings", {}).get("source"))
