"""Ground that is not a scene's lowest surface: terrain over a base plane, or the top of a thick slab.

A *sheet* is a connected surface without its walls. Triangles have the shape (n, corner, xyz) [m].
"""

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.scenes._raster import Grid, lowest_and_highest

NO_TERRAIN: FloatArray = np.empty((0, 3, 3))

_WALL = 0.17  # the z of the normal of a face that is steeper than 80 degrees
_WELD_M = 0.01  # corners this near are one, as along the edges of tiles
_LEVEL_M = 0.05  # heights that differ by less are one surface with its paint or paving
_LEAST_AREA_M2 = 2500.0  # a smaller sheet is a roof or a platform, unless it is the whole scene
_WHOLE = 0.9  # of the scene's plan
_MOST = 0.5  # of the plan of all that rises above the base, or of the walls that a sheet could have
_MUCH = 0.25  # of a sheet: so much must lie over another surface, and so much under the open sky
_STOREY_M = 2.0  # nobody stands in a lower space
_PARAPET_M = 1.5  # a wall that ends no higher above a sheet carries it; a higher one stands on it
_ROUGH = 50  # different slopes; a roof has fewer
_CELLS = 100  # along a sheet's longer side, which gives its shares to a percent


def terrain_of(triangles: FloatArray, mast: FloatArray | None) -> FloatArray:
    """The triangles of the sheets that are ground although a surface lies beneath them. `mast` is (x, y, z) [m]."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2
    is_flat = np.abs(normals[:, 2]) > _WALL * np.linalg.norm(normals, axis=1)
    if not is_flat.any():
        return NO_TERRAIN
    flat, labels = triangles[is_flat], _sheets(triangles[is_flat])
    areas, whole = np.bincount(labels, np.abs(normals[is_flat, 2])), _plan_area(triangles)
    large = np.flatnonzero(areas >= min(_LEAST_AREA_M2, _WHOLE * whole))
    if len(areas) == 1 and np.ptp(flat[..., 2]) < _LEVEL_M:
        return NO_TERRAIN
    sheets = {number: flat[labels == number] for number in large}
    planes = {number: sheet[0, 0, 2] for number, sheet in sheets.items() if np.ptp(sheet[..., 2]) < _LEVEL_M}
    found, corners, bottom = [NO_TERRAIN], triangles.reshape(-1, 3), triangles[..., 2].min()
    for number, sheet in sheets.items():
        wider = (z for other, z in planes.items() if other != number and areas[other] >= _WHOLE * areas[number])
        base, top = max(wider, default=bottom), sheet[..., 2].max()
        if top < bottom + _LEVEL_M:
            continue
        holds_the_scene = areas[number] >= _MOST * _plan_area(corners[corners[:, 2] > base + _LEVEL_M])
        is_hill = sheet[..., 2].min() < base + _LEVEL_M < top
        if (holds_the_scene or is_hill) and _is_ground(sheet, flat, triangles[~is_flat], mast, whole):
            found.append(sheet)
    return np.concatenate(found)


def ground_and_top(triangles: FloatArray, terrain: FloatArray, grid: Grid) -> tuple[FloatArray, FloatArray]:
    """z of the ground and of the highest surface at each cell's centre; inf and -inf where there is none."""
    lowest, highest = lowest_and_highest(triangles, grid)
    return (np.maximum(lowest, lowest_and_highest(terrain, grid)[1]) if len(terrain) else lowest), highest


def _plan_area(points: FloatArray) -> float:
    return float(np.ptp(points.reshape(-1, 3)[:, :2], axis=0).prod()) if len(points) else 0.0


def _sheets(triangles: FloatArray) -> IntArray:
    """The number of each triangle's sheet."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    steps = np.rint(triangles.reshape(-1, 3) / _WELD_M)
    order = np.lexsort(steps.T)
    corners = np.empty(len(order), np.int64)
    corners[order] = np.r_[0, np.diff(steps[order], axis=0).any(axis=1).cumsum()]
    first, others = corners[::3], corners.reshape(-1, 3)[:, 1:].ravel()
    edges = coo_array((np.ones(len(others), bool), (first.repeat(2), others)), shape=(corners.max() + 1,) * 2)
    return connected_components(edges, directed=False)[1][first]


def _is_ground(sheet: FloatArray, flat: FloatArray, walls: FloatArray, mast: FloatArray | None, whole: float) -> bool:
    """Whether a large sheet is no roof, no ceiling and no upper floor, and hides another surface."""
    low, high = sheet[..., :2].min(axis=(0, 1)), sheet[..., :2].max(axis=(0, 1))
    grid = Grid.over(low, high, _CELLS)
    (lowest, highest), height = lowest_and_highest(flat, grid), lowest_and_highest(sheet, grid)[1]
    on = np.isfinite(height)
    gap, cover = height[on] - lowest[on], highest[on] - height[on]
    if not on.any() or np.mean(gap > _LEVEL_M) < _MUCH or np.mean(cover < _LEVEL_M) < _MUCH:
        return False
    is_walled = _carrying_area(walls, height, grid) > _MOST * 2 * (high - low).sum() * gap.mean()
    is_rough = _count_slopes(sheet) > _ROUGH
    if is_rough and not is_walled:
        return True
    over_sheet = np.inf if mast is None else mast[2] - _height_at(sheet, mast)
    if over_sheet <= 0:
        return False
    if not is_walled or gap.mean() < _STOREY_M:
        return True
    # A block of land, or one building: land is rough, or fills the scene and has buildings on it.
    is_built_on = _plan_area(sheet) > _WHOLE * whole and bool((cover > _STOREY_M).any())
    return (is_rough or is_built_on) and (mast is None or bool(np.isfinite(over_sheet)))


def _height_at(sheet: FloatArray, point: FloatArray) -> float:
    """-inf beside the sheet."""
    return float(lowest_and_highest(sheet, Grid(point[:2] - 0.5, 1.0, (1, 1)))[1][0, 0])


def _carrying_area(walls: FloatArray, height: FloatArray, grid: Grid) -> float:
    """Of the walls that end at or below a sheet, whose `height` is given on `grid`."""
    from scipy.ndimage import maximum_filter

    around = maximum_filter(np.pad(height, 2, constant_values=-np.inf), size=3)  # its own walls stand on its very edge
    rows, columns = (cells + 2 for cells in grid.cells_of(walls.mean(axis=1)))
    over = around[rows.clip(0, len(around) - 1), columns.clip(0, around.shape[1] - 1)]
    own = walls[walls[..., 2].max(axis=1) <= over + _PARAPET_M]
    return float(np.linalg.norm(np.cross(own[:, 1] - own[:, 0], own[:, 2] - own[:, 0]), axis=1).sum() / 2)


def _count_slopes(sheet: FloatArray) -> int:
    normals = np.cross(sheet[:, 1] - sheet[:, 0], sheet[:, 2] - sheet[:, 0])
    slopes = (normals[:, :2] / normals[:, 2:]).round(3)
    return len(np.unique(slopes[:, 0] + 1j * slopes[:, 1]))
