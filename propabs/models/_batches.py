"""What to probe next, for a whole table of users with their readings."""

from collections.abc import Iterator

import numpy as np

from propabs._records import Users
from propabs._types import IntArray
from propabs.models._adapter import Adapted
from propabs.models._tracker import BeamTracker


def next_where_left(selector: Adapted, users: Users, k: int) -> list[IntArray]:
    """Each user's `next_beams`: `k` of them, or as many as are still unprobed."""
    assert users.measured is not None
    lengths = np.minimum(np.isnan(users.measured).sum(axis=1), k)
    lists: list[IntArray] = [np.empty(0, np.int64)] * len(users)
    for length in set(lengths.tolist()) - {0}:
        rows = np.flatnonzero(lengths == length)
        for row, pairs in zip(rows, selector.next_beams(users[rows], length), strict=True):
            lists[row] = pairs
    return lists


def follow_routes(selector: Adapted, users: Users, k: int, ahead: int = 0) -> Iterator[IntArray]:
    """For each row, the `k` pairs to probe, given the readings of its route's earlier rows but not its own.

    Each of `users.groups` is a route. Without them all rows are one.
    """
    routes = np.zeros(len(users), int) if users.groups is None else users.groups
    last_row = {route: row for row, route in enumerate(routes.tolist())}
    trackers: dict[int, BeamTracker] = {}
    for row, route in enumerate(routes.tolist()):
        tracker = trackers.pop(route, None) or BeamTracker(selector)
        yield users[row].hand_to(tracker.suggest, k, ahead=ahead)
        if row < last_row[route]:
            readings = np.empty(0) if users.measured is None else users.measured[row]
            probed = np.flatnonzero(~np.isnan(readings))
            tracker.observe(users.positions[row], probed, readings[probed])
            trackers[route] = tracker
