"""A whole scene seen from above: how high each place is built up. Only previews use this."""

from dataclasses import dataclass

import numpy as np

from propabs._types import FloatArray
from propabs.scenes._raster import Grid, cut_by_level
from propabs.scenes._shapes import Shape
from propabs.scenes._terrain import NO_TERRAIN, ground_and_top, terrain_of

_CELLS = 1000  # along the longer side: a cell for each pixel of the figure
_ROOFED = 0.9  # a scene with this share under a roof is an interior, whose walls say more than its roof


@dataclass(frozen=True, eq=False)
class Relief:
    """A scene's surfaces.

    Attributes:
        height: Of the highest surface above the ground [m], shape (rows along y, columns along x); NaN where the
            scene has nothing. In an interior, 0 between the walls.
        extent: (x min, x max, y min, y max) [m]
        below_masts: z [m] of the ground and of the highest surface at each mast, shape (masts, 2); or infinite.
    """

    height: FloatArray
    extent: FloatArray
    below_masts: FloatArray


def relief_of(
    shapes: list[Shape], masts: FloatArray, ground_height: float | None, user_height: float, seeks_terrain: bool = False
) -> Relief:
    triangles = np.concatenate([shape.world_triangles() for shape in shapes])
    terrain = terrain_of(triangles, masts[0] if len(masts) else None) if seeks_terrain else NO_TERRAIN
    grid = Grid.over(triangles[..., :2].min(axis=(0, 1)), triangles[..., :2].max(axis=(0, 1)), _CELLS)

    def surfaces(cells: Grid) -> FloatArray:
        lowest, highest = ground_and_top(triangles, terrain, cells)
        if ground_height is not None:
            lowest, highest = np.full(cells.shape, ground_height), np.maximum(highest, ground_height)
        return np.stack([lowest, highest])

    floor, top = surfaces(grid)
    height = np.where(np.isfinite(top), top - floor, np.nan)
    if (height > user_height).sum() > _ROOFED * np.isfinite(height).sum():
        height *= cut_by_level(triangles, float(np.median(floor[np.isfinite(floor)])) + user_height, grid)
    below = [surfaces(Grid(mast[:2] - 0.5, 1.0, (1, 1))).ravel() for mast in masts]
    return Relief(height, grid.extent, np.reshape(below, (-1, 2)))
