"""Where a model was fitted, and the warning for positions far from there."""

import inspect
import math
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from propabs._checks import check_integer, check_number
from propabs._errors import FarPositionWarning
from propabs._types import FloatArray

_SMALLEST_CELL_M = 50.0
_MOST_CELLS = 256  # they are kept in a model file's header
_NEAREST_M = 400.0  # neither a poor GPS fix nor the next street of a small site is far
_CELLS_OF_REACH = 4  # so that the grid's own coarseness never raises an alarm
_WIDEST_M = 5_000.0  # no mmWave cell reaches so far, however large the area or however wild a GPS fix in training
_ONE_SAMPLE_M = 10_000.0  # few samples say little of an area; this falls with the root of their number
_SPACINGS = 10  # along a line of samples, one gap in a thousand is so many times the median
_IS_CHECKED: ContextVar[bool] = ContextVar("is_checked", default=False)  # unlike a warnings filter, safe in threads


@dataclass(frozen=True, eq=False)
class Area:
    """The cells of a coarse grid that held training samples.

    Attributes:
        centres: [m], shape (cells, 2 or 3).
        cell_size: [m]
        samples: How many there were.
    """

    centres: FloatArray
    cell_size: float
    samples: int

    @classmethod
    def of(cls, positions: FloatArray, samples: int | None = None, cell_size: float = _SMALLEST_CELL_M) -> "Area":
        """`samples` is the number that the `positions` stand for, if that is not their own."""
        cells = _distinct(np.round(positions / cell_size))
        while len(cells) > _MOST_CELLS:
            cells, cell_size = _distinct(np.round(cells / 2)), 2 * cell_size
        return cls(cells * cell_size, cell_size, len(positions) if samples is None else samples)

    def with_more(self, positions: FloatArray) -> "Area":
        width = min(self.centres.shape[1], positions.shape[1])
        both = np.vstack([self.centres[:, :width], positions[:, :width]])
        return Area.of(both, self.samples + len(positions), self.cell_size)

    def stored(self) -> dict[str, Any]:
        return {"centres": self.centres.tolist(), "cell_size": self.cell_size, "samples": self.samples}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Area":
        centres = np.array(stored["centres"], float)
        check_number("cell_size", stored["cell_size"], above=0)
        check_integer("samples", stored["samples"], at_most=2**62)
        if centres.shape[1:] not in ((2,), (3,)) or not np.isfinite(centres).all():
            raise ValueError("its area holds no positions")
        return cls(centres, stored["cell_size"], stored["samples"])

    @cached_property
    def reach(self) -> float:
        """A position further than this from every cell is far [m]. For most sites it is the area's own width."""
        width = min(float(np.linalg.norm(np.ptp(self.centres, axis=0))), _WIDEST_M)
        spacing = 0.0
        if 2 * len(self.centres) > self.samples > 1 and len(self.centres) > 1:  # most samples stand alone
            spacing = float(np.median(KDTree(self.centres).query(self.centres, [2])[0]))
        least = max(_NEAREST_M, _CELLS_OF_REACH * self.cell_size)
        return max(width, least, _ONE_SAMPLE_M / math.sqrt(self.samples), _SPACINGS * spacing)

    @cached_property
    def _middle(self) -> list[float]:
        """The cell amid the others. Nearly all users are within reach of it, which is quick to see."""
        middle: list[float] = self.centres[np.abs(self.centres - np.median(self.centres, 0)).sum(1).argmin()].tolist()
        return middle

    def distances_if_far(self, positions: FloatArray) -> FloatArray:
        """To the area [m], shape (n,). It is 0 for a position that is near, or not known."""
        width = min(self.centres.shape[1], positions.shape[1])
        offsets, distances = positions[:, :width] - self._middle[:width], np.zeros(len(positions))
        squares = np.einsum("nd,nd->n", offsets, offsets)
        if len(rows := np.flatnonzero((squares > self.reach**2) & np.isfinite(squares))):
            distances[rows] = KDTree(self.centres[:, :width]).query(positions[rows, :width])[0]
        return np.where(distances > self.reach, distances, 0)

    def warn_if_far(self, positions: FloatArray) -> None:
        if len(positions) == 1:  # a live call has no microsecond to spare for NumPy
            point, middle = positions.tolist()[0], self._middle
            if math.dist(point[: len(middle)], middle[: len(point)]) <= self.reach:
                return
        if not _IS_CHECKED.get() and (distances := self.distances_if_far(positions)).any():
            warnings.warn(self.describe(distances), FarPositionWarning, stacklevel=_callers_level())

    def checked(self, positions: FloatArray) -> AbstractContextManager[None]:
        """Warn now, and not again for the calls inside the `with` block."""
        self.warn_if_far(positions)
        return already_checked()

    @staticmethod
    def describe(distances: FloatArray) -> str:
        """For the result of `distances_if_far`."""
        count, row = np.count_nonzero(distances), int(distances.argmax())
        which = f"{count:,} of {len(distances):,} positions {'is' if count == 1 else 'are'}"
        which, where = (which, f" (row {row})") if len(distances) > 1 else ("The position is", "")
        return (
            f"{which} far outside the area that the model was fitted on, by {'up to ' if count > 1 else ''}"
            f"{distances[row] / 1000:,.1f} km{where}, so the beams given there are guesses. Check for swapped "
            "latitude and longitude, for other units or another origin than in training, and for another site's model."
        )


@contextmanager
def already_checked(is_checked: bool = True) -> Iterator[None]:
    """Keeps the inner calls of a method quiet, once it has warned for them all."""
    token = _IS_CHECKED.set(is_checked or _IS_CHECKED.get())
    try:
        yield
    finally:
        _IS_CHECKED.reset(token)


def _distinct(rows: FloatArray) -> FloatArray:
    """As `np.unique` by rows, which is several times slower."""
    rows = rows[np.lexsort(rows.T)] + 0.0  # without -0
    return rows[np.append(True, (rows[1:] != rows[:-1]).any(axis=1))]


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside propabs."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("propabs."):
        frame, level = frame.f_back, level + 1
    return level
