"""A loaded Sionna scene: its ground, its radio map and the paths to given users."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib.metadata import version
from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna import rt

from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.radio import Paths
from propabs.raytracing._loading import load_scene, read_file, triangle_mesh
from propabs.raytracing._settings import Scene
from propabs.raytracing._site import Geometry
from propabs.raytracing._solver import Solver
from propabs.raytracing._trace import Coverage

_MAX_CELLS = 4_000_000
_FLAT_WITHIN_M = 0.01


class Tracer:
    """Import this module only after `check_backend`.

    Its coordinates are the user's minus `origin`, which is zero unless the scene lies too far out for single precision.
    """

    def __init__(self, settings: Scene) -> None:
        file = read_file(settings)
        self.settings, self.origin, self.warnings = settings, file.origin, file.warnings()
        self.scene = load_scene(settings, file)
        self.site = Geometry(self.scene.mi_scene, settings, self.origin, file.terrain - self.origin)

    def versions(self) -> dict[str, str]:
        names = ("propabs", "sionna-rt", "mitsuba", "drjit")
        return {name: version(name) for name in names} | {"variant": mi.variant()}

    def coverage(self) -> Coverage:
        """The radio map at the users' height, over the scene's bounding box."""
        settings, low, high = self.settings, self.site.low, self.site.high
        columns, rows = np.maximum(np.ceil((high - low)[:2] / settings.cell_size), 1).astype(int)
        if int(rows) * int(columns) > _MAX_CELLS:
            raise PropabsError(f"The radio map would have over {_MAX_CELLS:,} cells. Raise scene.cell_size.")
        x = low[0] + settings.cell_size * np.arange(columns + 1)
        y = low[1] + settings.cell_size * np.arange(rows + 1)
        corners = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        ground = self.site.ground(np.clip(corners, low[:2] + 0.01, high[:2] - 0.01))
        if self.site.floor is not None:  # a floor plan may fill little of its bounding box
            ground = np.nan_to_num(ground, nan=self.site.floor)
        if np.isnan(ground).mean() > 0.5:
            raise PropabsError(
                f"{settings.source} has no ground under most of its area. Add one, or set scene.ground_height. "
                "If its y axis points up, set scene.up_axis=y."
            )
        height = np.nan_to_num(ground, nan=float(np.nanmedian(ground))) + settings.user_height
        surface: dict[str, Any]
        if np.ptp(height) < _FLAT_WITHIN_M:
            surface = {
                "center": [float(x.mean()), float(y.mean()), float(np.median(height))],
                "size": [float(np.ptp(x)), float(np.ptp(y))],
                "orientation": [0, 0, 0],
                "cell_size": [settings.cell_size] * 2,
            }
        else:
            surface = {"measurement_surface": _grid_mesh(np.column_stack([corners, height]), rows, columns)}
        with _one_thread():
            radio_map = rt.RadioMapSolver()(self.scene, samples_per_tx=settings.map_rays, **self.physics(), **surface)
            gain = radio_map.path_gain.numpy()[0]
        gain = gain[:rows, :columns] if gain.ndim == 2 else gain.reshape(2, rows, columns).mean(axis=0)
        with np.errstate(divide="ignore"):
            gain_db = (10 * np.log10(np.nan_to_num(gain))).astype(np.float16)
        return Coverage(gain_db, np.array([x[0], x[-1], y[0], y[-1]]))

    def paths(self, positions: FloatArray) -> Paths:
        """The strongest paths to each of `positions` [m], shape (users, 3)."""
        return self._solver(positions)

    def place_users(self, positions: FloatArray) -> None:
        """As the scene's receivers, for a comparison with Sionna's own solver."""
        for name in list(self.scene.receivers):
            self.scene.remove(name)
        for index, position in enumerate(positions):
            self.scene.add(rt.Receiver(f"propabs-user-{index}", position=position.tolist()))

    def physics(self) -> dict[str, Any]:
        """The arguments that Sionna's two solvers share."""
        return {name: getattr(self.settings, name) for name in ("max_depth", "diffraction", "refraction", "seed")}

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.scene, self.settings, self.settings.bs_position - self.origin)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Threads race for the slots of Sionna's table of diffracting edges, and the winners change the radio map."""
    threads = dr.thread_count()
    dr.set_thread_count(1)
    try:
        yield
    finally:
        dr.set_thread_count(threads)


def _grid_mesh(vertices: FloatArray, rows: int, columns: int) -> Any:
    """Two triangles a cell: first the lower one of every cell, then the upper one."""
    corner = (np.arange(rows)[:, None] * (columns + 1) + np.arange(columns)).ravel()
    opposite = corner + columns + 2
    faces = np.vstack([np.c_[corner, corner + 1, opposite], np.c_[corner, opposite, opposite - 1]])
    return triangle_mesh("propabs-users", vertices, faces)
