"""Closed-loop probing: a fitted selector chooses probes, and a table says what each of them reads."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._progress import progress
from propabs._records import Rows, Users, takes
from propabs._types import FloatArray, IntArray
from propabs.evaluation._metrics import check_lists
from propabs.evaluation._selectors import ranked_lists
from propabs.models import BeamTracker, Selector, chunks

NO_PROBE = -1


@dataclass(frozen=True, eq=False)
class Probes(Rows):
    """What was probed for each user. Every array has the shape (users, probes).

    Attributes:
        pairs: The probed pairs in order; -1 after a search has stopped.
        chosen: The pair that would serve the user, had the probing ended with this probe.
        round: The round of each probe, from 1. All probes of a round are chosen before any of them is read.
    """

    pairs: IntArray
    chosen: IntArray
    round: IntArray

    @property
    def choice(self) -> IntArray:
        """The pair that serves each user in the end."""
        return self.chosen[:, -1]

    @property
    def count(self) -> IntArray:
        return (self.pairs != NO_PROBE).sum(axis=1)

    @property
    def rounds(self) -> IntArray:
        return np.where(self.pairs != NO_PROBE, self.round, 0).max(axis=1)


def probe_search(
    model: Any, users: Users, readings: FloatArray, probes: int, per_round: int = 1, stop_early: bool = False
) -> Probes:
    """Rounds of `per_round` probes, each chosen from all readings so far. The strongest reading is the choice.

    Args:
        readings: What a probe of each pair would read, linear, shape (users, pairs).
        probes: The most probes for a user. They may cut the last round short.
        stop_early: End a user's search when the model's `search_done` says so.
    """
    _check(users, readings, probes)
    check_integer("per_round", per_round)
    pairs = np.full((len(users), probes), NO_PROBE)
    with progress("Searching", len(users)) as done:
        for rows in chunks(*readings.shape):
            pairs[rows] = _searched(model, users[rows], readings[rows], probes, per_round, stop_early)
            done(min(rows.stop, len(users)))
    return ending_with_strongest(pairs, readings, np.arange(probes) // per_round + 1)


def _searched(
    model: Any, users: Users, readings: FloatArray, probes: int, per_round: int, stop_early: bool
) -> IntArray:
    pairs, measured = np.full((len(users), probes), NO_PROBE), np.full(readings.shape, np.nan)
    going = np.arange(len(users))
    for start in range(0, probes, per_round):
        known = replace(users[going], measured=measured[going])
        if stop_early and start:
            goes_on = ~np.asarray(known.hand_to(model.search_done), bool)
            going, known = going[goes_on], known[goes_on]
        if not len(going):
            break
        new = next_probes(model, known, min(per_round, probes - start))
        pairs[going, start : start + per_round] = new
        measured[going[:, None], new] = readings[going[:, None], new]
    return pairs


def probe_set_b(
    model: Any, users: Users, readings: FloatArray, probe_set: Any, top_k: int, wide: bool = False
) -> Probes:
    """One round on `probe_set`, then one on the `top_k` pairs that the model wants next.

    After the first round alone, the choice is the model's prediction, probed or not; a model that cannot use
    readings takes the strongest. After the second round it is the strongest reading.

    Args:
        wide: The set's columns of `readings` are wide beams, which inform the model but cannot serve a user.
    """
    fixed = check_lists([probe_set], 1, readings.shape[1])[0]
    if len(set(fixed.tolist())) < len(fixed):
        raise PropabsError("The fixed set must name each pair once.")
    check_integer("top_k", top_k, 0, readings.shape[1] - len(fixed))
    _check(users, readings, len(fixed) + top_k)
    parts = []
    for rows in chunks(*readings.shape):
        measured = np.full(readings[rows].shape, np.nan)
        measured[:, fixed] = readings[rows][:, fixed]
        known, pairs = replace(users[rows], measured=measured), np.tile(fixed, (len(measured), 1))
        if top_k:
            pairs = np.hstack([pairs, next_probes(model, known, top_k)])
        serving = np.where(wide & ~np.isnan(measured), -1, readings[rows])
        part = ending_with_strongest(pairs, serving, np.repeat([1, 2], [len(fixed), top_k]))
        if wide:
            part.chosen[:, : len(fixed)] = _first_outside(fixed, model, users[rows], readings.shape[1])[:, None]
        if uses_readings(model):
            part.chosen[:, len(fixed) - 1] = _first_outside(fixed[: wide * len(fixed)], model, known, readings.shape[1])
        parts.append(part)
    return Probes.join(parts)


def _first_outside(excluded: IntArray, model: Any, users: Users, num_pairs: int) -> IntArray:
    lists = ranked_lists(model, users, len(excluded) + 1, num_pairs)
    return lists[np.arange(len(lists)), np.isin(lists, excluded).argmin(axis=1)]


def probe_track(model: Any, users: Users, readings: FloatArray, probes: int, ahead: int = 0) -> Probes:
    """Follow each route with one round of `probes` in each step. The strongest reading is the choice.

    A route is the rows of one of `users.groups`, in their order. Its first step has only the position to go on.

    Args:
        ahead: A step's probes are chosen this many steps before it, without the positions and readings since.
    """
    _check(users, readings, probes)
    check_integer("ahead", ahead, 0, 1000)
    if users.groups is None:
        raise PropabsError("Tracking needs rows in routes or drives. Name a group column, or use routes=walk.")
    can_track = isinstance(model, Selector) or hasattr(model, "beams_after")
    tracker = BeamTracker(model if can_track else _AsSelector(model, readings.shape[1]))
    pairs, steps = np.empty((len(users), probes), np.int64), 0
    with progress(f"Tracking with {probes} probes", len(users)) as done:
        for group in np.unique(users.groups):
            route = np.flatnonzero(users.groups == group)
            pairs[route] = _followed(tracker, users[route], readings[route], probes, ahead)
            done(steps := steps + len(route))
    return ending_with_strongest(pairs, readings)


def _followed(tracker: BeamTracker, route: Users, readings: FloatArray, probes: int, ahead: int) -> IntArray:
    tracker.reset()
    pairs = np.empty((len(route), probes), np.int64)
    for step, position in enumerate(route.positions):
        pose = None if route.orientation_deg is None else route.orientation_deg[step]
        # The first step also plans for those that no earlier step could.
        for lead in range(ahead if step else 0, min(ahead + 1, len(route) - step)):
            suggested = tracker.suggest(position, probes, orientation_deg=pose, ahead=lead)
            pairs[step + lead] = _checked([suggested], 1, probes, readings.shape[1], tracker.model)[0]
        tracker.observe(position, pairs[step], readings[step, pairs[step]], orientation_deg=pose)
    return pairs


class _AsSelector:
    """Gives a tracker the lists of any estimator."""

    def __init__(self, model: Any, num_pairs: int) -> None:
        self.model, self.num_beams = model, (num_pairs, 1)

    def rank_beams(self, positions: FloatArray, k: int, orientation_deg: FloatArray | None = None) -> IntArray:
        return ranked_lists(self.model, Users(positions, orientation_deg=orientation_deg), k, self.num_beams[0])


def next_probes(model: Any, users: Users, k: int) -> IntArray:
    """The model's `next_beams`, or else its list's first `k` pairs that `users.measured` does not hold."""
    assert users.measured is not None
    probed, num_pairs = ~np.isnan(users.measured), users.measured.shape[1]
    known = users if probed.any() else replace(users, measured=None)
    if hasattr(model, "next_beams") and takes(model.next_beams, "measured"):
        pairs = np.asarray(users.hand_to(model.next_beams, k))
    else:
        lists = ranked_lists(model, known, k + int(probed.sum(axis=1).max()), num_pairs)
        places = np.argsort(np.take_along_axis(probed, lists, axis=1), axis=1, kind="stable")
        pairs = np.take_along_axis(lists, places[:, :k], axis=1)
    pairs = _checked(pairs, len(users), k, num_pairs, model)
    if np.take_along_axis(probed, pairs, axis=1).any():
        raise PropabsError(f"{type(model).__name__} asked for a pair that it had probed. It must give unprobed pairs.")
    return pairs


def uses_readings(model: Any, kind: str = "search") -> bool:
    """Whether a fitted model uses readings in this kind of protocol. One that does not say is judged by its methods."""
    if kind == "list" or (hasattr(model, "inputs_used") and "readings" not in model.inputs_used()):
        return False
    if kind == "track":
        return hasattr(model, "beams_after")
    methods = [getattr(model, name) for name in ("next_beams", "rank_beams", "predict_proba") if hasattr(model, name)]
    return any(takes(method, "measured") for method in methods)


def _checked(pairs: Any, users: int, k: int, num_pairs: int, model: Any) -> IntArray:
    lists = check_lists(pairs, users, num_pairs)
    if lists.shape[1] != k or not np.diff(np.sort(lists, axis=1), axis=1).all():
        raise PropabsError(f"{type(model).__name__} must give {k} different pairs to probe for each user.")
    return lists


def ending_with_strongest(pairs: IntArray, readings: FloatArray, rounds: IntArray | int = 1) -> Probes:
    """Of equal readings the earlier probe wins, as it does in a list."""
    read = np.where(pairs == NO_PROBE, -1, np.take_along_axis(readings, pairs, axis=1))
    improves = np.diff(np.maximum.accumulate(read, axis=1), axis=1, prepend=-1) > 0
    place = np.maximum.accumulate(improves * np.arange(pairs.shape[1]), axis=1)
    return Probes(pairs, np.take_along_axis(pairs, place, axis=1), np.broadcast_to(rounds, pairs.shape))


def _check(users: Users, readings: FloatArray, probes: int) -> None:
    if readings.ndim != 2 or len(readings) != len(users) or not readings.min(initial=0) >= 0:
        raise PropabsError(f"The readings must hold a linear power for every pair of each of the {len(users)} users.")
    check_integer("probes", probes, at_most=readings.shape[1])
