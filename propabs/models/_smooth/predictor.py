"""Stage 6. From regions to scores and lists."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba import typeof

from propabs._types import FloatArray, IntArray
from propabs.models._smooth import equations
from propabs.models._smooth.equations import Model
from propabs.models._smooth.kernels import Rules, fill_lists

_ROWS_PER_THREAD = 20_000  # some 50 ms of work, which is worth a thread


class Predictor:
    """Positions have the shape (n, 3)."""

    def __init__(self, model: Model) -> None:
        self.model, self._rules = model, Rules.current()
        # Numba would look up the model's types at every call, which takes longer than one user's list.
        arrays = np.empty((0, 3)), np.empty((0, 0), np.float32), np.empty((0, 0), np.int64)
        self._kernel = fill_lists.compile(tuple(map(typeof, (model, self._rules, *arrays))))  # type: ignore[attr-defined]

    def __reduce__(self) -> tuple[Any, ...]:
        return Predictor, (self.model,)

    def _fill(self, positions: FloatArray, values: FloatArray, lists: IntArray) -> None:
        self._kernel(self.model, self._rules, np.ascontiguousarray(positions, float), values, lists)

    def scores(self, positions: FloatArray) -> FloatArray:
        """Each pair's expected label, shape (n, pairs)."""
        scores = np.empty((len(positions), len(self.model.favour)), np.float32)
        self._fill(positions, scores, np.empty((len(positions), 0), np.int64))
        return scores

    def lists(self, positions: FloatArray, k: int, with_gains: bool) -> tuple[IntArray, FloatArray]:
        """Greedy lists, and if asked what each entry adds to those before it."""
        lists, gains = np.empty((len(positions), k), np.int64), np.empty((len(positions), k * with_gains), np.float32)
        if len(positions) <= _ROWS_PER_THREAD:
            self._fill(positions, gains, lists)
            return lists, gains

        def fill(start: int) -> None:
            rows = slice(start, start + _ROWS_PER_THREAD)
            self._fill(positions[rows], gains[rows], lists[rows])

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(fill, range(0, len(positions), _ROWS_PER_THREAD)))
        return lists, gains

    def plain(self, positions: Any, k: int, xp: Any) -> tuple[Any, Any, Any]:
        """The scores, lists and gains as operations of the array library `xp`."""
        return equations.scores_and_lists(self.model, positions, k, xp)
