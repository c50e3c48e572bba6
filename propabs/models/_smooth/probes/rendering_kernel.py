"""The compiled part of `rendering`: from the neighbours' waves, as one handset hears them, to its lookalikes."""

import math

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import inlined, jit
from propabs.models._smooth.probes.posterior import Lookalikes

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
