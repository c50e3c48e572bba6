"""Where users can move: a network of streets, from a map or else from the scene's geometry."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from propabs._types import BoolArray, FloatArray, IntArray
from propabs.scenes import MapStreets

if TYPE_CHECKING:
    from propabs.raytracing._site import Geometry

_STEPS_PER_CELL = 5  # of the radio map: one metre with its default cells, which resolves a lane
_MAX_POINTS = 4_000_000  # about a gigabyte of rays
# With the knight's moves, a shortest way across a square is at most 3% longer than the straight line.
_MOVES = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1))
_PIECE_M = 2.0  # a map's streets are cut this finely, so that a route may start anywhere and stop at a shadow
_FASTEST_WALK = 4.0  # m/s: a runner. Faster users keep to the roads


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


def find_streets(site: "Geometry", covered: BoolArray, extent: FloatArray, clearance: float) -> Streets:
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


def follow_streets(
    mapped: MapStreets,
    speed: float,
    site: "Geometry",
    origin: FloatArray,
    covered: BoolArray,
    extent: FloatArray,
    clearance: float,
) -> Streets:
    """The stretches of a map's streets that suit `speed` [m/s], are open and `covered`, and keep `clearance` [m].

    `origin` is the tracer's; the other arguments are as for `find_streets`.
    """
    pieces = mapped.pieces[mapped.for_vehicles if speed > _FASTEST_WALK else mapped.for_walkers] - origin[:2]
    points, edges = _network(pieces)
    if not len(points):
        return Streets(points, edges, np.ones(0))
    cells = ((points - extent[::2]) / (extent[1::2] - extent[::2]) * covered.shape[::-1]).astype(int)
    columns, rows = cells.clip(0, np.array(covered.shape[::-1]) - 1).T
    usable = covered[rows, columns] & site.is_open(points)
    for angle in np.arange(8) * np.pi / 4:
        usable &= site.is_passable(points, points + clearance * np.array([np.cos(angle), np.sin(angle)]))
    edges = edges[usable[edges].all(axis=1)]
    edges = edges[site.is_passable(points[edges[:, 0]], points[edges[:, 1]])]
    kept, numbers = np.unique(edges, return_inverse=True)
    return Streets(points[kept], numbers.reshape(-1, 2), np.ones(len(edges)))


def _network(pieces: FloatArray) -> tuple[FloatArray, IntArray]:
    """The points and edges of `pieces`, shape (n, end, xy), once they are cut short. Equal ends become one point."""
    parts = np.ceil(np.linalg.norm(pieces[:, 1] - pieces[:, 0], axis=1) / _PIECE_M).astype(int)
    owner = np.repeat(np.arange(len(pieces)), parts)
    step = np.arange(len(owner)) - (parts.cumsum() - parts)[owner]
    share = (np.c_[step, step + 1] / parts[owner, None])[..., None]
    ends = (1 - share) * pieces[owner, :1] + share * pieces[owner, 1:]
    points, numbers = np.unique(ends.reshape(-1, 2).round(3), axis=0, return_inverse=True)
    return points, np.unique(np.sort(numbers.reshape(-1, 2), axis=1), axis=0)  # a street may be drawn twice


def _grid_edges(usable: BoolArray) -> IntArray:
    """Pairs of neighbours among the usable points, which are numbered row by row."""
    rows, columns = np.nonzero(usable)
    number = np.full(usable.shape, -1)
    number[usable] = np.arange(len(rows))
    number = np.pad(number, 2, constant_values=-1)
    neighbours = np.array([number[rows + 2 + down, columns + 2 + right] for down, right in _MOVES])
    return np.column_stack([np.nonzero(neighbours >= 0)[1], neighbours[neighbours >= 0]])
