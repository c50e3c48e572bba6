"""Where the base station stands, outdoors or indoors, and the ground on which its users stand."""

from typing import Any

import mitsuba as mi
import numpy as np
from scipy import ndimage

from propabs._errors import PropabsError
from propabs._types import BoolArray, FloatArray
from propabs.raytracing._loading import triangle_mesh
from propabs.raytracing._settings import SIONNA_SCENES, Scene

_UP, _DOWN = (0.0, 0.0, 1.0), (0.0, 0.0, -1.0)
_PLAN_CELLS = 200  # along each side of the plan that tells one building from a town
_ABOVE_FLOOR_M = 0.05  # clears rounding and floor coverings, and is below any furniture
_STEEPEST_SLOPE = 1.0  # rise over run; the steepest streets have a third of it, so this is a wall or a cliff


class Geometry:
    """A loaded scene's geometry. Coordinates are the tracer's, with `origin` at (0, 0, 0); messages give the user's.

    Attributes:
        low, high: The corners of the bounding box [m].
        floor: z of the base station's storey [m]; None outdoors.
    """

    def __init__(self, mi_scene: Any, settings: Scene, origin: FloatArray, terrain: FloatArray) -> None:
        self._scene, self._settings, self._origin = mi_scene, settings, origin
        self._terrain = None
        if len(terrain):
            mesh = triangle_mesh("propabs-terrain", terrain.reshape(-1, 3), np.arange(3 * len(terrain)).reshape(-1, 3))
            self._terrain = mi.load_dict({"type": "scene", "terrain": mesh})
        self._station = settings.bs_position - origin
        self.low, self.high = np.array(mi_scene.bbox().min, float), np.array(mi_scene.bbox().max, float)
        self.floor: float | None = None
        self._check_above_ground()
        if settings.indoor or self._is_enclosed():
            self._check_indoors_is_meant()
            self.floor = self._floor_below_station()

    def ground(self, xy: FloatArray) -> FloatArray:
        """z at each (x, y) of the terrain or the lowest surface, or indoors of the storey; NaN where there is none."""
        if self._settings.ground_height is not None:
            return np.full(len(xy), self._settings.ground_height - self._origin[2])
        lowest = self._surface(xy, self.low[2] - 1, _UP)
        if self._terrain is not None:
            lowest = np.fmax(lowest, self._surface(xy, self.high[2] + 1, _DOWN, self._terrain))
        if self.floor is None:
            return lowest
        storey = self._surface(xy, self.floor + _ABOVE_FLOOR_M, _DOWN)
        return np.where(np.isnan(storey), lowest, storey)

    def standing_at(self, xy: FloatArray) -> FloatArray:
        """The positions of users at each (x, y), shape (n, 3); z is NaN where there is no ground."""
        return np.column_stack([xy, self.ground(xy) + self._settings.user_height])

    def is_open(self, xy: FloatArray) -> BoolArray:
        """Whether there is ground at each (x, y) and, outdoors, no roof above a user's head."""
        height = self.standing_at(xy)[:, 2]
        roofed = self._surface(xy, self.high[2] + 1, _DOWN) > height if self.floor is None else False
        return np.isfinite(height) & ~np.asarray(roofed)

    def is_passable(self, start: FloatArray, end: FloatArray) -> BoolArray:
        """Whether a user can go straight from each (x, y) to another, with no wall or cliff between."""
        if not len(start):
            return np.zeros(0, bool)
        origin = self.standing_at(start)
        step = self.standing_at(end) - origin
        is_level = np.abs(step[:, 2]) <= _STEEPEST_SLOPE * np.hypot(step[:, 0], step[:, 1])
        ray = mi.Ray3f(mi.Point3f(np.nan_to_num(origin).T), mi.Vector3f(np.nan_to_num(step).T))
        ray.maxt = mi.Float(1.0)  # in lengths of the step
        return is_level & ~self._scene.ray_test(ray).numpy()

    def _surface(
        self, xy: FloatArray, start: float, direction: tuple[float, float, float], among: Any = None
    ) -> FloatArray:
        """z of the first surface that a vertical ray from the height `start` meets; NaN where there is none."""
        points = np.column_stack([xy, np.full(len(xy), start)])
        hit = (self._scene if among is None else among).ray_intersect(
            mi.Ray3f(mi.Point3f(points.T), mi.Vector3f(direction))
        )
        return np.where(hit.is_valid().numpy(), hit.p.z.numpy().astype(float), np.nan)

    def _rays_from_station(self, towards: tuple[float, float, float]) -> Any:
        """Rays over the upper or the lower half of all directions."""
        directions = np.random.default_rng(0).normal(size=(3, 1000))
        directions[2] = np.abs(directions[2]) * towards[2]
        unit = directions / np.linalg.norm(directions, axis=0)
        return mi.Ray3f(mi.Point3f(self._station.tolist()), mi.Vector3f(unit))

    def _is_enclosed(self) -> bool:
        return bool(self._scene.ray_test(self._rays_from_station(_UP)).numpy().mean() > 0.99)

    def _is_one_building(self) -> bool:
        """Whether a single roof covers most of the scene."""
        x, y = np.linspace(self.low[:2], self.high[:2], 2 * _PLAN_CELLS + 1)[1::2].T
        xy = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        top = self._surface(xy, self.high[2] + 1, _DOWN)
        roofed = top > self.ground(xy) + self._settings.user_height
        roofs = ndimage.label(roofed.reshape(_PLAN_CELLS, _PLAN_CELLS))[1]
        return bool(roofs == 1 and roofed.sum() > 0.5 * np.isfinite(top).sum())

    def _floor_below_station(self) -> float | None:
        """The lowest level surface that the base station sees much of: not a desk, and not the foot of a stairwell."""
        hit = self._scene.ray_intersect(self._rays_from_station(_DOWN))
        heights = hit.p.z.numpy()[hit.is_valid().numpy() & (np.abs(hit.n.z.numpy()) > 0.9)]
        return float(np.quantile(heights, 0.1, method="lower")) if len(heights) else None

    def _check_above_ground(self) -> None:
        ground = self.ground(self._station[None, :2])[0]
        if self._station[2] <= ground:
            raise PropabsError(
                f"The base station at {self._settings.bs_position} is under the ground, which is at "
                f"z = {ground + self._origin[2]:.1f} m there. Raise scene.bs_position."
            )

    def _check_indoors_is_meant(self) -> None:
        if self._settings.indoor or (self._settings.source not in SIONNA_SCENES and self._is_one_building()):
            return
        roof = self._surface(self._station[None, :2], self.high[2] + 1, _DOWN)[0] + self._origin[2]
        raise PropabsError(
            f"The base station at {self._settings.bs_position} is inside a building, whose roof is at "
            f"z = {roof:.1f} m. Move scene.bs_position above the roof or into the open. "
            "If it is meant to be indoors, set scene.indoor=true."
        )
