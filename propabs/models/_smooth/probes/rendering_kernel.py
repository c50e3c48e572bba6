"""The compiled part of `rendering`: from the neighbours' waves, as one handset hears them, to its lookalikes."""

import math
from typing import NamedTuple

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import inlined, jit
from propabs.models._smooth import constants
from propabs.models._smooth.pose.kernels import hear
from propabs.models._smooth.probes.kernel import Rules, chances_of, exact_readings, nearest, place
from propabs.models._smooth.probes.posterior import Lookalikes, Scatter

_DB = np.float32(10 / math.log(10))


@inlined
def weaken_strongest(signal: FloatArray, kept: float) -> None:
    """Equation 16, in place: the strongest wave keeps this share. `signal` has the shape (tx, rx)."""
    tx, rx = divmod(signal.argmax(), signal.shape[1])
    profile = signal[tx] / (signal[tx, rx] + 1e-30)
    for t in range(len(signal)):
        heard = signal[t, rx]
        for r in range(len(profile)):
            signal[t, r] -= (1 - kept) * min(signal[t, r], heard * profile[r])


@jit
def block(signals: FloatArray, kept: float) -> None:
    """The same for sweeps of shape (n, tx, rx)."""
    for signal in signals:
        weaken_strongest(signal, kept)


@jit
def render(
    amplitudes: FloatArray,
    rows: IntArray,
    weight: FloatArray,
    tx: IntArray,
    weakest: FloatArray,
    noise: FloatArray,
    peak: FloatArray,
    asked: IntArray,
    voting: int,
    kept_if_blocked: float,
) -> Lookalikes:
    """A sweep for each pose and each of `rows`, which start with the samples of `amplitudes`; further ones are blocked.

    `tx`, `weakest`, `noise` and `peak` are of all samples. `weakest` is what a side lobe gets of the strongest wave.
    """
    f4, (users, poses, samples, waves, rx) = np.float32, amplitudes.shape
    shape, voting = (users, poses * rows.shape[1]), min(voting, waves * rx)
    weights, all_rows, bound = np.empty(shape, f4), np.empty(shape, np.int64), np.empty(shape, f4)
    pairs, levels = np.empty((*shape, voting), np.int32), np.empty((*shape, voting), f4)
    expected, signal = np.empty((*shape, asked.shape[1]), f4), np.empty((*shape, asked.shape[1] + 1), f4)
    power, top = np.empty((waves, rx), f4), np.empty(voting, f4)
    for user in range(users):
        for j in range(shape[1]):
            pose, place = divmod(j, rows.shape[1])
            source = place if place < samples else place - samples
            row = rows[user, source]
            weights[user, j], all_rows[user, j] = weight[user, place] / poses, rows[user, place]
            for wave in range(waves):
                for r in range(rx):
                    power[wave, r] = amplitudes[user, pose, source, wave, r] ** 2
            if place >= samples:
                weaken_strongest(power, kept_if_blocked)
            for i in range(asked.shape[1]):
                own = weakest[row] * power[0, asked[user, i] % rx]
                for wave in range(waves):
                    own = power[wave, asked[user, i] % rx] if tx[row, wave] == asked[user, i] // rx else own
                expected[user, j, i] = _DB * math.log(own + noise[row]) + peak[row]
                signal[user, j, i] = own / (own + noise[row])
            top[:] = -1
            for wave in range(waves):
                for r in range(rx):
                    if power[wave, r] > top[-1]:  # an insertion sort
                        i = voting - 1
                        while i and top[i - 1] < power[wave, r]:
                            top[i], pairs[user, j, i], i = top[i - 1], pairs[user, j, i - 1], i - 1
                        top[i], pairs[user, j, i] = power[wave, r], tx[row, wave] * rx + r
            for i in range(voting):
                levels[user, j, i] = _DB * math.log(top[i] + noise[row]) + peak[row]
            signal[user, j, -1], bound[user, j] = top[0] / (top[0] + noise[row]), levels[user, j, -1]
    return Lookalikes(weights, all_rows, pairs, levels, expected, signal, bound)


class PoseRules(NamedTuple):
    """The `constants` of the same names."""

    neighbours: int
    nearness: float
    nearest_softening: float
    regions_share: float
    unheard: float
    softness: float
    voting_pairs: int
    blocked_db: float

    @classmethod
    def current(cls) -> "PoseRules":
        return cls(*(getattr(constants, name.upper()) for name in cls._fields))


