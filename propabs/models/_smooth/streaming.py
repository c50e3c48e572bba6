"""Incremental updates, whose cost depends on the batch and the rank alone."""

from dataclasses import replace

import numpy as np

from propabs.models._smooth.evidence import Sweeps
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.mixture import Evidence, Mixture
from propabs.models._smooth.sight import learn_sight
from propabs.models._smooth.training import Plan, State

_STREAM_RANK = 200  # a stream grows each start's mixture to this size; from there on, a birth forces a merge
_NEW_AREA = 36.0  # the squared Mahalanobis distance from every component at which a sample always starts one
_RESERVOIR = 1200
_FADED = 0.1
_FORGOTTEN = 1e-3  # of a typical component's mass


def absorb(state: State, batch: Sweeps, recent: Sweeps, plan: Plan, keep: float, rng: np.random.Generator) -> None:
    """One EM step on `batch`, which may start components. `recent` are the latest samples, the batch included."""
    evidence = state.evidence(batch, plan)
    neighbours = int(state.samples_per_component) + 2
    reach = state.frame.distances(state.frame.coordinates(recent.positions), evidence.points, neighbours)[0][:, -1]
    for index, member in enumerate(state.members):
        limit = min(plan.max_rank, max(len(member), _STREAM_RANK))
        spacing, nearest = state.frame.distances(member.centre, evidence.points, 2)
        offset = state.frame.wrapped(evidence.points - member.centre[nearest[:, 0]])
        square = np.einsum("ni,nij,nj->n", offset, np.linalg.inv(member.covariance()[nearest[:, 0]]), offset)
        born = (rng.random(len(batch)) < 1 / state.samples_per_component) | (square > _NEW_AREA)
        seeds: Evidence = evidence[born]
        member = Mixture.join(
            [member, Mixture.seeded(seeds, np.minimum(reach, spacing[:, -1])[born], state.table_width(plan))]
        )
        member.absorb(evidence, state.frame, keep)
        state.members[index] = _merged(member[member.mass > _FORGOTTEN * np.median(member.mass)], state.frame, limit)


def relearn_sight(state: State, recent: Sweeps, plan: Plan) -> None:
    """Follow an array that has turned. Which users are in sight does not change with it, so that is kept."""
    if plan.station is None or not plan.line_of_sight or state.slide:
        return
    rival = replace(state, sight=learn_sight(recent, state.reading, plan.station, plan.num_beams))
    old, new = (each.evidence(recent, plan) for each in (state, rival))
    if new.trust @ new.in_sight > 1.05 * (old.trust @ old.in_sight):
        state.sight = rival.sight


def thinned(sweeps: Sweeps, rng: np.random.Generator) -> Sweeps:
    """A bounded sample whose weights stand for all of `sweeps` (priority sampling)."""
    if len(sweeps) <= _RESERVOIR:
        return sweeps
    priority = sweeps.weight / (1 - rng.random(len(sweeps)))
    order = np.argsort(-priority, kind="stable")
    kept = sweeps[order[:_RESERVOIR]]
    return replace(kept, weight=np.maximum(kept.weight, priority[order[_RESERVOIR]]))


def remembered(older: Sweeps, recent: Sweeps) -> Sweeps:
    """What a refit learns from. A sample that stands for many counts once, and faded ones are left out."""
    both = Sweeps.join([replace(older, weight=np.minimum(older.weight, 1)), recent])
    return both[both.weight >= _FADED * both.weight.max()]


def _merged(mixture: Mixture, frame: Frame, limit: int) -> Mixture:
    """At most `limit` components: the neighbours that lose least by it (Ward's cost) become one."""
    while len(mixture) > limit:
        distance, index = frame.distances(mixture.centre, mixture.centre, 2)
        partner = np.where(index[:, 0] == np.arange(len(mixture)), index[:, 1], index[:, 0])
        cost = distance[:, 1] ** 2 / (1 / mixture.mass + 1 / mixture.mass[partner])
        alive, touched = np.ones(len(mixture), bool), set[int]()
        for one in np.argsort(cost, kind="stable")[: 2 * (len(mixture) - limit)].tolist():
            if alive.sum() > limit and not {one, partner[one]} & touched:
                touched |= {one, partner[one]}
                lighter, heavier = sorted((one, partner[one]), key=mixture.mass.__getitem__)
                mixture.merge(heavier, lighter, frame)
                alive[lighter] = False
        mixture = mixture[alive]
    return mixture
