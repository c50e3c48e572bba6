"""Stage 2. How alike two pairs' powers are, learned from the probes: a codebook's size does not tell its shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._online import constants


@dataclass(frozen=True)
class Layout:
    """One end's beams: a grid of `columns` columns or, with one column, a line. `reach` is in beams."""

    count: int
    columns: int = 1
    reach: float = 1.0

    def correlation(self, one: IntArray, other: IntArray) -> FloatArray:
        """A planar array's pattern is a product, so in dB its rows and columns add."""
        rows = _by_offset(self.count // self.columns, self.reach)[one // self.columns - other // self.columns]
        if self.columns == 1:
            return rows
        columns = _by_offset(self.columns, self.reach)[one % self.columns - other % self.columns]
        return (rows + columns + rows * columns) / 3


@dataclass(frozen=True)
class BeamKernel:
    """The correlation between two pairs' powers in dB, and their standard deviation around a user's mean [dB]."""

    tx: Layout
    rx: Layout
    spread_db: float = constants.SPREAD_DB

    @classmethod
    def before_any_probe(cls, num_beams: tuple[int, int]) -> "BeamKernel":
        tx, rx = (Layout(count, reach=constants.LINE_REACHES[0]) for count in num_beams)
        return cls(tx, rx)

    def __call__(self, rows: IntArray, columns: IntArray) -> FloatArray:
        """Shape (..., rows, columns). A pair's gain is a product of the two ends', so in dB they mostly add."""
        (row_tx, row_rx), (tx, rx) = (
            np.divmod(pairs, self.rx.count) for pairs in (rows[..., None], columns[..., None, :])
        )
        return self._of_both_ends(self.tx.correlation(row_tx, tx), self.rx.correlation(row_rx, rx))

    def to_all(self, pairs: IntArray) -> FloatArray:
        """The same with every pair as a column, from one row for each end."""
        tx, rx = np.divmod(pairs[:, None, None], self.rx.count)
        at_tx = self.tx.correlation(tx, np.arange(self.tx.count)[:, None])
        return self._of_both_ends(at_tx, self.rx.correlation(rx, np.arange(self.rx.count))).reshape(len(pairs), -1)

    def _of_both_ends(self, at_tx: FloatArray, at_rx: FloatArray) -> FloatArray:
        tx, rx, both = constants.END_SHARES
        return at_tx if self.rx.count == 1 else at_tx * (tx + both * at_rx) + rx * at_rx

    def fitted(self, probes: Sequence[tuple[IntArray, FloatArray]]) -> "BeamKernel":
        """The layouts and the spread under which each user's own probes (pairs, dB) are likeliest."""
        length = int(np.median([len(pairs) for pairs, _ in probes]))
        if length < 2:
            return self
        enough = [user for user in probes if len(user[0]) >= length]
        pairs, level = np.array([user[0][:length] for user in enough]), np.array([user[1][:length] for user in enough])
        level, best = level - level.mean(axis=1, keepdims=True), self
        for end in ("tx", "rx"):
            layouts = _layouts(getattr(self, end).count)
            rivals = [replace(best, tx=layout) if end == "tx" else replace(best, rx=layout) for layout in layouts]
            best = max((rival.scored(pairs, level) for rival in rivals), key=lambda scored: scored[0])[1]
        return best

    def scored(self, pairs: IntArray, level: FloatArray) -> tuple[float, "BeamKernel"]:
        """The Gaussian log-likelihood at the best spread, and the kernel with that spread."""
        covariance = self(pairs, pairs) + constants.NOISE * np.eye(pairs.shape[1]) + constants.UNKNOWN_LEVEL
        free = level.size - len(level)
        variance = (level * np.linalg.solve(covariance, level[..., None])[..., 0]).sum() / free + constants.TINY
        likelihood = -(free * np.log(variance) + np.linalg.slogdet(covariance)[1].sum()) / 2
        return likelihood, replace(self, spread_db=float(np.sqrt(variance)))


def _layouts(count: int) -> list[Layout]:
    grids = [Layout(count, columns) for columns in range(2, count // 2 + 1) if count % columns == 0]
    return [*(Layout(count, reach=reach) for reach in constants.LINE_REACHES), *grids]


@cache
def _by_offset(size: int, reach: float) -> FloatArray:
    """The correlation of beams that lie 0, 1, ... apart on an axis. DFT beams wrap around."""
    return np.exp(-np.sin(np.pi * np.arange(size) / size) * size / np.pi / reach)
