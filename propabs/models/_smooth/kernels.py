"""The compiled loops of prediction. They share a file with their constants, as Numba's cache watches no other."""

import math
from typing import Any

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import inlined, jit

NEAR_FIELD_M = 5.0  # keeps the logarithm of the range finite under the mast
STEPS_PER_BEAM = 16
CUTOFF = 0.003  # of the largest gate: what is taken off every gate, so that far components cost nothing
SERVED = 0.8  # how much of a component's claim on the list a pair with label 1 settles
NEGLIGIBLE_CLAIM = 0.002


@inlined
def _largest(values: FloatArray) -> np.int32:
    """The bit pattern of the largest value. Those of floats above zero order like the floats, and that loop is SIMD."""
    bits = values.view(np.int32)
    best = np.int32(-(2**31))
    for index in range(len(bits)):
        best = max(best, bits[index])
    return best


@inlined
def _first_with(values: FloatArray, pattern: np.int32) -> np.int32:
    bits, wanted = values.view(np.int32), np.int32(pattern)
    first = np.int32(len(bits) - 1)
    for index in range(len(bits)):
        first = min(first, np.int32(index) if bits[index] == wanted else np.int32(len(bits) - 1))
    return first


@inlined
def _gate(
    position: FloatArray, geometry: FloatArray, gates: FloatArray, scratch: Any, near: IntArray, claims: FloatArray
) -> int:
    """Write the components that matter here to `near` and their shares to `claims`; return their number."""
    roots, flags, words = scratch
    x, y, z = position[0] - geometry[3, 0], position[1] - geometry[3, 1], position[2] - geometry[3, 2]
    half_turn = np.float32(math.pi if geometry[3, 3] else 1e30)
    if geometry[3, 3]:
        x, y = math.atan2(y, x), math.log(math.sqrt(x * x + y * y) + NEAR_FIELD_M)
    u = np.float32(geometry[0, 0] * x + geometry[0, 1] * y)
    v = np.float32(geometry[1, 0] * x + geometry[1, 1] * y)
    w, one, turn = np.float32(geometry[2, 2] * z), np.float32(1), half_turn + half_turn
    for r in range(len(roots)):
        a, b, c = u - gates[0, r], v - gates[1, r], w - gates[2, r]
        a = a - turn if a > half_turn else a + turn if a < -half_turn else a
        square = a * (gates[3, r] * a + gates[6, r] * b + gates[7, r] * c) + b * (gates[4, r] * b + gates[8, r] * c)
        roots[r] = gates[9, r] / (one + abs(square + gates[5, r] * c * c))
    top = np.int32(_largest(roots)).view(np.float32)
    least, count = top * np.float32(CUTOFF ** (1 / 3)), 0
    for r in range(len(roots)):
        flags[r] = roots[r] >= least
    for word in range(len(words)):  # eight flags at a time, as most are unset
        if words[word]:
            for r in range(8 * word, 8 * word + 8):
                near[np.uint64(count)] = r
                count += flags[np.uint64(r)]
    total = np.float32(0)
    for j in range(count):
        claims[j] = max((roots[near[j]] / top) ** 3 - np.float32(CUTOFF), np.float32(0)) if top > 0 else one
        total += claims[j]
    for j in range(count):
        claims[j] /= total
    return count


@inlined
def _line_of_sight(
    position: FloatArray, geometry: FloatArray, sizes: IntArray, patterns: FloatArray, out: FloatArray
) -> None:
    """out[0] becomes the line of sight's soft label and out[1] the tilt, as outer products over the four axes."""
    x, y, z = position[0] - geometry[4, 0], position[1] - geometry[4, 1], position[2] - geometry[4, 2]
    scale, filled = 1 / (math.sqrt(x * x + y * y + z * z) + 1e-9), 1
    out[0, 0] = out[1, 0] = 1
    for axis in range(3, -1, -1):
        row, steps = geometry[5 + axis], sizes[axis] * STEPS_PER_BEAM
        step = math.floor(((row[0] * x + row[1] * y + row[2] * z) * scale + row[3]) * steps + 0.5) % steps
        for kind in range(2):
            values = out[kind]
            for beam in range(sizes[axis] - 1, 0, -1):
                factor, start = patterns[kind, axis, step, beam], np.uint64(beam * filled)
                for j in range(filled):
                    values[start + np.uint64(j)] = factor * values[j]
            for j in range(filled):
                values[j] *= patterns[kind, axis, step, 0]
        filled *= sizes[axis]


