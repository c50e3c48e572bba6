"""From components to scores and lists."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.kernels import CUTOFF, predict_rows
from propabs.models._smooth.mixture import Mixture
from propabs.models._smooth.sight import STEPS_PER_BEAM, Sight

BACKGROUND = 0.01  # the weight of the overall table, which orders what the near components leave out
TILT_FLOOR = 0.03
_ROWS_PER_THREAD = 20_000


@dataclass(frozen=True)
class Blend:
    """What validation chooses.

    Attributes:
        width: The gates' Student-t scale, relative to the components' own.
        sight: The share of the line of sight's part that its formula takes over from the tables: 0 or 1.
        tilt: The exponent with which beams near the line of sight's transmit beam are favoured.
        temper: Probabilities are scores to this power...
        spread: ...normalised, with this share spread evenly.
    """

    width: float = 3.0
    sight: float = 0.0
    tilt: float = 0.0
    temper: float = 1.0
    spread: float = 0.05


class Predictor:
    """The arrays that the compiled kernel reads, derived from the statistics."""

    def __init__(
        self,
        mixture: Mixture,
        frame: Frame,
        sight: Sight | None,
        station: FloatArray | None,
        sharpness: float,
        blend: Blend,
    ) -> None:
        self.frame, self.blend = frame, blend
        gates = mixture.gates(frame)
        frame.wrapped(gates.T)
        gates[3:9] /= blend.width
        gates[9] = np.exp(np.maximum(gates[9] - gates[9].max(), -60) / 3)
        self.gates = gates.astype(np.float32)
        per_sample = (1 / mixture.mass[:, None]).astype(np.float32)
        self.tables = np.maximum(mixture.table - np.float32(blend.sight) * mixture.sight_table, 0) * per_sample
        self.sight_shares = (blend.sight * mixture.sight_mass / mixture.mass).astype(np.float32)
        overall = mixture.table.sum(axis=0) / mixture.mass.sum()
        self.background = (BACKGROUND * overall + 1e-7).astype(np.float32)
        self.sizes = np.ones(4, np.int64) if sight is None or not (blend.sight or blend.tilt) else sight.sizes
        self.patterns = np.zeros((2, 4, self.sizes.max() * STEPS_PER_BEAM, self.sizes.max()), np.float32)
        geometry = np.zeros((9, 4))  # rows: the axes (3), the origin and if polar, the base station, the steering (4)
        geometry[:3, :3], geometry[3, :3], geometry[3, 3] = frame.axes, frame.origin, frame.polar
        if sight is not None and station is not None and self.sizes.max() > 1:
            geometry[4, :3], geometry[5:] = station, sight.steering
            for axis, pattern in enumerate(sight.patterns()):
                favour = (pattern + TILT_FLOOR) ** (blend.tilt * (axis < 2))
                shaped = np.stack([pattern**sharpness, favour / favour.max() ** 0.5 / favour.mean() ** 0.5])
                self.patterns[:, axis, : len(pattern), : pattern.shape[1]] = np.where(shaped > 1e-7, shaped, 0)
        self.geometry, self.num_pairs = geometry, len(overall)
        self._arrays = geometry, self.gates, self.tables, self.sight_shares, self.background, self.sizes, self.patterns

    def scores(self, positions: FloatArray) -> FloatArray:
        """Each pair's expected soft label, shape (n, pairs)."""
        scores = np.empty((len(positions), self.num_pairs), np.float32)
        self._fill(positions, scores, np.empty((len(positions), 0), np.int64))
        return scores

    def probabilities(self, positions: FloatArray) -> FloatArray:
        return calibrated(self.scores(positions), self.blend.temper, self.blend.spread)

    def lists(self, positions: FloatArray, k: int, with_gains: bool) -> tuple[IntArray, FloatArray]:
        """Greedy lists, and if asked what each entry adds to those before it."""
        lists, gains = np.empty((len(positions), k), np.int64), np.empty((len(positions), k * with_gains), np.float32)
        if len(positions) <= _ROWS_PER_THREAD:
            self._fill(positions, gains, lists)
            return lists, gains
        parts = [slice(start, start + _ROWS_PER_THREAD) for start in range(0, len(positions), _ROWS_PER_THREAD)]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda rows: self._fill(positions[rows], gains[rows], lists[rows]), parts))
        return lists, gains

    def _fill(self, positions: FloatArray, values: FloatArray, lists: IntArray) -> None:
        predict_rows(positions, *self._arrays, values, lists)

    def membership(self, positions: FloatArray) -> FloatArray:
        """P(component | position), shape (n, rank)."""
        offsets = self.frame.wrapped(self.frame.coordinates(positions)[:, :, None] - self.gates[:3])
        square = (offsets[:, [0, 1, 2, 0, 0, 1]] * offsets[:, [0, 1, 2, 1, 2, 2]] * self.gates[3:9]).sum(axis=1)
        gates = (self.gates[9] / (1 + square)) ** 3
        gates = np.maximum(gates / gates.max(axis=1, keepdims=True) - CUTOFF, 0)
        return gates / gates.sum(axis=1, keepdims=True)


def calibrated(scores: FloatArray, temper: float, spread: float) -> FloatArray:
    powered = ((scores / scores.max(axis=1, keepdims=True)) ** np.float32(temper)).astype(np.float64)
    return (1 - spread) * powered / powered.sum(axis=1, keepdims=True) + spread / scores.shape[1]
