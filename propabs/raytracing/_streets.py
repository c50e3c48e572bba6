"""Where users can move: a network of streets, and how to find one in a scene that has only geometry."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from propabs._types import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from propabs.raytracing._site import Site

_STEPS_PER_CELL = 5  # of the radio map: one metre with its default cells, which resolves a lane
_MAX_POINTS = 4_000_000  # about a gigabyte of rays
# With the knight's moves, a shortest way across a square is at most 3% longer than the straight line.
_MOVES = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1))


@dataclass(frozen=True, eq=False)
class Streets:
    """A network of straight, two-way pieces.

    Attributes:
        points: (x, y) [m], shape (points, 2).
        edges: The two points that each piece joins, shape (pieces, 2).
        reluctance: How many metres of a good street a user would go to avoid one metre of each piece; at least 1.
    """

    points: FloatArray
    edges: IntArray
    reluctance: FloatArray

    def lengths(self) -> FloatArray:
        return np.linalg.norm(self.points[self.edges[:, 1]] - self.points[self.edges[:, 0]], axis=1)


def find_streets(site: "Site", covered: BoolArray, extent: FloatArray, clearance: float) -> Streets:
    """A fine grid over the open ground of the `covered` cells, which keeps `clearance` [m] from walls.

    Args:
        covered: Cells of the radio map, shape (rows along y, columns along x).
        extent: The map's (x min, x max, y min, y max) [m].
    """
    from scipy import ndimage

    steps = int(np.clip(np.sqrt(_MAX_POINTS / covered.size), 1, _STEPS_PER_CELL))
    covered = covered.repeat(steps, axis=0).repeat(steps, axis=1)
    step = (extent[1] - extent[0]) / covered.shape[1]
    xy = extent[::2] + (np.moveaxis(np.indices(covered.shape)[::-1], 0, -1).reshape(-1, 2) + 0.5) * step
    is_open = site.is_open(xy)
    for offset in step * np.eye(2):  # a thin wall has no roof to tell it by
        is_open[is_open] = site.is_passable(xy[is_open], xy[is_open] + offset)
    room = step * ndimage.distance_transform_edt(np.pad(is_open.reshape(covered.shape), 1))[1:-1, 1:-1]
    usable = covered & (room >= clearance + step)  # a wall may stand anywhere between two points
    edges = _grid_edges(usable)
    # Users would otherwise graze every corner. From three times the clearance on, all ground is equally good.
    reluctance = np.maximum(3 * clearance / room[usable][edges].mean(axis=1), 1)
    return Streets(xy[usable.ravel()], edges, reluctance)


def _grid_edges(usable: BoolArray) -> IntArray:
    """Pairs of neighbours among the usable points, which are numbered row by row."""
    rows, columns = np.nonzero(usable)
    number = np.full(usable.shape, -1)
    number[usable] = np.arange(len(rows))
    number = np.pad(number, 2, constant_values=-1)
    neighbours = np.array([number[rows + 2 + down, columns + 2 + right] for down, right in _MOVES])
    return np.column_stack([np.nonzero(neighbours >= 0)[1], neighbours[neighbours >= 0]])
