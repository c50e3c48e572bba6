"""The line-of-sight beam at any position, for arrays whose shape and orientation are learned from the sweeps.

The hypothesis is that each end's beams form a grid, and that along each of its two axes the matched beam moves in
proportion to a component of the direction from the base station, as it does for any DFT codebook.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import jit
from propabs.models._smooth.evidence import Reading, Sweeps
from propabs.models._smooth.kernels import STEPS_PER_BEAM

_LARGEST_AXIS = 128
_SAMPLES = 400
_OFFSET_GAIN = 1.15
_FEWEST_SAMPLES = 12
_SLOPES = np.linspace(-0.75, 0.75, 13)  # cycles for a unit change of direction; 0.5 at half-wave spacing


@dataclass(frozen=True)
class Sight:
    """Four axes: the transmit grid's two, then the receive grid's. A pair index counts through them in that order.

    Attributes:
        sizes: Beams along each axis, shape (4,).
        elements: The aperture behind them, which sets the beams' width.
        steering: The matched beam is size * (steering @ [direction, 1]) modulo size; shape (4, 4).
    """

    sizes: IntArray
    elements: IntArray
    steering: FloatArray

    def check(self, num_beams: tuple[int, int]) -> None:
        sizes = self.sizes.reshape(2, 2)
        sound = (
            self.sizes.ndim == 1 and self.sizes.dtype == np.int64 and 1 <= sizes.min() <= sizes.max() <= _LARGEST_AXIS
        )
        if not (sound and tuple(sizes.prod(axis=1)) == num_beams and np.abs(self.steering.reshape(4, 4)).max() < 1e6):
            raise ValueError("the line of sight does not fit the codebook")

    def patterns(self) -> list[FloatArray]:
        """For each axis, every beam's power relative to the best, at each step: shape (steps, size)."""
        return [_pattern(int(size), int(elements)) for size, elements in zip(self.sizes, self.elements, strict=True)]

    def steps(self, directions: FloatArray) -> IntArray:
        """Rows of `patterns`, shape (n, 4)."""
        total = self.sizes * STEPS_PER_BEAM
        return np.floor(directions @ self.steering.T * total + 0.5).astype(np.int64) % total

    def likeness(self, directions: FloatArray, pairs: IntArray, labels: FloatArray, sharpness: float) -> FloatArray:
        """The cosine between each soft label and the line of sight's."""
        values, norm = np.ones(pairs.shape), np.ones(len(pairs))
        axes = zip(self.patterns(), self.steps(directions).T, np.unravel_index(pairs.ravel(), self.sizes), strict=True)
        for pattern, steps, beams in axes:
            sharp = pattern**sharpness
            values *= sharp[steps[:, None], beams.reshape(pairs.shape)]
            norm *= np.linalg.norm(sharp, axis=1)[steps]
        return (values * labels).sum(axis=1) / (norm * np.linalg.norm(labels, axis=1))


def directions_from(station: FloatArray, positions: FloatArray) -> FloatArray:
    """Unit vectors with a 1 appended, shape (n, 4)."""
    offsets = positions - station
    return np.column_stack([offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-9), np.ones(len(offsets))])


