"""Stage 3. The beam follows the direction from the mast.

Along each axis of a codebook, the beam that points at a user is linear in that user's direction. One robust regression
finds the slopes, so no array's shape or mounting need be known. The regions then store the pairs near that beam as
offsets from it, and so can serve users whose own beam they have never seen.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from propabs._records import Beams
from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.labels import Labelling, Sweeps


class Trend(NamedTuple):
    """The pair that points at a user.

    A *grid* of DFT beams wraps around, and gives one exact pair: the line of sight. A *fan* is a line of transmit
    beams that ends at its edges, and users scatter about it. Several stations have a grid each: their `mast`,
    `sizes` and `slopes` follow each other, and each has one offset.

    Attributes:
        mast: (x, y, z) [m]
        sizes: The beams along each axis; a pair's index counts through them. A fan has two axes: transmit, receive.
        slopes: The beam along each axis is `slopes @ (direction, 1)`. A grid's direction is a unit vector, so the
            shape is (4, 4). A fan's is the azimuth, and the shape is (1, 2).
        heading: Where a fan's azimuth is 0 [rad].
        reach: How many transmit beams on either side count as offsets; 0 for a grid.
        width: The number of offsets; 0 where there is no trend.
    """

    mast: FloatArray
    sizes: IntArray
    slopes: FloatArray
    heading: float
    reach: int
    width: int

    @classmethod
    def none(cls, beams: Beams) -> "Trend":
        return cls(np.zeros(3), np.array(beams.shape), np.zeros((2, 4)), 0.0, 0, 0)

    @property
    def stations(self) -> int:
        return len(self.mast) // 3

    @property
    def is_one_grid(self) -> bool:
        return bool(self.width and not self.reach and self.stations == 1)

    @property
    def pairs(self) -> int:
        return int(self.sizes.reshape(self.stations, -1).prod(axis=1).sum())

    def azimuths(self, positions: FloatArray) -> FloatArray:
        """A fan's angles from its `heading` [rad], with a 1 appended; shape (n, 2)."""
        return np.asarray(_azimuths(self.mast, self.heading, positions))

    def anchors(self, positions: Any, xp: Any = np) -> tuple[Any, Any]:
        """Equation 2. Each station's pair at offset 0, shape (n, stations); and how far a fan has moved on from it."""
        if self.reach:
            beam = xp.clip(_azimuths(self.mast, self.heading, positions, xp) @ self.slopes.T, 0.0, self.sizes[0] - 1.0)
            return (xp.floor(beam) - self.reach) * float(self.sizes[1]), beam - xp.floor(beam)
        grids, anchors = (np.split(each, self.stations) for each in (self.mast, self.sizes, self.slopes)), []
        for station, (mast, sizes, slopes) in enumerate(zip(*grids, strict=True)):
            beams = xp.floor(_directions(mast, positions, xp) @ slopes.T + 0.5) % sizes.astype(float)
            anchors.append(xp.sum(beams * (sizes.prod() / sizes.cumprod()), axis=1) + float(station * sizes.prod()))
        return xp.stack(anchors, axis=1), 0 * anchors[0][:, None]

    def columns(self, sweeps: Sweeps) -> IntArray:
        """Where a region's table holds each kept pair: at its offset, after all pairs, or else at its own index."""
        anchors, fraction = self.anchors(sweeps.positions)
        station, width = sweeps.pairs // (self.pairs // self.stations), self.width // self.stations
        offset = sweeps.pairs - np.take_along_axis(anchors, station, axis=1) - np.round(fraction) * self.sizes[1]
        is_offset = (offset >= 0) & (offset < width)
        return np.where(is_offset, self.pairs + station * width + offset, sweeps.pairs).astype(np.int32)


class _Fit(NamedTuple):
    """The regression of one end's beams."""

    slopes: FloatArray
    misses: FloatArray  # [beams], shape (n, axes)
    inliers: FloatArray  # from 0 to 1, shape (n,)


