"""The compiled stages of the model of readings: find the lookalikes, weigh them by the readings, let them vote."""

import math
from typing import NamedTuple

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import inlined, jit
from propabs.models._smooth import constants
from propabs.models._smooth.probes.posterior import Lookalikes, Match, Readings, Scatter

_PER_DB = np.float32(math.log(10) / 10)
_ABSENT = np.float32(-1e4)  # [dB]: a pair at this level gets no vote


class Rules(NamedTuple):
    """The `constants` of the same names."""

    near_field_m: float
    lookalikes: int
    likeness: float
    softening_neighbour: int
    lost: float
    astray: float
    blocked: float
    blocked_sweeps: int
    full_gain_db: float
    reading_freedom: int
    offset_steps: int
    wild: float
    vote_softness: float
    vote_slack: float
    prior_pull: float
    unseen: float
    independent_readings: int

    @classmethod
    def current(cls) -> "Rules":
        return cls(*(getattr(constants, name.upper()) for name in cls._fields))


class Tables(NamedTuple):
    """A `SweepIndex` as arrays. Off a road, the pattern has no direction.

    Attributes:
        mast, stretch: They `place` a position. `coordinates` are the sweeps' places, shape (4, sweeps).
        levels: [dB], shape (sweeps, pairs); then, off a road, the same sweeps with their strongest wave blocked.
        pairs, strongest: The strongest pairs of each of those, and then of the pattern's directions.
        floor: Linear, shape (pairs,).
        peak: Each sweep's strongest signal, without the floor [dB].
        units: What is left out together.
        pattern: Linear, with a peak of 1; shape (directions, pairs). Its `directions` are in beams.
        line: The mast's x and y, the heading, and the slope and intercept that turn an azimuth into a direction.
        residual, inlier: How far each sweep's direction lies from the line, and how far that is believed.
    """

    mast: FloatArray
    stretch: FloatArray
    coordinates: FloatArray
    levels: FloatArray
    pairs: IntArray
    strongest: FloatArray
    bound: FloatArray
    floor: FloatArray
    peak: FloatArray
    weight: FloatArray
    units: IntArray
    pattern: FloatArray
    directions: FloatArray
    pattern_share: float
    line: FloatArray
    residual: FloatArray
    inlier: FloatArray


@jit
def place(positions: FloatArray, mast: FloatArray, stretch: FloatArray, near_field_m: float) -> FloatArray:
    """Coordinates for distances, shape (4, n). Given a `mast`, they are its view: direction, height and log range."""
    places = np.zeros((4, len(positions)))
    for user in range(len(positions)):
        x, y, z, w = positions[user, 0], positions[user, 1], positions[user, 2], 0.0
        if len(mast):
            reach = math.hypot(x - mast[0], y - mast[1]) + 1e-9
            x, y, w = (x - mast[0]) / reach, (y - mast[1]) / reach, math.log(reach + near_field_m)
        for axis in range(4):
            row = stretch[axis]
            places[axis, user] = row[0] * x + row[1] * y + row[2] * z + row[3] * w
    return places


@jit
def nearest(coordinates: FloatArray, units: IntArray, here: FloatArray, left_out: int, rows: IntArray) -> FloatArray:
    """Fill `rows` with the nearest sweeps in order, and return their distances. For so few, this beats a tree."""
    squares = np.zeros(coordinates.shape[1])
    for axis in range(4):
        for row in range(len(squares)):
            squares[row] += (coordinates[axis, row] - here[axis]) ** 2
    if left_out >= 0:
        squares += (units == units[left_out]) * (1e8 * squares.max() + 1)
    low, high = 0.0, squares.max()
    for _ in range(50):  # bisect for a radius that holds just enough
        middle, within = 0.25 * high + 0.75 * low, 0
        for row in range(len(squares)):
            within += squares[row] <= middle
        low, high = (middle, high) if within < len(rows) else (low, middle)
        if len(rows) <= within < len(rows) + 8:
            break
    inside = np.flatnonzero(squares <= high)
    rows[:] = inside[np.argsort(squares[inside])[: len(rows)]]
    return np.sqrt(squares[rows])


