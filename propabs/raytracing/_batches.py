"""A trace as numbered batches, each of which any process can make alone."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from propabs._errors import PropabsError
from propabs._types import Arrays, FloatArray
from propabs.raytracing._backend import check_backend
from propabs.raytracing._settings import Scene
from propabs.raytracing._trace import Coverage

if TYPE_CHECKING:
    from propabs.raytracing._tracer import Tracer

BATCH_SIZE = 25


@lru_cache(maxsize=1)
def open_tracer(scene: Scene, key: str) -> "Tracer":
    """The loaded scene. `key` tells an edited scene file from the one loaded before."""
    check_backend()
    from propabs.raytracing._tracer import Tracer

    return Tracer(scene)


def check_coverage(scene: Scene, key: str, coverage: Coverage) -> None:
    if not (coverage.gain_db > scene.min_path_gain_db).any():
        tracer = open_tracer(scene, key)
        low, high = tracer.site.low + tracer.origin, tracer.site.high + tracer.origin
        raise PropabsError(
            f"The base station at {scene.bs_position} has no coverage: no cell of the radio map is above "
            f"{scene.min_path_gain_db:g} dB. Move scene.bs_position, or lower scene.min_path_gain_db. "
            f"The scene spans x = {low[0]:.0f} to {high[0]:.0f} m, y = {low[1]:.0f} to {high[1]:.0f} m "
            f"and z = {low[2]:.0f} to {high[2]:.0f} m. If users stand under a surface that hides them all, remove "
            "what lies beneath your ground, or give the ground's z with scene.ground_height."
        )


@dataclass(frozen=True, eq=False)
class GivenUsers:
    """Calling it with a batch's number gives the paths to that batch of `positions`, in the user's coordinates."""

    scene: Scene
    key: str
    positions: FloatArray

    def __call__(self, number: int) -> Arrays:
        tracer = open_tracer(self.scene, self.key)
        batch = self.positions[number * BATCH_SIZE : (number + 1) * BATCH_SIZE]
        return tracer.paths((batch - tracer.origin).astype(np.float32)).to_arrays()


@dataclass(frozen=True)
class Batches:
    """Calling it with a batch's number gives that batch's positions, in the tracer's coordinates, and paths."""

    scene: Scene
    key: str
    coverage: Coverage

    def __post_init__(self) -> None:
        check_coverage(self.scene, self.key, self.coverage)

    def __call__(self, number: int) -> Arrays:
        tracer = open_tracer(self.scene, self.key)
        xy = draw_batch(self.scene, self.coverage, number)
        height = tracer.site.ground(xy) + self.scene.user_height
        positions = np.column_stack([xy, np.nan_to_num(height)]).astype(np.float32)
        paths = tracer.paths(positions).to_arrays()
        paths["gain"][np.isnan(height)] = 0  # beyond the edge of the ground
        return {"positions": positions, **paths}


def draw_batch(scene: Scene, coverage: Coverage, number: int) -> FloatArray:
    """(x, y), uniform over the covered cells. By rejection, so a cell at the threshold can move only its own users."""
    rng = np.random.default_rng([scene.seed, number])
    covered = coverage.gain_db > scene.min_path_gain_db
    found = np.empty((0, 2))
    while len(found) < BATCH_SIZE:
        cells = rng.random((16_384, 2)) * covered.shape[::-1]
        found = np.vstack([found, cells[covered[cells[:, 1].astype(int), cells[:, 0].astype(int)]]])
    return coverage.extent[::2] + found[:BATCH_SIZE] * scene.cell_size
