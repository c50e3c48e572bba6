"""`equations`, compiled. Single precision and loops over contiguous rows let the compiler use SIMD."""

import math
from typing import NamedTuple

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import inlined, jit
from propabs.models._smooth import constants
from propabs.models._smooth.equations import Gates, Model, Statistics
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.trend import Trend


class Rules(NamedTuple):
    """The `constants` of the same names."""

    near_field_m: float
    cutoff: float
    misfit: float
    negligible: float
    negligible_claim: float
    leading_entries: int
    degrees_of_freedom: int

    @classmethod
    def current(cls) -> "Rules":
        return cls(*(getattr(constants, name.upper()) for name in cls._fields))


@inlined
def _largest(values: FloatArray) -> np.int32:
    """The bit pattern of the largest value. Those of floats above zero order like the floats, and that loop is SIMD."""
    bits = values.view(np.int32)
    best = np.int32(-(2**31))
    for index in range(len(bits)):
        best = max(best, bits[index])
    return best


@inlined
def _argmax(values: FloatArray) -> np.int32:
    bits, wanted = values.view(np.int32), np.int32(_largest(values))
    first = np.int32(len(bits) - 1)
    for index in range(len(bits)):
        first = min(first, np.int32(index) if bits[index] == wanted else np.int32(len(bits) - 1))
    return first


@inlined
def _add(total: FloatArray, factor: float, table: FloatArray, row: int) -> None:
    for index in range(len(total)):
        total[index] += factor * table[np.uint64(row), index]


@inlined
def _roots(frame: Frame, gates: Gates, u: float, v: float, w: float, roots: FloatArray) -> np.float32:
    """Write the cube root of each region's density at (u, v, w) to `roots`; return the largest."""
    centre, whitening, peak = gates.centre, gates.whitening, gates.peak
    half_turn = np.float32(math.pi if frame.polar else 1e30)
    turn, has_height = half_turn + half_turn, frame.axes[2, 2] != 0
    for r in range(len(roots)):
        a, b = np.float32(u) - centre[0, r], np.float32(v) - centre[1, r]
        a = a - turn if a > half_turn else a + turn if a < -half_turn else a
        first, second, third = whitening[0, 0, r] * a, whitening[1, 0, r] * a + whitening[1, 1, r] * b, np.float32(0)
        if has_height:
            c = np.float32(w) - centre[2, r]
            third = whitening[2, 0, r] * a + whitening[2, 1, r] * b + whitening[2, 2, r] * c
        roots[r] = peak[r] / (np.float32(1) + first * first + second * second + third * third)
    return np.int32(_largest(roots)).view(np.float32)


@jit
def add_statistics(
    frame: Frame,
    gates: Gates,
    by_column: FloatArray,
    points: FloatArray,
    columns: IntArray,
    labels: FloatArray,
    trust: FloatArray,
    rules: Rules,
    sums: Statistics,
) -> None:
    """Add `equations.statistics` to `sums`. `by_column` is the transpose of the tables."""
    rank = len(gates.peak)
    roots, joint, offset = np.empty(rank, np.float32), np.empty(rank, np.float32), np.empty(3)
    for i in range(len(points)):
        scale = np.float32(1) / max(
            _roots(frame, gates, points[i, 0], points[i, 1], points[i, 2], roots), np.float32(1e-37)
        )
        joint[:] = rules.misfit
        for j in range(min(rules.leading_entries, columns.shape[1])):
            _add(joint, labels[i, j] / labels[i].sum(), by_column, columns[i, j])
        total = np.float32(0)
        for r in range(rank):
            joint[r] *= (roots[r] * scale) * (roots[r] * scale) * (roots[r] * scale)
            total += joint[r]
        least = np.float32(rules.negligible) * total
        for r in range(rank):
            if joint[r] > least:
                belongs = trust[i] * joint[r] / total
                pull = belongs * roots[r] / gates.peak[r] * (1 + 2 / rules.degrees_of_freedom)
                sums.mass[r] += belongs
                sums.pull[r] += pull
                for j in range(columns.shape[1]):
                    sums.table[r, columns[i, j]] += belongs * labels[i, j]
                for m in range(3):
                    offset[m] = points[i, m] - gates.centre[m, r]
                if frame.polar:
                    offset[0] -= 2 * math.pi * np.floor(offset[0] / (2 * math.pi) + 0.5)
                for m in range(3):
                    sums.moment[r, m] += pull * offset[m]
                    for n in range(3):
                        sums.scatter[r, m, n] += pull * offset[m] * offset[n]


@inlined
def _coordinates(frame: Frame, position: FloatArray, near_field_m: float) -> tuple[float, float, float]:
    x, y, z = position[0] - frame.origin[0], position[1] - frame.origin[1], position[2] - frame.origin[2]
    if frame.polar:
        x, y = math.atan2(y, x), math.log(math.sqrt(x * x + y * y) + near_field_m)
    axes = frame.axes
    return axes[0, 0] * x + axes[0, 1] * y, axes[1, 0] * x + axes[1, 1] * y, axes[2, 2] * z