class Posed(NamedTuple):
    """A `Rendered` as arrays, named as there and in `Handsets`. `mast` and `stretch` `place` a position."""

    rules: PoseRules
    mast: FloatArray
    stretch: FloatArray
    coordinates: FloatArray
    positions: FloatArray
    weight: FloatArray
    directions: FloatArray
    strength: FloatArray
    masts: FloatArray
    table: FloatArray
    tx: IntArray
    side_lobe: FloatArray
    noise: FloatArray
    peak: FloatArray


@inlined
def _amplitudes(
    site: Posed, rows: IntArray, near: int, position: FloatArray, turn: FloatArray, beams: int
) -> FloatArray:
    """`Handsets.amplitudes`. The first `near` of the samples `rows` see the masts from the `position`."""
    waves, draws = site.strength.shape[1:]
    directions = np.empty((1, 3, len(rows) * waves, draws), np.float32)
    for j, row in enumerate(rows):
        for wave in range(waves):
            for axis in range(3):
                for draw in range(draws):
                    directions[0, axis, j * waves + wave, draw] = site.directions[row, wave, draw, axis]
                if len(site.masts):
                    here = position[axis] if j < near else site.positions[row, axis]
                    mast = site.masts[site.tx[row, wave] * len(site.masts) // beams, axis]
                    directions[0, axis, j * waves + wave, -1] = mast - here
    heard = hear(site.table, turn, directions, site.strength[rows].reshape(1, -1, draws))
    return heard.reshape(1, 1, len(rows), waves, -1)


@inlined
def _scores(site: Posed, amplitudes: FloatArray, rows: IntArray, weight: FloatArray, of_tx: FloatArray) -> FloatArray:
    """`Cases.scores` with `Cases.of_regions`."""
    rules, (waves, rx) = site.rules, amplitudes.shape[1:]
    sums, overall = np.zeros((len(of_tx), rx), np.float32), np.zeros(rx, np.float32)
    for j in range(len(weight)):
        factor = weight[j] / amplitudes[j].max()
        for r in range(rx):
            overall[r] += factor * amplitudes[j, :, r].max()
            for wave in range(waves):
                sums[site.tx[rows[j], wave], r] += factor * amplitudes[j, wave, r]
    overall *= rules.unheard / overall.max()
    served = (of_tx / of_tx.max()) ** rules.softness
    for tx in range(len(sums)):
        shares = sums[tx] + overall
        factor = rules.regions_share * served[tx] / shares.max()
        for r in range(rx):
            sums[tx, r] = (1 - rules.regions_share) * sums[tx, r] + factor * shares[r]
    return sums.ravel()


@jit
def fill_posed_chances(
    site: Posed,
    strangers: IntArray,
    rules: Rules,
    scatter: Scatter,
    numbers: FloatArray,
    measured: FloatArray,
    positions: FloatArray,
    of_tx: FloatArray,
    chances: FloatArray,
    margin_db: float,
    turns: FloatArray,
) -> None:
    """`fill_chances` for users with a pose. `turns` are their rotations, of shape (n, 1, 3, 3)."""
    own, count = site.rules, len(strangers)
    places, span = place(positions, site.mast, site.stretch, rules.near_field_m), np.array([count, 2 * count])
    rows, weight = np.empty((1, 3 * count), np.int64), np.empty((1, 3 * count))
    for user in range(len(measured)):
        distance = nearest(site.coordinates, strangers, places[:, user].copy(), -1, rows[0, :count])
        softened = distance + own.nearest_softening * distance[min(1, count - 1)] + 1e-9
        near = site.weight[rows[0, :count]] * (softened / softened[0]) ** -own.nearness
        near /= near.sum()
        rows[0, count:] = np.concatenate((strangers, -1 - rows[0, :count]))
        weight[0] = np.concatenate((near, np.full(count, rules.lost / count), rules.blocked * near))
        weight[0, : 2 * count] *= (1 - rules.blocked) / (1 + rules.lost)
        turn, readings = turns[user : user + 1], exact_readings(measured[user], rules)
        heard = _amplitudes(site, rows[0, : 2 * count], count, positions[user], turn, of_tx.shape[1])
        samples, kept = (site.tx, site.side_lobe, site.noise, site.peak), 10 ** (-own.blocked_db / 10)
        alike = render(heard, rows, weight, *samples, readings.pairs, own.voting_pairs, kept)
        scores = _scores(site, heard[0, 0], rows[0], near, of_tx[user])
        chances[user] = chances_of(alike, readings, scores, span, scatter, rules, numbers, margin_db)
