"""A loaded Sionna scene: its ground, its radio map and the paths to given users."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna import rt

from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.radio import Paths
from propabs.raytracing._candidates import SharedRayCandidates
from propabs.raytracing._settings import SIONNA_SCENES, Scene
from propabs.raytracing._trace import Coverage, convert_paths

_MAX_CELLS = 4_000_000
_FLAT_WITHIN_M = 0.01


class Tracer:
    """Import this module only after `check_backend`."""

    def __init__(self, settings: Scene) -> None:
        self.settings = settings
        self.scene = _load(settings)
        box = self.scene.mi_scene.bbox()
        self._low, self._high = np.array(box.min, float), np.array(box.max, float)
        self._check_base_station()

    def versions(self) -> dict[str, str]:
        names = ("propabs", "sionna-rt", "mitsuba", "drjit")
        return {name: version(name) for name in names} | {"variant": mi.variant()}

    def ground(self, xy: FloatArray) -> FloatArray:
        """z of the lowest surface at each (x, y); NaN where there is none."""
        if self.settings.ground_height is not None:
            return np.full(len(xy), self.settings.ground_height)
        below = np.column_stack([xy, np.full(len(xy), self._low[2] - 1)])
        hit = self.scene.mi_scene.ray_intersect(mi.Ray3f(mi.Point3f(below.T), mi.Vector3f(0, 0, 1)))
        return np.where(hit.is_valid().numpy(), hit.p.z.numpy().astype(float), np.nan)

    def coverage(self) -> Coverage:
        """The radio map at the users' height, over the scene's bounding box."""
        settings = self.settings
        columns, rows = np.maximum(np.ceil((self._high - self._low)[:2] / settings.cell_size), 1).astype(int)
        if int(rows) * int(columns) > _MAX_CELLS:
            raise PropabsError(f"The radio map would have over {_MAX_CELLS:,} cells. Raise scene.cell_size.")
        x = self._low[0] + settings.cell_size * np.arange(columns + 1)
        y = self._low[1] + settings.cell_size * np.arange(rows + 1)
        corners = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        ground = self.ground(np.clip(corners, self._low[:2] + 0.01, self._high[:2] - 0.01))
        if np.isnan(ground).mean() > 0.5:
            raise PropabsError(
                f"{settings.source} has no ground under most of its area. Add one, or set scene.ground_height."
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
        self.place_users(positions)
        found = self._solver(self.scene, samples_per_src=self.settings.num_rays, **self.physics())
        return convert_paths(found, float(self.scene.frequency[0]), self.settings.num_paths)

    def place_users(self, positions: FloatArray) -> None:
        for name in list(self.scene.receivers):
            self.scene.remove(name)
        for index, position in enumerate(positions):
            self.scene.add(rt.Receiver(f"propabs-user-{index}", position=position.tolist()))

    def physics(self) -> dict[str, Any]:
        """The arguments that Sionna's two solvers share."""
        return {name: getattr(self.settings, name) for name in ("max_depth", "diffraction", "refraction", "seed")}

    @cached_property
    def _solver(self) -> Any:
        solver = rt.PathSolver(deterministic=True)
        solver._candidate_generator = SharedRayCandidates(self.scene.mi_scene, self.settings)
        return solver

    def _check_base_station(self) -> None:
        position = self.settings.bs_position
        ground = self.ground(np.array([position[:2]]))[0]
        if position[2] <= ground:
            raise PropabsError(
                f"The base station at {position} is under the ground, which is at z = {ground:.1f} m there. "
                "Raise scene.bs_position."
            )
        directions = np.random.default_rng(0).normal(size=(3, 1000))
        directions[2] = np.abs(directions[2])
        upwards = mi.Ray3f(mi.Point3f(position), mi.Vector3f(directions / np.linalg.norm(directions, axis=0)))
        if self.scene.mi_scene.ray_test(upwards).numpy().mean() > 0.99:
            from_above = mi.Ray3f(mi.Point3f(*position[:2], float(self._high[2] + 1)), mi.Vector3f(0, 0, -1))
            roof = self.scene.mi_scene.ray_intersect(from_above).p.z[0]
            raise PropabsError(
                f"The base station at {position} is inside a building, whose roof is at z = {roof:.1f} m. "
                "Move scene.bs_position above the roof or into the open."
            )


@contextmanager
def _one_thread() -> Iterator[None]:
    """Threads race for the slots of Sionna's table of diffracting edges, and the winners change the radio map."""
    threads = dr.thread_count()
    dr.set_thread_count(1)
    try:
        yield
    finally:
        dr.set_thread_count(threads)


def _load(settings: Scene) -> Any:
    built_in = settings.source in SIONNA_SCENES
    try:
        scene = rt.load_scene(
            getattr(rt.scene, settings.source) if built_in else str(Path(settings.source).expanduser())
        )
        scene.frequency = settings.frequency
    except Exception as error:  # Mitsuba's and Sionna's loaders have no common type
        raise PropabsError(
            f"Sionna cannot load {settings.source} at {settings.frequency / 1e9:g} GHz: {error}\n"
            "Give every shape a radio material that is defined at scene.frequency."
        ) from None
    if not scene.objects:
        raise PropabsError(f"{settings.source} has no shapes. Export the scene again with its meshes.")
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("propabs-base-station", position=list(settings.bs_position)))
    return scene


def _grid_mesh(vertices: FloatArray, rows: int, columns: int) -> Any:
    """Two triangles a cell: first the lower one of every cell, then the upper one."""
    corner = (np.arange(rows)[:, None] * (columns + 1) + np.arange(columns)).ravel()
    opposite = corner + columns + 2
    faces = np.vstack([np.c_[corner, corner + 1, opposite], np.c_[corner, opposite, opposite - 1]])
    mesh = mi.Mesh("propabs-users", len(vertices), len(faces))
    parameters = mi.traverse(mesh)
    parameters["vertex_positions"] = mi.Float(vertices.ravel())
    parameters["faces"] = mi.UInt(faces.ravel().astype(np.uint32))
    parameters.update()
    return mesh
