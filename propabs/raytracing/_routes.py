"""Users who move along streets at a steady speed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from propabs._checks import check_integer, check_number
from propabs._errors import PropabsError
from propabs._records import Rows
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.raytracing._streets import Streets

# Whether a user can go straight from each (x, y) of one array to that of another.
Passable = Callable[[FloatArray, FloatArray], BoolArray]

_ATTEMPTS = 300  # for each route; a start fails on an island of coverage, as in a courtyard, and there may be many
_DETOUR = 1.2  # rounding the corners shortens a way, so it is planned this much longer
_POINTS_PER_TURN = 20  # along the length over which a corner is rounded


@dataclass(frozen=True)
class Routes:
    """How users move. The defaults are the walks of the shipped Munich trace.

    Attributes:
        count: How many routes.
        steps: Positions along each route.
        speed: [m/s]
        interval: The time between two positions [s].
        clearance: The distance from walls at which routes are planned [m]. Corners are rounded over twice as much.
    """

    count: int = 40
    steps: int = 40
    speed: float = 1.4
    interval: float = 1.0
    clearance: float = 1.0

    def __post_init__(self) -> None:
        check_integer("count", self.count, at_most=100_000)
        check_integer("steps", self.steps, 2, 100_000)
        for name in ("speed", "interval", "clearance"):
            check_number(name, getattr(self, name), above=0)
            object.__setattr__(self, name, float(getattr(self, name)))  # 1 and 1.0 must have one cache key

    @property
    def length(self) -> float:
        """Of each route [m]."""
        return (self.steps - 1) * self.speed * self.interval


@dataclass(frozen=True, eq=False)
class Motion(Rows):
    """Each row's place in a route. A route's rows are in time order. Every field has shape (users,).

    Attributes:
        route: Its number.
        time: Since the route began [s].
        heading_deg: The direction of travel as a yaw: anticlockwise from +x.
    """

    route: IntArray
    time: FloatArray
    heading_deg: FloatArray


def draw_routes(
    streets: Streets, routes: Routes, seed: int, is_passable: Passable, name: str = "The open ground"
) -> tuple[FloatArray, Motion]:
    """The users' (x, y) [m] and their motion. Each route follows the best way between two random points."""
    planner, drawn = _Planner(streets, routes), []
    for number in range(routes.count):
        rng = np.random.default_rng([seed, number, 1])  # so that more routes leave the earlier ones as they are
        attempts = (planner.attempt(rng, is_passable) for _ in range(_ATTEMPTS if len(streets.edges) else 0))
        route = next((found for found in attempts if found is not None), None)
        if route is None:
            raise PropabsError(
                f"{name} with coverage has no room for routes of {routes.length:.4g} m that keep "
                f"{routes.clearance:g} m from walls. Lower routes.steps, routes.interval or routes.clearance, or raise "
                "scene.map_rays to close gaps in the coverage."
            )
        drawn.append(route)
    rows = np.concatenate(drawn)
    numbers, step = np.divmod(np.arange(len(rows)), routes.steps)
    return rows[:, :2], Motion(numbers, step * routes.interval, rows[:, 2])


class _Planner:
    def __init__(self, streets: Streets, routes: Routes) -> None:
        from scipy.sparse import csr_array

        self.streets, self.routes, lengths = streets, routes, streets.lengths()
        self.lengths, self.costs = (
            csr_array((weights, tuple(streets.edges.T)), shape=(len(streets.points),) * 2)
            for weights in (lengths, lengths * streets.reluctance)
        )
        self.nearest_goal = _DETOUR * routes.length + 2 * routes.clearance
        self.farthest_goal = self.nearest_goal + lengths.max(initial=0)

    def attempt(self, rng: np.random.Generator, is_passable: Passable) -> FloatArray | None:
        """x, y and heading at each step; None if the streets around the start are too short."""
        from scipy.sparse.csgraph import dijkstra

        start = rng.integers(len(self.streets.points))
        distance = dijkstra(self.lengths, directed=False, indices=start, limit=self.farthest_goal)
        goals = np.flatnonzero(np.isfinite(distance) & (distance >= self.nearest_goal))
        if not len(goals):
            return None
        way, dearest = [rng.choice(goals)], self.farthest_goal * self.streets.reluctance.max()
        previous = dijkstra(self.costs, directed=False, indices=start, limit=dearest, return_predecessors=True)[1]
        while way[-1] != start:
            way.append(previous[way[-1]])
        return _travel(self.streets.points[way[::-1]], self.routes, is_passable)


def _travel(corners: FloatArray, routes: Routes, is_passable: Passable) -> FloatArray | None:
    """x, y and heading at each step along a line with rounded corners; None if it is too short or hits a wall."""
    from scipy.ndimage import gaussian_filter1d

    spacing = 2 * routes.clearance / _POINTS_PER_TURN
    line = _at(corners, _distances(corners), np.arange(0, _distances(corners)[-1], spacing))
    line = gaussian_filter1d(line, _POINTS_PER_TURN, axis=0, mode="nearest")
    along, wanted = _distances(line), np.linspace(0, routes.length, routes.steps)
    strides = line[:: _POINTS_PER_TURN // 2]
    if along[-1] < routes.length or not is_passable(strides[:-1], strides[1:]).all():
        return None
    east, north = _at(np.gradient(line, axis=0), along, wanted).T
    return np.column_stack([_at(line, along, wanted), np.degrees(np.arctan2(north, east))])


def _distances(line: FloatArray) -> FloatArray:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))


def _at(values: FloatArray, along: FloatArray, wanted: FloatArray) -> FloatArray:
    return np.column_stack([np.interp(wanted, along, column) for column in values.T])