@inlined
def _aim(site: Tables, position: FloatArray, rows: IntArray, weight: FloatArray) -> tuple[float, float]:
    """Equation 11. The direction that the position suggests, and how far off it may be [beams]."""
    x, y, heading = position[0] - site.line[0], position[1] - site.line[1], site.line[2]
    azimuth = math.atan2(y * math.cos(heading) - x * math.sin(heading), x * math.cos(heading) + y * math.sin(heading))
    # The few nearest sweeps know the lane's offset, and all of them its scatter.
    residual, share = site.residual[rows], weight * site.inlier[rows]
    sharp = share * weight / site.weight[rows]
    offset = (sharp * residual).sum() / sharp.sum()
    spread = (share * np.abs(residual - offset)).sum() / share.sum()
    return site.line[3] * azimuth + site.line[4] + offset, spread + 0.5


@jit
def gather(
    site: Tables,
    rules: Rules,
    positions: FloatArray,
    asked: IntArray,
    strangers: IntArray,
    lost: float,
    left_out: IntArray,
    aims: FloatArray,
) -> Lookalikes:
    """The nearest sweeps, the `strangers`, and then the pattern's directions or the very nearest sweeps as blocked.

    Without positions, none is nearest. `left_out` is each user's own sweep, or -1. `aims` holds each user's `_aim`;
    where it is NaN, it is filled in.
    """
    users, kept, sweeps = len(positions), site.pairs.shape[1], len(site.bound)
    near = 0 if math.isnan(positions[0, 0]) else min(rules.lookalikes, sweeps)
    real, blocked = near + len(strangers), min(rules.blocked_sweeps, near) if len(site.levels) > sweeps else 0
    shape, f4 = (users, real + blocked + len(site.directions)), np.float32
    alike = Lookalikes(
        np.empty(shape, f4),
        np.empty(shape, np.int64),
        np.empty((*shape, kept), np.int32),
        np.empty((*shape, kept), f4),
        np.empty((*shape, asked.shape[1]), f4),
        np.empty((*shape, asked.shape[1] + 1), f4),
        np.empty(shape, f4),
    )
    weights, all_rows, pairs, levels, expected, signal, bound = alike
    places = place(positions, site.mast, site.stretch, rules.near_field_m)
    for user in range(users):
        weight, rows = weights[user], all_rows[user]
        rows[near:real], rows[real + blocked :] = strangers, sweeps + np.arange(len(site.directions))
        weight[near:real] = lost / max(len(strangers), 1)
        if near:
            distance = nearest(site.coordinates, site.units, places[:, user].copy(), left_out[user], rows[:near])
            softening = distance[min(rules.softening_neighbour, near // 4)] + 1e-9
            for j in range(near):
                weight[j] = site.weight[rows[j]] * f4(distance[j] / softening + 1) ** f4(-rules.likeness) + f4(1e-30)
            weight[:near] /= weight[:near].sum()
        if blocked:
            rows[real:], weight[real:] = -1 - rows[:blocked], weight[:blocked] / weight[:blocked].sum() * rules.blocked
            weight[:near] *= 1 - rules.blocked
        for j in range(real + blocked):
            origin = rows[j] if j < real else rows[j - real]
            row = origin if j < real else origin + sweeps
            if left_out[user] >= 0 and site.units[origin] == site.units[left_out[user]]:
                weight[j] = f4(1e-30)  # less than the worst match keeps
            for i in range(kept):
                pairs[user, j, i], levels[user, j, i] = site.pairs[row, i], site.strongest[row, i]
            for i in range(asked.shape[1]):
                level = expected[user, j, i] = site.levels[row, asked[user, i]]
                share = 1 - site.floor[asked[user, i]] * math.exp(-level * _PER_DB)
                signal[user, j, i] = share if share > 0 else 0
            signal[user, j, -1] = math.exp(min(site.peak[row] - site.strongest[row, 0], 0) * _PER_DB)
            bound[user, j] = site.bound[origin]
        if len(site.directions):
            _add_pattern(site, positions[user], asked[user], lost, aims[user], alike, user, near, real)
        weight /= weight.sum()
    return alike


@inlined
def _add_pattern(
    site: Tables,
    position: FloatArray,
    asked: IntArray,
    lost: float,
    aim: FloatArray,
    alike: Lookalikes,
    user: int,
    near: int,
    real: int,
) -> None:
    """A lone wave from each direction, as strong as the near sweeps are."""
    weights, all_rows, pairs, levels, expected, signal, bound = alike
    weight, rows = weights[user], all_rows[user]
    peak = 10 ** ((weight[:real] * site.peak[rows[:real]]).sum() / weight[:real].sum() / 10)
    weight[real:] = lost / len(site.directions)
    if near:
        if math.isnan(aim[0]):
            aim[0], aim[1] = _aim(site, position, rows[:near], weight[:near])
        bell = 1 + ((site.directions - min(max(aim[0], site.directions[0]), site.directions[-1])) / aim[1]) ** 2 / 2
        bell = 1 / (bell * np.sqrt(bell))  # Student's t with 2 degrees of freedom: a GPS fix can be far off
        weight[real:] += bell / bell.sum()
    weight[:real] *= 1 - site.pattern_share
    weight[real:] *= site.pattern_share
    top = peak + site.floor.mean()
    top_db, top_share = 10 * math.log10(top), peak / top
    for j in range(real, len(weight)):
        for i in range(pairs.shape[2]):
            pairs[user, j, i] = site.pairs[rows[j], i]
            levels[user, j, i] = top_db + top_share * site.strongest[rows[j], i]
        for i in range(len(asked)):
            own = peak * site.pattern[j - real, asked[i]]
            total = own + site.floor[asked[i]]
            expected[user, j, i], signal[user, j, i] = math.log(np.float32(total)) / _PER_DB, own / total
        signal[user, j, -1], bound[user, j] = top_share, _ABSENT


@jit
def weigh(alike: Lookalikes, readings: Readings, scatter: Scatter, rules: Rules) -> Match:
    """Equation 12, by reweighted Gauss-Newton steps. Heavy tails forgive a wild reading, and a level far off."""
    f4, (users, sweeps, probes) = np.float32, alike.expected.shape
    prior, expected, signal, bound = alike.weight, alike.expected, alike.signal, alike.bound
    weight, floor_db = np.empty((users, sweeps), f4), np.empty((users, sweeps), f4)
    level_db, peak_db, evidence = np.empty((users, sweeps), f4), np.empty((users, sweeps), f4), np.empty(users)
    # A user's sweeps go through each step together, which lets the compiler use SIMD. The unit is the scatter.
    unit, nu = f4(scatter.reading_db), f4(rules.reading_freedom)
    stiff_gain, stiff_level = f4((unit / scatter.gain_db) ** 2), f4((unit / scatter.level_db) ** 2)
    start, share, known = np.empty((probes, sweeps), f4), np.empty((probes, sweeps), f4), np.empty((probes, sweeps), f4)
    miss, slope = np.empty((probes, sweeps), f4), np.empty((probes, sweeps), f4)
    gain, level, factor, cost = np.empty(sweeps, f4), np.empty(sweeps, f4), np.empty(sweeps, f4), np.empty(sweeps, f4)
    sums = np.empty((5, sweeps), f4)
    for user in range(users):
        trust, is_bound = readings.trust[user], readings.is_bound[user]
        count = (trust * ~is_bound).sum() + f4(1e-9)
        gain[:] = 0
        for i in range(probes):
            for j in range(sweeps):
                is_logged = not math.isnan(expected[user, j, i])
                start[i, j] = (readings.level[user, i] - (expected[user, j, i] if is_logged else bound[user, j])) / unit
                share[i, j], known[i, j] = signal[user, j, i] if is_logged else 1, trust[i] * is_logged
                gain[j] += known[i, j] * start[i, j] * (not is_bound[i]) / count
        level[:], miss[:], slope[:] = gain, start, share  # at first, either offset may be the mean miss
        for step in range(rules.offset_steps):
            for j in range(sweeps):
                hold_gain = 2 * stiff_gain / (1 + stiff_gain * gain[j] * gain[j])
                hold_level = 2 * stiff_level / (1 + stiff_level * level[j] * level[j])
                if not step:
                    gain[j] = level[j] = 0
                sums[0, j], sums[1, j], sums[2, j] = hold_gain, 0, hold_level
                sums[3, j], sums[4, j] = -hold_gain * gain[j], -hold_level * level[j]
            for i in range(probes):
                for j in range(sweeps):
                    pull = known[i, j] * (nu + f4(1)) / (nu + miss[i, j] * miss[i, j]) if step else known[i, j]
                    pull = f4(0) if is_bound[i] and (miss[i, j] > 0 or not step) else pull
                    sums[0, j] += pull
                    sums[1, j] += pull * slope[i, j]
                    sums[2, j] += pull * slope[i, j] * slope[i, j]
                    sums[3, j] += pull * miss[i, j]
                    sums[4, j] += pull * miss[i, j] * slope[i, j]
            for j in range(sweeps):
                a, b, c = np.float64(sums[0, j]), np.float64(sums[1, j]), np.float64(sums[2, j])
                determinant = max(a * c - b * b, 1e-6 * a * c)
                gain[j] += (c * sums[3, j] - b * sums[4, j]) / determinant
                level[j] = min(max(level[j] + (a * sums[4, j] - b * sums[3, j]) / determinant, -40 / unit), 40 / unit)
            for j in range(sweeps):
                factor[j] = math.exp(level[j] * unit * _PER_DB)
            for i in range(probes):
                for j in range(sweeps):
                    total = f4(1) - share[i, j] + share[i, j] * factor[j]
                    slope[i, j] = share[i, j] * factor[j] / total
                    miss[i, j] = start[i, j] - gain[j] - math.log(total) / (_PER_DB * unit)
        for j in range(sweeps):
            cost[j] = math.log((f4(1) + stiff_gain * gain[j] * gain[j]) * (f4(1) + stiff_level * level[j] * level[j]))
            for i in range(probes):
                # Anything below its bound suits a pair that was not logged, though less than a match.
                off = miss[i, j] if known[i, j] else max(miss[i, j] + f4(1), f4(1))
                if is_bound[i]:
                    off = min(miss[i, j] - f4(1), f4(0)) if known[i, j] else f4(0)
                cost[j] += (nu + f4(1)) / f4(2) * trust[i] * math.log(f4(1) + off * off / nu)
            floor_db[user, j], level_db[user, j] = gain[j] * unit, (gain[j] + level[j]) * unit
            top = signal[user, j, probes]
            peak_db[user, j] = gain[j] * unit + math.log(f4(1) - top + top * factor[j]) / _PER_DB
        least = cost.min()
        for j in range(sweeps):
            weight[user, j] = prior[user, j] * math.exp(max(least - cost[j], f4(-60))) + f4(1e-36)
        total = weight[user].sum()
        weight[user] /= total
        evidence[user] = math.log(total) - least
    return Match(weight, floor_db, level_db, peak_db, evidence)


@jit
def vote(
    alike: Lookalikes,
    readings: Readings,
    found: Match,
    scatter: Scatter,
    rules: Rules,
    pairs: int,
    loss_db: float,
    margin_db: float,
) -> tuple[FloatArray, FloatArray]:
    """Equation 13. The votes, shape (n, pairs); and the chance that a pair beats the best reading by over `loss_db`.

    The best current reading stands in for all pairs that are probed now. With a `margin_db`, a vote is worth what its
    pair gains over a level that far below that reading: equation 17.
    """
    (users, sweeps, kept), softness = alike.pairs.shape, np.float32(rules.vote_softness * scatter.reading_db)
    votes, doubt, levels = np.zeros((users, pairs)), np.zeros(users), np.empty(kept + 1, np.float32)
    own_pairs, own_levels, expected, weights = alike.pairs, alike.levels, alike.expected, found.weight
    is_probed = np.zeros(pairs, np.bool_)
    for user in range(users):
        current = np.flatnonzero(readings.is_current[user])
        is_probed[:] = False
        is_probed[readings.pairs[user][current]] = True
        for j in range(sweeps):
            weight, offset = weights[user, j], found.peak_db[user, j]
            if weight < 1e-7:  # too little to order even the unlikely pairs
                continue
            wild, best_pair, top = own_levels[user, j, 0] + offset + rules.wild * scatter.reading_db, 0, float(_ABSENT)
            levels[kept] = _ABSENT
            for probe in current:
                read = readings.level[user, probe]
                believed = read if read <= wild else expected[user, j, probe] + offset
                if believed > levels[kept]:
                    levels[kept], best_pair = believed, readings.pairs[user, probe]
            for i in range(kept):
                levels[i] = _ABSENT if is_probed[own_pairs[user, j, i]] else own_levels[user, j, i] + offset
                top = max(top, float(levels[i]))
            if loss_db >= 0:
                doubt[user] += weight / (1 + math.exp((levels[kept] + loss_db - top) / softness))
            levels[kept] -= margin_db
            top, total, serving = max(top, float(levels[kept])), np.float32(0), levels[kept]
            for i in range(kept + 1):
                exponent = (levels[i] - top) / softness
                levels[i] = math.exp(exponent) if exponent > -16 else 0
                total += levels[i]
            for i in range(kept):
                gain = (
                    min(max(own_levels[user, j, i] + offset - serving, 0) / rules.full_gain_db, 1) if margin_db else 1
                )
                votes[user, own_pairs[user, j, i]] += weight * gain * levels[i] / total
            votes[user, best_pair] += 0 if margin_db else weight * levels[kept] / total
    return votes, doubt


@jit
def unread_votes(alike: Lookalikes, scatter: Scatter, rules: Rules, pairs: int) -> FloatArray:
    """The votes before any reading, of the sweeps as they were."""
    f4, none = np.float32, (len(alike.weight), 0)
    no = np.zeros(none, np.bool_)
    readings = Readings(np.zeros(none, np.int64), np.zeros(none, f4), np.zeros(none, f4), no, no)
    zero, weight = np.zeros_like(alike.weight), alike.weight * (alike.rows >= 0)
    for user in range(len(weight)):
        weight[user] /= weight[user].sum()
    return vote(alike, readings, Match(weight, zero, zero, zero, np.zeros(0)), scatter, rules, pairs, -1.0, 0.0)[0]


@jit
def combine(after: FloatArray, before: FloatArray, prior: FloatArray, rules: Rules) -> None:
    """Equation 14, into `after`. The `prior` of the regions, moved as the readings moved the sweeps' votes."""
    slack = rules.vote_slack
    for user in range(len(after)):
        for pair in range(after.shape[1]):
            chance, unread = prior[user, pair], before[user, pair] + slack
            if after[user, pair]:
                after[user, pair] *= np.float32((chance + slack) / unread) ** np.float32(rules.prior_pull)
            after[user, pair] += rules.unseen * chance * slack / unread


@inlined
def _to_probabilities(scores: FloatArray, temper: float, spread: float) -> None:
    """Equation 7, in place."""
    top, total = scores.max(), 0.0
    for pair in range(len(scores)):
        scores[pair] = np.float32(scores[pair] / top) ** np.float32(temper)
        total += scores[pair]
    for pair in range(len(scores)):
        scores[pair] = (1 - spread) * scores[pair] / total + spread / len(scores)


@jit
def exact_readings(measured: FloatArray, rules: Rules) -> Readings:
    """`Readings.of` for one user. It is empty if a reading is 0."""
    probed = np.flatnonzero((measured > 0) & (measured != 0).all()).reshape(1, -1)
    level = (10 * np.log10(measured[probed[0]])).astype(np.float32).reshape(1, -1)
    trust = np.full(probed.shape, min(rules.independent_readings / max(probed.size, 1), 1.0), np.float32)
    return Readings(probed, level, trust, trust > 0, trust < 0)


@jit
def chances_of(
    alike: Lookalikes,
    readings: Readings,
    scores: FloatArray,
    strangers: IntArray,
    scatter: Scatter,
    rules: Rules,
    numbers: FloatArray,
    margin_db: float,
) -> FloatArray:
    """`Prober.chances` for one user, from its `scores` before any reading. NaN if that needs the whole site.

    `strangers` are the first and the end of those lookalikes. `numbers` are the temper and the spread of the scores,
    and then of the result.
    """
    found, pairs = weigh(alike, readings, scatter, rules), len(scores)
    if not readings.pairs.size or found.weight[0, strangers[0] : strangers[1]].sum() > rules.astray:
        return np.full(pairs, np.nan)
    after = vote(alike, readings, found, scatter, rules, pairs, -1.0, margin_db)[0]
    _to_probabilities(scores, numbers[0], numbers[1])
    combine(after, unread_votes(alike, scatter, rules, pairs), scores.astype(np.float64).reshape(1, -1), rules)
    _to_probabilities(after[0], numbers[2], numbers[3])
    return after[0]


@jit
def fill_chances(
    site: Tables,
    strangers: IntArray,
    rules: Rules,
    scatter: Scatter,
    numbers: FloatArray,
    measured: FloatArray,
    positions: FloatArray,
    scores: FloatArray,
    chances: FloatArray,
    margin_db: float,
) -> None:
    """All the stages in one call, from the regions' `scores`."""
    span = np.array([0, len(strangers)]) + min(rules.lookalikes, len(site.bound))
    for user in range(len(measured)):
        readings, aims = exact_readings(measured[user], rules), np.full((1, 2), np.nan)
        here = positions[user : user + 1]
        alike = gather(site, rules, here, readings.pairs, strangers, rules.lost, np.full(1, -1), aims)
        chances[user] = chances_of(alike, readings, scores[user], span, scatter, rules, numbers, margin_db)
