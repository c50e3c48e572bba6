"""Stage 12. What a moving user's steps say about its next: how wrong its position is, and which pairs it has tried."""

from dataclasses import dataclass, field, replace

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.posterior import Lookalikes, Readings
from propabs.models._smooth.probes.prober import Prober


@dataclass(frozen=True, eq=False)
class Trail:
    """What one user's readings have shown so far.

    Attributes:
        recent: The last steps' readings, the latest last.
        idle: The steps since, which read nothing.
        floor_db, level_db: How much higher its floor and its signal lie than those of the remembered sweeps.
        shift: Off a road: from its reported position to where its readings belong [m].
        belief: On a road: the chance of each of the pattern's directions, when the fan pointed to `on_fan`.
        peak_db: Off a road: the most that each pair has read of late.
    """

    recent: tuple[Readings, ...] = ()
    idle: int = 0
    floor_db: float = 0.0
    level_db: float = 0.0
    shift: FloatArray = field(default_factory=lambda: np.zeros(3))
    belief: FloatArray | None = None
    on_fan: float = np.nan
    peak_db: FloatArray | float = -np.inf


def followed(prober: Prober, trail: Trail, user: Users) -> Trail:
    """The trail after one more step, whose readings are `user.measured`."""
    assert user.measured is not None
    source, readings = prober.source, Readings.of(user.measured, prober.source.lowest_db)
    if not readings.trust.any():
        return replace(trail, idle=trail.idle + 1)
    alike = _lookalikes(prober, trail, user, readings.pairs, trail.idle + 1)
    found = prober.match(alike, readings)
    floor_db, level_db = (float(found.mean(each)[0]) for each in (found.floor_db, found.level_db))
    levels, steps = np.full(source.num_pairs, -np.inf), trail.idle + 1
    levels[readings.pairs[0]] = readings.level[0]
    trail = replace(
        trail,
        recent=(*trail.recent[-constants.BROKEN_STEPS :], readings),
        idle=0,
        floor_db=trail.floor_db + floor_db,
        level_db=trail.level_db + (floor_db + level_db) / 2,  # the signal fades from step to step, so half is kept
        peak_db=np.maximum(trail.peak_db - steps * constants.FORGETTING_DB, levels),
    )
    if road := source.road:
        belief = found.weight[0, -len(road.pattern.directions) :].astype(float)
        return replace(trail, belief=belief / belief.sum(), on_fan=float(road.on_fan(user.positions)[0]))
    if np.isnan(user.positions).any():
        return trail
    # The sweeps that gained by the readings lie where the user truly is. A far one is a chance likeness.
    offsets = source.positions[alike.origins()[0]] - user.positions - trail.shift
    distance = np.linalg.norm(offsets, axis=1, keepdims=True)
    offsets /= np.maximum(distance / (np.median(distance) + 1e-9), 1)
    hint = (found.weight - alike.weight)[0] @ offsets * [1, 1, 0]
    return replace(trail, shift=(1 - constants.LOST) * trail.shift + constants.SHIFT_RATE * hint)


def worth_after(prober: Prober, trail: Trail, user: Users, ahead: int) -> FloatArray:
    """Of probing each pair for one user, `ahead` steps after its next; shape (1, pairs). The trail holds a reading."""
    last, age = trail.recent[-1], trail.idle + 1 + ahead
    if not prober.source.road:
        return _worth_in_town(prober, trail, replace(user, positions=user.positions + trail.shift), age)
    chances = prober.unread_votes(_lookalikes(prober, trail, user, last.pairs[:, :0], age))
    for readings in trail.recent[len(trail.recent) - _broken_steps(trail, prober.scatter.reading_db) :]:
        chances[0, readings.pairs[0]] *= constants.LOST
    return chances


def _worth_in_town(prober: Prober, trail: Trail, user: Users, age: int) -> FloatArray:
    """Equation 18. The chance that a pair is the best; and what it may gain as a spare, should the serving one fall."""
    last = trail.recent[-1]
    is_serving = np.arange(last.pairs.shape[1])[None] == last.level.argmax()
    earlier = last._replace(trust=last.trust * np.float32(constants.STEP_TRUST), is_current=is_serving)
    alike = prober.source.lookalikes(user, last.pairs, constants.LOST)
    found = prober.match(alike, earlier)
    as_best = prober.votes(alike, earlier._replace(is_current=is_serving & False), found)
    worth = prober.with_regions(as_best + prober.votes(alike, earlier, found, constants.SPARE_DB), alike, user)
    may_gain = (trail.peak_db - last.level.max() + constants.SPARE_DB) / constants.FULL_GAIN_DB
    own = constants.RETURN * np.clip(may_gain, 0, 1)
    own[last.pairs[is_serving]] = constants.STAYS / age
    return np.asarray(worth + own)


def _lookalikes(prober: Prober, trail: Trail, user: Users, asked: IntArray, age: int) -> Lookalikes:
    """As the trail expects them, `age` steps after its last reading."""
    source, there = prober.source, replace(user, positions=user.positions + trail.shift)
    alike = source.lookalikes(there, asked, constants.LOST).moved(trail.floor_db, trail.level_db)
    if trail.belief is None or not (isinstance(source, SweepIndex) and source.road):
        return alike
    directions = source.road.pattern.directions
    rows, weight = alike.rows[0, : -len(directions)], alike.weight[0]
    near, by_position = weight[: len(rows)], weight[len(rows) :]
    move, spread = _step(source, rows, near, float(source.road.on_fan(user.positions)[0]) - trail.on_fan)
    goal = np.clip(directions + move, directions[0], directions[-1])
    spreading = (1 + ((directions[:, None] - goal) / (spread * age)) ** 2 / 3) ** -2.0  # Student's t
    lost = 0.5 if _broken_steps(trail, prober.scatter.reading_db) else constants.LOST
    belief = (1 - lost) * by_position.sum() * (spreading @ (trail.belief / spreading.sum(axis=0))) + lost * by_position
    near = near * np.interp(source.road.directions[rows], directions, belief / by_position)
    weight = np.concatenate([near, belief])
    return alike._replace(weight=(weight / weight.sum()).astype(np.float32)[None])


def _step(source: SweepIndex, rows: IntArray, weight: FloatArray, by_fan: float) -> tuple[float, float]:
    """How far the direction moves where the fan's moves `by_fan`, and how surely [beams]: as in the drives nearby."""
    assert source.road
    true, on_fan = (each[rows] for each in source.steps)
    weight = weight * ((source.before[rows] != rows) & (np.abs(true - on_fan) < constants.FAN_SLACK))
    if np.isnan(by_fan) or not weight.any():
        return float(np.nan_to_num(by_fan)), 1.0
    weight = weight / weight.sum()
    ratio = (weight @ (true * on_fan) + 0.01) / (weight @ on_fan**2 + 0.01)  # 1 for users who stand
    return ratio * by_fan, weight @ np.abs(true - ratio * on_fan) + 0.3 / constants.DIRECTIONS_PER_BEAM


def _broken_steps(trail: Trail, scatter_db: float) -> int:
    """How many of the last steps in a row have read far less than the one before them."""
    fall, best_db = np.clip(12 * scatter_db, *constants.BREAK_DB), [each.level.max() for each in trail.recent]
    counts = range(len(best_db) - 1, 0, -1)
    return next((count for count in counts if max(best_db[-count:]) < best_db[-count - 1] - fall), 0)
