"""Triangles seen from above, on a grid of square cells. Triangles have the shape (n, corner, xyz) [m]."""

from dataclasses import dataclass

import numpy as np

from propabs._types import BoolArray, FloatArray, IntArray

_CELLS_AT_A_TIME = 2**21  # bounds the memory, however many floors lie above each other


@dataclass(frozen=True)
class Grid:
    """`shape` is (rows along y, columns along x); `corner` is the lowest (x, y) and `cell` a cell's side [m]."""

    corner: FloatArray
    cell: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, low: FloatArray, high: FloatArray, cells: int) -> "Grid":
        cell = float((high - low).max()) / cells
        columns, rows = np.clip(np.ceil((high - low) / cell), 1, cells).astype(int).tolist()
        return cls(low, cell, (rows, columns))

    @property
    def extent(self) -> FloatArray:
        return np.column_stack([self.corner, self.corner + self.cell * np.array(self.shape[::-1])]).ravel()

    def coordinates(self, points: FloatArray) -> FloatArray:
        """(column, row), which are whole numbers at the cells' centres."""
        return (points[..., :2] - self.corner) / self.cell - 0.5

    def cells_of(self, points: FloatArray) -> tuple[IntArray, IntArray]:
        columns, rows = np.rint(self.coordinates(points)).astype(np.int64).T
        return rows, columns


def lowest_and_highest(triangles: FloatArray, grid: Grid) -> tuple[FloatArray, FloatArray]:
    """z of the lowest and of the highest surface at each cell's centre; inf and -inf where there is none."""
    plan, z = grid.coordinates(triangles), triangles[..., 2]
    sides = plan[:, 1:] - plan[:, :1]
    seen = np.abs(np.linalg.det(sides)) > 1e-6  # a wall has no area from above
    plan, z = plan[seen], z[seen]
    slope = np.linalg.solve(sides[seen], (z[:, 1:] - z[:, :1])[..., None])[..., 0]
    level = z[:, 0] - (slope * plan[:, 0]).sum(axis=1)

    owner, row = _whole_numbers(plan[..., 1].min(axis=1), plan[..., 1].max(axis=1), grid.shape[0])
    x = _crossings(plan[owner][..., :1], plan[owner][..., 1] - row[:, None])[..., 0]
    left, right = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)
    lowest, highest = np.full(grid.shape, np.inf), np.full(grid.shape, -np.inf)
    parts = 1 + int(np.minimum(right - left + 1, grid.shape[1]).sum()) // _CELLS_AT_A_TIME
    for part in np.array_split(np.arange(len(row)), parts):
        span, column = _whole_numbers(left[part], right[part], grid.shape[1])
        of, rows = owner[part][span], row[part][span]
        height = level[of] + slope[of, 0] * column + slope[of, 1] * rows
        np.minimum.at(lowest.reshape(-1), rows * grid.shape[1] + column, height)
        np.maximum.at(highest.reshape(-1), rows * grid.shape[1] + column, height)
    return lowest, highest


def cut_by_level(triangles: FloatArray, z: float, grid: Grid) -> BoolArray:
    """The cells in which a triangle passes through the height `z`."""
    above = triangles[..., 2] - z
    cut = (above.min(axis=1) < 0) & (above.max(axis=1) > 0)
    ends = _crossings(grid.coordinates(triangles[cut]), above[cut])
    found = np.zeros(grid.shape, bool)
    for along in (0, 1):  # a line is stepped along x and along y, so that it has no gaps whatever its slope
        each = np.arange(len(ends))
        first, last = ends[each, np.nanargmin(ends[..., along], axis=1)], ends[each, np.nanargmax(ends[..., along], 1)]
        line, step = _whole_numbers(first[:, along], last[:, along], grid.shape[1 - along])
        share = (step - first[line, along]) / np.maximum((last - first)[line, along], 1e-12)
        cells = np.rint(first[line] + share[:, None] * (last - first)[line]).astype(np.int64)[:, ::-1]
        found[tuple(cells[((cells >= 0) & (cells < grid.shape)).all(axis=1)].T)] = True
    return found


def _crossings(corners: FloatArray, value: FloatArray) -> FloatArray:
    """The point on each of the three edges at which `value`, given at the corners, is zero; NaN if there is none."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = value / (value - np.roll(value, 1, axis=1))
    share[(share < 0) | (share > 1)] = np.nan
    return corners + share[..., None] * (np.roll(corners, 1, axis=1) - corners)


def _whole_numbers(low: FloatArray, high: FloatArray, limit: int) -> tuple[IntArray, IntArray]:
    """Every whole number from 0 to below `limit` in each interval: the intervals' indices, and the numbers."""
    first = np.ceil(low).clip(0, limit).astype(np.int64)
    counts = np.maximum(np.floor(high).clip(-1, limit - 1).astype(np.int64) - first + 1, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first - counts.cumsum() + counts)[owner]
