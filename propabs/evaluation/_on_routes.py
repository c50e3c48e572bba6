"""Scores that need a route's order: outages, how long they last, and switches of beam and of cell."""

import numpy as np

from propabs._records import Beams
from propabs._types import Arrays, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._protocols.procedure import Probes
from propabs.evaluation._scores import Truth, final_scores

OUTAGE_DB = 10.0  # below the best pair


def route_scores(probes: Probes, truth: Truth, routes: IntArray, beams: Beams) -> tuple[Arrays, dict[str, float]]:
    """Each step's scores, and the mean length of an outage if there is one. A route's steps are in their order."""
    probes = Probes.of(probes.pairs, truth.power) if probes.chosen is None else probes
    assert probes.chosen is not None
    order, before = np.argsort(routes, kind="stable"), np.arange(len(routes))
    follows = np.diff(routes[order]) == 0
    before[order[1:][follows]] = order[:-1][follows]
    served, is_out = probes.chosen[:, -1], final_scores(probes, truth)["gap_db"] > OUTAGE_DB
    scores: Arrays = {"outage": is_out, "beam_switches": served != served[before]}
    if beams.stations is not None and len(beams.stations) > 1:
        cells = served * len(beams.stations) // beams.pairs
        scores["cell_switches"] = cells != cells[before]
    begins = is_out & (~is_out[before] | (before == np.arange(len(routes))))
    return scores, {"recovery_steps": float(is_out.sum() / begins.sum())} if is_out.any() else {}


def one_route(probes: Probes, data: BeamDataset, rows: IntArray) -> Arrays:
    """What the report draws of one test user: the one who meets most blockers, or else the first."""
    assert data.groups is not None and data.power is not None and probes.chosen is not None
    routes = np.unique(data.groups[rows], return_inverse=True)[1]
    is_blocked = np.zeros(len(rows)) if data.blocked_db is None else data.blocked_db[rows].sum(axis=1) > OUTAGE_DB
    steps = np.flatnonzero(routes == np.bincount(routes, is_blocked).argmax())
    own, levels = rows[steps], 10 * np.log10(np.fmax(data.power[rows[steps]], 1e-30))

    def at(pairs: IntArray) -> FloatArray:
        return np.take_along_axis(levels, pairs, axis=1).astype(np.float32)

    pairs = np.column_stack([data.beams[own], probes.chosen[steps, -1], probes.pairs[steps]])
    shown: Arrays = {"route_pairs": pairs.astype(np.int32), "route_db": at(pairs)}  # the best, the served, the probed
    shown |= {} if data.times is None else {"route_times": data.times[own]}
    return shown | ({} if data.blocked_db is None else {"route_blocked_db": data.blocked_db[own]})
