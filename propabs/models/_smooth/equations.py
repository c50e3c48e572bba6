"""The model's equations in plain array code, numbered as in `docs/smooth.md`. Tests hold `kernels` to them.

`xp` is NumPy, or TensorFlow's version of it: the SavedModel export is made of these functions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.trend import Trend


class Gates(NamedTuple):
    """The regions' Student-t densities in a frame. The last axis runs over the regions.

    Attributes:
        centre: Shape (3, rank).
        whitening: Lower triangular, shape (3, 3, rank). It turns an offset from the centre into the density's units.
        peak: The cube root of the weighted density at the centre, in any unit; shape (rank,).
    """

    centre: FloatArray
    whitening: FloatArray
    peak: FloatArray


class Model(NamedTuple):
    """All that a score depends on. A table has a column for each pair, then one for each offset from the trend.

    Attributes:
        tables: Each region's mean label, shape (rank, columns).
        background: Added everywhere, shape (columns,).
        favour: A factor for each pair, shape (pairs,).
        served: How much of a region's claim on the list a pair with label 1 settles.
    """

    frame: Frame
    gates: Gates
    trend: Trend
    tables: FloatArray
    background: FloatArray
    favour: FloatArray
    served: float


class Statistics(NamedTuple):
    """Sums over samples, for each region. `Regions` explains them; `moment` is the discounted sum of offsets."""

    mass: FloatArray
    pull: FloatArray
    moment: FloatArray
    scatter: FloatArray
    table: FloatArray


def nearness(frame: Frame, gates: Gates, points: Any, xp: Any = np) -> Any:
    """1 at a region's centre, and falling as the squared distance; shape (n, rank)."""
    offsets = frame.wrapped(points[:, None, :] - gates.centre.T.astype(float), xp)
    whitened = xp.einsum("ijr,nrj->nri", gates.whitening.astype(float), offsets)
    return 1 / (1 + xp.sum(whitened * whitened, axis=2))


def shares(frame: Frame, gates: Gates, positions: Any, xp: Any = np) -> Any:
    """Equation 3. Each region's share of each position, shape (n, rank)."""
    roots = nearness(frame, gates, frame.coordinates(positions, xp), xp) * gates.peak.astype(float)
    density = xp.maximum((roots / xp.max(roots, axis=1, keepdims=True)) ** 3 - constants.CUTOFF, 0.0)
    return density / xp.sum(density, axis=1, keepdims=True)


def half_axes(frame: Frame, gates: Gates) -> FloatArray:
    """Two conjugate half-axes (x, y) [m] of each region, shape (rank, 2, 2).

    On their ellipse the nearness is 1/2, and it holds 3/4 of the region's density. A polar frame is taken as linear
    around each centre.
    """
    on_plan = gates.whitening[:, :2].astype(float)
    precisions, directions = np.linalg.eigh(np.einsum("ijr,ikr->rjk", on_plan, on_plan))
    steps = directions / np.sqrt(precisions)[:, None]
    centres, small = gates.centre[:2].T.astype(float), 1e-3
    moved = [frame.places(centres + small * steps[..., axis]) for axis in range(2)]
    return (np.stack(moved, axis=1) - frame.places(centres)[:, None]) / small


def statistics(
    frame: Frame,
    gates: Gates,
    tables: FloatArray,
    points: FloatArray,
    columns: IntArray,
    labels: FloatArray,
    trust: Any,
) -> Statistics:
    """Equation 4. The E step: a sample belongs to the regions that are near it and have labels like its own."""
    near, lead = nearness(frame, gates, points), slice(constants.LEADING_ENTRIES)
    likeness = np.einsum("nj,rnj->nr", labels[:, lead], tables[:, columns[:, lead]]) / labels.sum(axis=1)[:, None]
    joint = (gates.peak * near) ** 3 * (constants.MISFIT + likeness)
    belongs = joint / joint.sum(axis=1, keepdims=True)
    belongs = np.where(belongs > constants.NEGLIGIBLE, belongs, 0) * trust[:, None]
    pull = belongs * near * (1 + 2 / constants.DEGREES_OF_FREEDOM)
    offsets, table = frame.wrapped(points[:, None] - gates.centre.T), np.zeros(tables.shape[::-1])
    np.add.at(table, columns, labels[:, :, None] * belongs[:, None])
    moments = np.einsum("nr,nri->ri", pull, offsets), np.einsum("nr,nri,nrj->rij", pull, offsets, offsets)
    return Statistics(belongs.sum(axis=0), pull.sum(axis=0), *moments, table.T)


def scores_and_lists(model: Model, positions: Any, k: int, xp: Any = np) -> tuple[Any, Any, Any]:
    """Equations 5 and 6. Each pair's expected label, the greedy lists, and what each of their entries adds."""
    trend, pairs = model.trend, np.arange(len(model.favour), dtype=float)
    tables, background = (
        np.pad(np.atleast_2d(each), ((0, 0), (0, 1))).astype(float) for each in (model.tables, model.background)
    )
    (anchors, fraction), width = trend.anchors(positions, xp), trend.width // trend.stations

    def label(read: Callable[[Any], Any], pair: Any) -> Any:
        """A table's label for `pair`: its own column, and its offset from the trend. The last column is empty."""
        total = read(xp.asarray(pair, dtype=np.int64))
        for station in range(trend.stations):
            lower = pair - anchors[:, station : station + 1]
            for offset, weight in ((lower, 1 - fraction), (lower - float(trend.sizes[1]), fraction)):
                offset = xp.where((offset >= 0) & (offset < width), offset + station * width, float(trend.width))
                total = total + weight * read(xp.asarray(len(pairs) + offset, dtype=np.int64))
        return total

    def score(claims: Any) -> Any:
        mixed = claims @ tables + background
        found = label(lambda columns: xp.take_along_axis(mixed, columns, axis=1), pairs + 0 * fraction)
        return found * model.favour.astype(float)

    claims = shares(model.frame, model.gates, positions, xp)
    scores, unlisted, lists, gains = score(claims), 1.0, [], []
    for _ in range(k):
        remaining = score(claims) * unlisted
        lists.append(xp.argmax(remaining, axis=1))
        gains.append(xp.max(remaining, axis=1))
        best = xp.asarray(lists[-1], dtype=float)[:, None]
        unlisted = xp.where(xp.equal(best, pairs), 0.0, unlisted)
        served = label(lambda columns: xp.take(tables.T, columns[:, 0], axis=0), best)
        settled = claims * model.served * xp.minimum(served, 1.0)
        claims = claims - xp.where(settled > constants.NEGLIGIBLE_CLAIM, settled, 0.0)
    return scores, xp.stack(lists, axis=1), xp.stack(gains, axis=1)


def probabilities(scores: Any, temper: float, spread: float, xp: Any = np) -> Any:
    """Equation 7. Scores to the power `temper`, normalised, with the share `spread` given evenly to all pairs."""
    powered = xp.asarray((scores / xp.max(scores, axis=1, keepdims=True)) ** temper, dtype=float)
    powered = powered / xp.sum(powered, axis=1, keepdims=True)
    return (1 - spread) * powered + spread * xp.mean(powered, axis=1, keepdims=True)