def fit_grid(sweeps: Sweeps, labelling: Labelling, mast: FloatArray, beams: Beams) -> Trend:
    """Each station's grid, from the users that it serves best."""
    masts, grids = mast.reshape(-1, 3), []
    own = Beams(beams.tx // len(masts), beams.rx)
    stations, pairs = np.divmod(sweeps.pairs, own.pairs)
    within = replace(sweeps, pairs=pairs, levels=sweeps.levels * (stations == stations[:, :1]))
    for station, place in enumerate(masts):
        served = within[stations[:, 0] == station]
        unused = np.array([own.tx, 1, own.rx, 1]), np.zeros((4, 4))
        grids.append(_station_grid(served, labelling, place, own) if len(served) else unused)
    sizes, slopes = map(np.concatenate, zip(*grids, strict=True))
    return Trend(mast, sizes, slopes, 0.0, 0, len(masts))


def _station_grid(sweeps: Sweeps, labelling: Labelling, mast: FloatArray, beams: Beams) -> tuple[IntArray, FloatArray]:
    """At each end, the sizes and slopes of the grid that names the best beam most often."""
    sweeps = sweeps[-constants.TREND_SAMPLES :]
    directions, weight = _directions(mast, sweeps.positions), labelling.trust(sweeps)
    ends, sizes, slopes = np.divmod(sweeps.pairs, beams.rx), list[int](), list[FloatArray]()
    for count, own, other in zip(beams.shape, ends, ends[::-1], strict=True):
        amplitudes, fits = np.sqrt(sweeps.levels) * (other == other[:, :1]), []
        for shape in [(rows, count // rows) for rows in range(min(2, count), count + 1) if count % rows == 0]:
            places = np.stack(np.unravel_index(own, shape), axis=-1)
            for centred in (True, False):
                start = _periodogram(directions, weight, places[:, 0], shape, centred)
                fit = _regress(directions[:, : 4 - centred], weight, places, amplitudes, start, shape, wraps=True)
                hits = weight @ (np.abs(fit.misses) < 0.5).all(axis=1)
                fits.append((hits * constants.CENTRED_BONUS**centred, shape, fit))
        _, shape, fit = max(fits, key=lambda scored: scored[0])
        sizes, slopes = [*sizes, *shape], [*slopes, *fit.slopes]
        weight = weight * fit.inliers  # the receive end learns from the users that are in sight
    return np.array(sizes), np.array(slopes)


def fit_fan(
    sweeps: Sweeps, labelling: Labelling, mast: FloatArray | None, beams: Beams, is_sure: bool = False
) -> Trend | None:
    """None where the transmit beams do not follow one, unless it `is_sure` that they do.

    For an unknown mast, a place beside the road stands in.
    """
    sweeps = sweeps[-constants.TREND_SAMPLES :]
    places, weight, fits = (sweeps.pairs // beams.rx)[:, :1, None], labelling.trust(sweeps), []
    for origin in _beside_road(sweeps.positions) if mast is None else [mast]:
        east, north, _ = np.median(sweeps.positions, axis=0) - origin
        heading = float(np.arctan2(north, east))
        directions, start = _azimuths(origin, heading, sweeps.positions), np.zeros((1, 2))
        fit = _regress(directions, weight, places, np.zeros((len(places), 1)), start, (beams.tx,), wraps=False)
        fits.append((float(np.abs(fit.misses).mean()), origin, heading, fit))
    _, origin, heading, fit = min(fits, key=lambda scored: scored[0])
    miss = np.median(np.abs(fit.misses))
    least_spread = len(places) <= 2 * constants.FOLDS  # so few samples may share one beam by chance
    if not is_sure and miss >= constants.FAN_MISS * max(
        np.median(np.abs(places - np.median(places))), float(least_spread)
    ):
        return None
    reach = int(min(constants.FAN_REACH * (miss + 0.5), beams.tx))
    return Trend(origin, np.array(beams.shape), fit.slopes, heading, reach, (2 * reach + 1) * beams.rx)


def _directions(mast: FloatArray, positions: Any, xp: Any = np) -> Any:
    """Unit vectors with a 1 appended, shape (n, 4)."""
    offsets = positions - mast
    distance = xp.sqrt(xp.sum(offsets * offsets, axis=1, keepdims=True)) + 1e-9
    return xp.concatenate([offsets, distance], axis=1) / distance


def _azimuths(mast: FloatArray, heading: float, positions: Any, xp: Any = np) -> Any:
    """Angles from `heading` [rad] with a 1 appended, shape (n, 2)."""
    x, y, cos, sin = positions[:, 0] - mast[0], positions[:, 1] - mast[1], np.cos(heading), np.sin(heading)
    return xp.stack([xp.arctan2(y * cos - x * sin, x * cos + y * sin), 1 + 0 * x], axis=1)


def _beside_road(positions: FloatArray) -> list[FloatArray]:
    """Places on either side of the road's middle, at distances like its length."""
    road = Frame.along_road(positions)
    along, across = np.linalg.norm(road.axes[:2], axis=1)
    return [
        road.origin + side * road.axes[1] / across / along
        for side in np.outer((-1, 1), np.geomspace(0.7, 6, 7)).ravel()
    ]


def _periodogram(
    directions: FloatArray, weight: FloatArray, best: IntArray, shape: tuple[int, ...], centred: bool
) -> FloatArray:
    """A start for a grid: for each axis, the slopes under which the best beams' phases line up most."""
    trials, rows = np.linspace(-1, 1, 13) * constants.STEEPEST_SLOPE, []
    x, y, z = np.exp(-2j * np.pi * directions.T[:3, :, None] * trials)
    yz, slopes = (
        (y[:, :, None] * z[:, None, :]).reshape(len(z), -1),
        np.stack(np.meshgrid(*[trials] * 3, indexing="ij")),
    )
    # Where the data leaves a slope open, as the vertical one on flat ground, the gentlest is taken.
    gentleness = 1 - 0.02 * (slopes[0] ** 2 + slopes[1] ** 2 + 3 * slopes[2] ** 2).ravel()
    for size, beam in zip(shape, best.T, strict=True):
        sums = ((x.T * weight * np.exp(2j * np.pi * beam / size)) @ yz).ravel()
        sums = sums.real if centred else sums  # leaves an offset of 0, or of half the axis
        peak = (np.abs(sums) * gentleness).argmax()
        rows.append(size * np.append(slopes.reshape(3, -1)[:, peak], np.angle(sums[peak]) / (2 * np.pi)))
    return np.array(rows)


def _between_beams(stronger: FloatArray, weaker: FloatArray, sizes: IntArray) -> FloatArray:
    """How far a user is from the best beam [beams], from the relative amplitudes of its two neighbours."""
    step = np.pi / sizes
    of_dft = np.arctan2(stronger * np.sin(step), 1 + stronger * np.cos(step)) / step
    overlaps = (weaker > 0.5) & (sizes > 2)  # no DFT beam has two such neighbours; a triangle then fits better
    return np.where(overlaps, (stronger - weaker) / (2 - 2 * weaker + 1e-9), of_dft)


def _regress(
    directions: FloatArray,
    weight: FloatArray,
    places: IntArray,
    amplitudes: FloatArray,
    start: FloatArray,
    shape: tuple[int, ...],
    wraps: bool,
) -> _Fit:
    """Least squares with Cauchy weights, which leave out the users whose best beam is a reflection.

    Args:
        directions: With three columns, the offsets stay at `start`'s.
        places: Each kept beam's place on the axes, shape (n, kept, axes), the best first.
        amplitudes: Shape (n, kept). A strong neighbour shows that the user stands between two beams.
    """
    sizes, slopes, free = np.array(shape), start.copy(), directions.shape[1]
    steps = (places - places[:, :1]) % sizes
    along = (steps != 0) & ((steps != 0).sum(axis=2, keepdims=True) == 1)
    after, before = ((amplitudes[..., None] * (along & (steps == step))).max(axis=1) for step in (1, sizes - 1))
    between = _between_beams(np.maximum(after, before), np.minimum(after, before), sizes)
    scale = np.maximum(sizes / 16, 0.3) if wraps else sizes  # how far off the start may be [beams]
    for _ in range(constants.TREND_STEPS):
        misses = places[:, 0] - directions @ slopes[:, :free].T - slopes[:, free:].sum(axis=1)
        misses = (misses + sizes / 2) % sizes - sizes / 2 if wraps else misses
        # On an axis of two beams both neighbours are the same, and the trend says which side is meant.
        residuals = misses + between * np.where(after == before, -np.sign(misses), np.sign(after - before))
        inliers = 1 / (1 + ((residuals / scale) ** 2).sum(axis=1))
        share = weight * inliers / (weight @ inliers)
        damping = 0.01 / len(share) * np.eye(free)  # holds a slope that the directions leave open
        slopes[:, :free] += np.linalg.solve(
            directions.T * share @ directions + damping, directions.T * share @ residuals
        ).T
        scale = np.sqrt(share @ residuals**2 + (constants.GRID_SLACK if wraps else constants.FAN_SLACK) / len(share))
    return _Fit(slopes, misses, inliers)