@inlined
def _anchor(trend: Trend, station: int, position: FloatArray) -> tuple[int, np.float32]:
    mast, axes = 3 * station, len(trend.sizes) // (len(trend.mast) // 3)
    x, y, z = position[0] - trend.mast[mast], position[1] - trend.mast[mast + 1], position[2] - trend.mast[mast + 2]
    slopes = trend.slopes
    if trend.reach:
        azimuth = (math.atan2(y, x) - trend.heading + math.pi) % (2 * math.pi) - math.pi
        beam = min(max(slopes[0, 0] * azimuth + slopes[0, 1], 0.0), trend.sizes[0] - 1.0)
        return (int(beam) - trend.reach) * trend.sizes[1], np.float32(beam - int(beam))
    distance, anchor = math.sqrt(x * x + y * y + z * z) + 1e-9, station
    for axis in range(station * axes, (station + 1) * axes):
        beam = (slopes[axis, 0] * x + slopes[axis, 1] * y + slopes[axis, 2] * z) / distance + slopes[axis, 3]
        anchor = anchor * trend.sizes[axis] + math.floor(beam + 0.5) % trend.sizes[axis]
    return anchor, np.float32(0)


@inlined
def _claims(
    roots: FloatArray, top: np.float32, cutoff: float, words: IntArray, near: IntArray, claims: FloatArray
) -> int:
    """Write the regions above the cutoff to `near` and their shares to `claims`; return their number."""
    least, count, flags = top * np.float32(cutoff ** (1 / 3)), 0, words.view(np.uint8)
    for r in range(len(roots)):
        flags[r] = roots[r] >= least
    for word in range(len(words)):  # eight flags at a time, as most are unset
        if words[word]:
            for r in range(8 * word, 8 * word + 8):
                near[np.uint64(count)] = r
                count += flags[np.uint64(r)]
    total = np.float32(0)
    for j in range(count):
        claims[j] = max((roots[near[j]] / top) ** 3 - np.float32(cutoff), np.float32(0)) if top > 0 else np.float32(1)
        total += claims[j]
    for j in range(count):
        claims[j] /= total
    return count


@jit
def fill_lists(model: Model, rules: Rules, positions: FloatArray, values: FloatArray, lists: IntArray) -> None:
    """Fill `lists`, and `values` with their gains; or, for lists of no length, `values` with the scores."""
    tables, background, trend, pairs = model.tables, model.background, model.trend, len(model.favour)
    rank, step, zero, one = len(tables), trend.sizes[1], np.float32(0), np.float32(1)
    anchors, fraction = np.empty(len(trend.mast) // 3, np.int64), zero
    width = trend.width // len(anchors)
    served, negligible = np.float32(model.served), np.float32(rules.negligible_claim)
    roots, claims, near = np.empty(rank, np.float32), np.empty(rank, np.float32), np.empty(rank + 1, np.uint32)
    words, mixed = np.zeros(rank // 8 + 1, np.uint64), np.empty(len(background), np.float32)
    score, favour = np.empty(pairs, np.float32), model.favour.copy()
    for i in range(len(positions)):
        u, v, w = _coordinates(model.frame, positions[i], rules.near_field_m)
        count = _claims(roots, _roots(model.frame, model.gates, u, v, w, roots), rules.cutoff, words, near, claims)
        for station in range(len(anchors)):
            anchors[station], fraction = _anchor(trend, station, positions[i])
        for column in range(len(mixed)):
            mixed[column] = background[column]
        for j in range(count):
            _add(mixed, claims[j], tables, near[j])
        for place in range(max(lists.shape[1], 1)):
            for pair in range(pairs):
                score[pair] = max(mixed[pair], np.float32(1e-12)) * favour[pair]
            for station in range(len(anchors)):
                anchor, first = anchors[station], pairs + station * width
                for offset in range(max(-anchor, 0), min(width, pairs - anchor)):
                    target, source = np.uint64(anchor + offset), np.uint64(first + offset)
                    score[target] += (one - fraction) * max(mixed[source], zero) * favour[target]
                for offset in range(max(-anchor - step, 0), min(width, pairs - anchor - step) if fraction else 0):
                    target, source = np.uint64(anchor + step + offset), np.uint64(first + offset)
                    score[target] += fraction * max(mixed[source], zero) * favour[target]
            if lists.shape[1] == 0:
                values[i] = score
                break
            lists[i, place] = best = _argmax(score)
            if values.shape[1]:
                values[i, place] = score[best]
            if place + 1 == lists.shape[1]:
                break
            favour[best] = 0
            station = int(best) * len(anchors) // pairs
            first, lower, upper = pairs + station * width, best - anchors[station], best - anchors[station] - step
            for j in range(count if served else 0):
                label = tables[near[j], np.uint64(best)]
                if 0 <= lower < width:
                    label += (one - fraction) * tables[near[j], first + lower]
                if 0 <= upper < width:
                    label += fraction * tables[near[j], first + upper]
                settled = claims[j] * served * min(label, one)
                if settled > negligible:
                    claims[j] -= settled
                    _add(mixed, -settled, tables, near[j])
        for place in range(lists.shape[1]):
            favour[lists[i, place]] = model.favour[lists[i, place]]