@inlined
def _add(total: FloatArray, factor: Any, table: FloatArray, row: Any) -> None:
    for index in range(len(total)):
        total[index] += factor * table[np.uint64(row), index]


@jit
def predict_rows(
    positions: FloatArray,
    geometry: FloatArray,
    gates: FloatArray,
    tables: FloatArray,
    sight_shares: FloatArray,
    background: FloatArray,
    sizes: IntArray,
    patterns: FloatArray,
    values: FloatArray,
    lists: IntArray,
) -> None:
    """Fill `lists`, and `values` with their gains; or, if the lists have no length, `values` with all scores."""
    rank, pairs = tables.shape
    claims, near, words = np.empty(rank, np.float32), np.empty(rank + 1, np.int32), np.zeros(rank // 8 + 1, np.uint64)
    scratch = np.empty(rank, np.float32), words.view(np.uint8), words
    work = np.zeros((4, pairs), np.float32)
    sight, tilt, unserved, score = work[0], work[1], work[2], work[3]
    for i in range(len(positions)):
        count = _gate(positions[i], geometry, gates, scratch, near, claims)
        if sizes[0] * sizes[1] * sizes[2] * sizes[3] > 1:
            _line_of_sight(positions[i], geometry, sizes, patterns, work)
        else:
            tilt[:] = 1
        sight_claim = np.float32(0)
        for pair in range(pairs):
            unserved[pair] = background[pair]
        for j in range(count):
            _add(unserved, claims[j], tables, near[j])
            sight_claim += claims[j] * sight_shares[near[j]]
        for place in range(max(lists.shape[1], 1)):
            for pair in range(pairs):  # a listed pair's tilt is negative
                score[pair] = (
                    max(unserved[pair] * tilt[pair] + sight_claim * sight[pair], np.float32(1e-12))
                    if tilt[pair] >= 0
                    else np.float32(0)
                )
            if lists.shape[1] == 0:
                values[i] = score
                break
            best = _first_with(score, _largest(score))
            lists[i, place], tilt[best] = best, -1
            if values.shape[1]:
                values[i, place] = score[best]
            if place + 1 == lists.shape[1]:
                break
            sight_claim *= np.float32(1) - np.float32(SERVED) * sight[best]
            for j in range(count):
                settled = claims[j] * np.float32(SERVED) * tables[near[j], best]
                if settled > np.float32(NEGLIGIBLE_CLAIM):
                    claims[j] -= settled
                    _add(unserved, -settled, tables, near[j])


@jit
def slide_rows(
    relative: FloatArray, shifts: FloatArray, favour: FloatArray, rx_beams: int, values: FloatArray, lists: IntArray
) -> None:
    pairs = len(favour)
    score = np.empty(pairs, np.float32)
    for i in range(len(relative)):
        start, part = pairs - int(shifts[i]) * rx_beams, np.float32(shifts[i] % 1)
        upper, lower = relative[i, start:], relative[i, start - rx_beams :]
        for pair in range(pairs):
            score[pair] = (upper[pair] + part * (lower[pair] - upper[pair])) * favour[pair]
        if lists.shape[1] == 0:
            values[i] = score
        for place in range(lists.shape[1]):
            lists[i, place] = best = _first_with(score, _largest(score))
            if values.shape[1]:
                values[i, place] = score[best]
            score[best] = -1
