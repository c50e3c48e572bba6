"""`protocol=track`."""

import numpy as np

from propabs._progress import progress
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._protocols.procedure import Probes, Procedure
from propabs.models import Adapted, BeamTracker


class Tracking(Procedure):
    """One round in each step of a route. A route is the rows of one of `users.groups`, in their order."""

    keys = ("probes", "ahead")
    follows_routes = True

    def prepare(self, selector: Adapted, data: BeamDataset, train: IntArray) -> None:
        if selector.can.save:  # one that trains for a number of probes
            selector.complete(probes=self.settings.probes)

    def passes(self, selector: Adapted, users: Users, readings: FloatArray) -> list[Probes]:
        """More probes in a step also tell the next step more, so each number takes a pass of its own."""
        return [self.play(selector, users, readings, probes) for probes in range(1, self.length + 1)]

    def play(self, selector: Adapted, users: Users, readings: FloatArray, probes: int | None = None) -> Probes:
        assert users.groups is not None
        pairs, steps = np.empty((len(users), probes or self.length), np.int64), 0
        with progress(f"Tracking with {pairs.shape[1]} probes", len(users)) as done:
            for group in np.unique(users.groups):
                route = np.flatnonzero(users.groups == group)
                pairs[route] = self._follow(BeamTracker(selector), users[route], readings[route], pairs.shape[1])
                done(steps := steps + len(route))
        return Probes.of(pairs, readings)

    def _follow(self, tracker: BeamTracker, route: Users, readings: FloatArray, probes: int) -> IntArray:
        pairs, ahead = np.empty((len(route), probes), np.int64), self.settings.ahead
        for step in range(len(route)):
            user = route[step]
            # The first step also plans for those that no earlier step could.
            for lead in range(ahead if step else 0, min(ahead + 1, len(route) - step)):
                pairs[step + lead] = user.hand_to(tracker.suggest, probes, ahead=lead)
            user.hand_to(tracker.observe, pairs[step], self.settings.told(readings[None, step, pairs[step]])[0])
        return pairs
