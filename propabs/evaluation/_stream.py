"""A stream of users, and the change that meets it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from propabs._checks import check_choice, check_integer, check_number
from propabs._errors import PropabsError
from propabs._types import IntArray
from propabs.datasets import BeamDataset, rows_of
from propabs.evaluation._unmeasured import scored_rows
from propabs.radio import per_mast

_BLOCKAGE_DB = 40.0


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
        arrivals = rows_of(dataset, order := order[: self.warm_start + users])
        if arrivals.power is None or arrivals.snr is None or self.change not in ("turn", "block"):
            return arrivals
        arrivals.power[turning:], arrivals.snr[turning:] = self._changed_sweeps(dataset, order[turning:])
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

    def _changed_sweeps(self, dataset: BeamDataset, rows: IntArray) -> tuple[Any, Any]:
        assert dataset.radio is not None
        masts, link = [paths[rows] for paths in per_mast(dataset.radio[0])], dataset.radio[1]
        if self.change == "turn":
            link = replace(link, tx_array=link.tx_array.turned(self.turn_deg))
        else:
            centre = self.block_centre or np.median(dataset.positions[:, :2], axis=0)
            inside = np.flatnonzero(np.linalg.norm(dataset.positions[rows, :2] - centre, axis=1) <= self.block_radius)
            if not len(inside):
                raise PropabsError("No user is in the blocked region. Move stream.block_centre, or widen its radius.")
            serving = np.argmax([np.abs(paths.gain[inside]).max(axis=1) for paths in masts], axis=0)
            for mast, paths in enumerate(masts):
                own = inside[serving == mast]
                paths.gain[own, np.abs(paths.gain[own]).argmax(axis=1)] *= 10 ** (-_BLOCKAGE_DB / 20)
        return link.sweep(masts, None if dataset.orientation_deg is None else dataset.orientation_deg[rows])