def learn_sight(sweeps: Sweeps, reading: Reading, station: FloatArray, num_beams: tuple[int, int]) -> Sight | None:
    """The best fit to the last samples of `sweeps`, whether or not it is a good one."""
    sweeps = sweeps[-_SAMPLES:]
    if len(sweeps) < _FEWEST_SAMPLES:
        return None
    directions, trust = directions_from(station, sweeps.positions), reading.trust(sweeps)
    if reading.noise_contrast:  # users in sight are among the clearest
        trust = trust * np.nan_to_num(sweeps.contrast / (sweeps.contrast + 40 * reading.noise_contrast), nan=1.0)
    axes = []
    for count, stride in ((num_beams[0], num_beams[1]), (num_beams[1], 1)):
        beams = sweeps.pairs // stride % count
        grids = [(rows, count // rows) for rows in range(1, count + 1) if count % rows == 0]
        grids = [grid for grid in grids if max(grid) <= _LARGEST_AXIS and (grid[0] > 1 or count == 1)]
        if not grids:
            return None
        starts = [
            [_periodogram(directions, trust, beams[:, 0] // step % size, size) for size, step in _axes(grid)]
            for grid in grids
        ]
        fits = []
        for choice in np.argsort([-sum(start[0] for start in pair) for pair in starts])[:2]:
            fits.append(
                [
                    _refine(sweeps, directions, trust, size, step * stride, start[1])
                    for (size, step), start in zip(_axes(grids[choice]), starts[choice], strict=True)
                ]
            )
        best = max(fits, key=lambda fit: trust @ (fit[0][0] * fit[1][0]))
        axes += best
        trust = trust * (0.05 + best[0][0] * best[1][0])  # the receive end learns from the users that are in sight
    return Sight(*(np.array([axis[part] for axis in axes]) for part in (1, 2, 3)))


def _axes(grid: tuple[int, int]) -> tuple[tuple[int, int], tuple[int, int]]:
    """Each axis's size, and its step in the beam index."""
    return (grid[0], grid[1]), (grid[1], 1)


@cache
def _pattern(size: int, elements: int) -> FloatArray:
    offset = np.arange(size * STEPS_PER_BEAM)[:, None] / (size * STEPS_PER_BEAM) - np.arange(size) / size
    offset -= np.round(offset)
    power = (np.sinc(elements * offset) / np.sinc(offset)) ** 2
    return power / power.max(axis=1, keepdims=True)


def _periodogram(directions: FloatArray, trust: FloatArray, beams: IntArray, size: int) -> tuple[float, FloatArray]:
    """The steering row under which the best beams' phases line up most, with the log-likelihood that this gains."""
    if size == 1:
        return 0.0, np.zeros(4)
    x, y, z = (np.exp(-2j * np.pi * np.outer(component, _SLOPES)) for component in directions[:, :3].T)
    weighted = (trust * np.exp(2j * np.pi * beams / size))[:, None] * x
    sums = (weighted.T @ (y[:, :, None] * z[:, None, :]).reshape(len(z), -1)).reshape([len(_SLOPES)] * 3)
    # Where the data leaves a slope open, as the vertical one on a flat road, the smallest is taken.
    length = _SLOPES[:, None, None] ** 2 + _SLOPES[:, None] ** 2 + 3 * _SLOPES**2
    best = np.unravel_index((np.abs(sums) * (1 - 0.02 * length)).argmax(), sums.shape)
    row = np.append(_SLOPES[list(best)], np.angle(sums[best]) / (2 * np.pi))
    miss = np.abs((directions @ row - beams / size + 0.5) % 1 - 0.5) * size
    hits = np.average(miss < max(0.5, size / 24), weights=trust)
    return float(hits * np.log(min(size, 12))), row


def _refine(
    sweeps: Sweeps, directions: FloatArray, trust: FloatArray, size: int, stride: int, start: FloatArray
) -> tuple[FloatArray, int, int, FloatArray]:
    """Match the powers along one axis through each best pair. Returns each sample's fit, and the axis."""
    if size == 1:
        return np.ones(len(trust)), 1, 1, start
    beams = sweeps.pairs // stride % size
    on_axis = sweeps.pairs - beams * stride == (sweeps.pairs - beams * stride)[:, :1]
    profile = np.zeros((len(trust), size))
    np.add.at(profile, (np.arange(len(trust))[:, None], beams), sweeps.levels * on_axis)
    profile /= np.linalg.norm(profile, axis=1, keepdims=True)
    fits = []
    for elements in [size // factor for factor in (1, 2, 4, 8) if size % factor == 0 and size // factor > 1]:
        pattern = _pattern(size, elements)
        table = (profile @ (pattern / np.linalg.norm(pattern, axis=1, keepdims=True)).T).astype(np.float32)
        row = start
        for stage in range(3):  # a broad peak first, then ones that only users in sight can reach
            table = np.square(np.square(np.where(table > 1e-3, table, 0)))
            climbs = [_climb(table, directions[:, :free], trust, row, 0.3 / elements) for free in (3, 4)]
            # DFT beams have no offset. One is fitted only where the data clearly asks for it.
            row = climbs[int(climbs[1][0] > _OFFSET_GAIN * climbs[0][0] or stage == 0)][1]
        fit = table[np.arange(len(table)), np.floor(directions @ row * len(pattern) + 0.5).astype(int) % len(pattern)]
        fits.append((fit, size, elements, row))
    return max(fits, key=lambda fit: trust @ fit[0])


def _climb(
    table: FloatArray, directions: FloatArray, trust: FloatArray, row: FloatArray, step: float
) -> tuple[float, FloatArray]:
    """Compass search, along the principal axes of the directions so that each step moves the beams alike.

    Given only three columns of `directions`, it holds the offset at a multiple of half a turn.
    """
    free = directions.shape[1]
    full = np.column_stack([directions[:, :3], np.ones(len(directions))])
    spread, axes = np.linalg.eigh(directions.T @ directions / len(directions))
    moves = np.zeros((free, 4))
    moves[:, :free] = (axes / np.sqrt(spread + 1e-3)).T
    row = row.copy()
    if free == 3:
        offset = np.round(2 * row[3]) / 2
        row[:3] += (row[3] - offset) * (axes / (spread + 1e-3)) @ axes.T @ directions.mean(axis=0)
        row[3] = offset
    return _compass(table, full, trust, row, moves, step)


@jit
def _compass(
    table: FloatArray, directions: FloatArray, trust: FloatArray, row: FloatArray, moves: FloatArray, step: float
) -> tuple[float, FloatArray]:
    steps, best, smallest = table.shape[1], -1.0, step / 40
    for _ in range(100):
        improved = False
        for move in range(2 * len(moves) + 1):
            trial = row + step * (1 - 2 * (move % 2)) * moves[(move - 1) // 2] * (move > 0)
            total = 0.0
            for i in range(len(table)):
                turns = (
                    directions[i, 0] * trial[0] + directions[i, 1] * trial[1] + directions[i, 2] * trial[2] + trial[3]
                )
                place = (turns - np.floor(turns)) * steps
                low = min(int(place), steps - 1)
                high = low + 1 if low + 1 < steps else 0
                total += trust[i] * (table[i, low] + (place - low) * (table[i, high] - table[i, low]))
            if total > best * (1 + 1e-6):
                best, row, improved = total, trial, move > 0
        if not improved:
            step /= 2
            if step < smallest:
                break
    return best, row
