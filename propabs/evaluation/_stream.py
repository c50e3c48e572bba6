"""A stream of users, and the change that meets it."""

from dataclasses import dataclass, replace

import numpy as np

from propabs._checks import check_choice, check_integer, check_number
from propabs._errors import PropabsError
from propabs._types import IntArray
from propabs.datasets import BeamDataset, blocked, rows_of, turned
from propabs.evaluation._unmeasured import scored_rows


@dataclass(frozen=True)
class Stream:
    """Users who arrive one after another, in place of a split. `docs/online.md` describes each field."""

    feedback: str = "sweep"
    probes: int = 3
    warm_start: int = 0
    users: int | None = None
    batch: int = 20
    refit_every: int = 200
    change: str = "none"
    change_at: int = 0
    turn_deg: float = 30.0
    block_centre: tuple[float, float] | None = None
    block_radius: float = 100.0

    def __post_init__(self) -> None:
        check_choice("feedback", self.feedback, ("sweep", "probes"))
        check_choice("change", self.change, ("none", "turn", "block", "move"))
        for name, least in (("probes", 1), ("warm_start", 0), ("batch", 1), ("refit_every", 1), ("change_at", 0)):
            check_integer(name, getattr(self, name), least)
        if self.users is not None:
            check_integer("users", self.users, self.batch)
        check_number("turn_deg", self.turn_deg)
        check_number("block_radius", self.block_radius, above=0)

    def arrivals(self, dataset: BeamDataset, seed: int) -> BeamDataset:
        """The users in their order, the warm start first, each once, with the change applied to the later ones."""
        if self.probes > dataset.num_pairs:
            raise PropabsError(f"stream.probes is more than the {dataset.num_pairs} beam pairs. Lower it.")
        if dataset.radio is None and self.change != "none":
            raise PropabsError(
                f"Changes are made to traced paths, and {dataset.name} has none. Use stream.change=none."
            )
        order, turning = self._order(dataset, seed), self.warm_start + self.change_at
        users = self.users or (len(order) - self.warm_start) // self.batch * self.batch
        if (
            users < self.batch
            or self.warm_start + users > len(order)
            or (self.change != "none" and self.change_at >= users)
        ):
            raise PropabsError(
                f"This stream has only {len(order)} users for its warm start, its change and a batch after that. "
                "Lower stream.users, stream.warm_start or stream.change_at, or raise scene.num_users."
            )
        arrivals, later = rows_of(dataset, order[: self.warm_start + users]), order[turning : self.warm_start + users]
        if arrivals.power is None or arrivals.snr is None or self.change not in ("turn", "block"):
            return arrivals
        turn, block = (dataset, later, self.turn_deg), (dataset, later, self.block_centre, self.block_radius)
        arrivals.power[turning:], arrivals.snr[turning:] = turned(*turn) if self.change == "turn" else blocked(*block)
        return replace(arrivals, beams=arrivals.power.argmax(axis=1))

    def _order(self, dataset: BeamDataset, seed: int) -> IntArray:
        if dataset.radio is None:
            scored = scored_rows(dataset.power, dataset.snr)
            return np.arange(len(dataset)) if scored is None else np.flatnonzero(scored)
        # Routes come in a drawn order, and each one's steps in their own: a step's later neighbours are not known yet.
        route = np.arange(len(dataset)) if dataset.groups is None else np.unique(dataset.groups, return_inverse=True)[1]
        place = np.argsort(np.random.default_rng([seed, 3]).permutation(route.max() + 1))
        order = np.argsort(place[route], kind="stable")
        if self.change != "move":
            return order
        centre = np.bincount(route, dataset.positions[:, 0]) / np.bincount(route)
        west = centre[route[order]] < np.median(centre)
        if west.sum() < self.warm_start + self.change_at:
            raise PropabsError(
                f"The first district has {west.sum()} users. Lower stream.warm_start or stream.change_at."
            )
        return np.concatenate([order[west][: self.warm_start + self.change_at], order[~west]])
