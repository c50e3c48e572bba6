"""A table of steps along routes, answered by `BeamTracker`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from propabs._records import Users
from propabs._types import IntArray
from propabs.models._tracker import BeamTracker


def follow_routes(model: Any, users: Users, k: int, ahead: int = 0) -> Iterator[IntArray]:
    """For each row, the `k` pairs to probe, given the readings of its route's earlier rows but not its own.

    Each of `users.groups` is a route. Without them all rows are one.
    """
    routes = np.zeros(len(users), int) if users.groups is None else users.groups
    last_row = {route: row for row, route in enumerate(routes.tolist())}
    trackers: dict[int, BeamTracker] = {}
    for row, route in enumerate(routes.tolist()):
        tracker, position = trackers.pop(route, None) or BeamTracker(model), users.positions[row]
        pose = None if users.orientation_deg is None else users.orientation_deg[row]
        yield tracker.suggest(position, k, orientation_deg=pose, ahead=ahead)
        if row < last_row[route]:
            readings = np.empty(0) if users.measured is None else users.measured[row]
            probed = np.flatnonzero(~np.isnan(readings))
            tracker.observe(position, probed, readings[probed])
            trackers[route] = tracker
