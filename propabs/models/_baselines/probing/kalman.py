"""A Kalman filter on the transmit angle."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from propabs._checks import check_number
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._baselines.probing.guided import Guided
from propabs.models._ranking import top_k
from propabs.models._tracker import Step

_STEPS = 8  # the filter has forgotten what lies further back
_READING_VARIANCE = 0.5  # [beams²] of the angle that one step's probes give
_FIRST_RATE_VARIANCE = 0.5  # [(beams a step)²]
_LARGEST_MOVE = 4.0  # [beams a step] a guide that moves further has jumped to another path
_ROW_CONTRAST = (
    1.5  # in a planar codebook, a beam overlaps this much more with the one above than with one half a row on
)


class AngleKalman(Guided):
    """Follows the transmit angle and its rate, in beams, along each axis of the codebook. For a `BeamTracker`.

    It measures the angle as the centre of each step's readings, and keeps to the last receive beam's neighbours.

    Args:
        acceleration: How much the rate changes in a step, as a standard deviation [beams a step²].
        motion_weight: The share of the guide's move from step to step that the filter expects the angle to follow.
        guide_weight: A pair scores the filter's density times the guide's score to this power.
        tx_floor, rx_floor: Added to every overlap at that end. The higher, the sooner it jumps to a distant beam.
        soft_pairs, num_neighbors, weight_exponent, space, range_weight: Of the guide, which is a `SoftNeighbors`.
    """

    selector_name = "kalman"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        acceleration: float = 0.5,
        motion_weight: float = 0.7,
        guide_weight: float = 0.7,
        tx_floor: float = 0.03,
        rx_floor: float = 1.0,
        soft_pairs: float = 3.0,
        num_neighbors: int = 60,
        weight_exponent: float = 1.0,
        space: str = "polar",
        range_weight: float = 0.4,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.acceleration = acceleration
        self.motion_weight = motion_weight
        self.guide_weight = guide_weight
        self.tx_floor = tx_floor
        self.rx_floor = rx_floor
        self.soft_pairs = soft_pairs
        self.num_neighbors = num_neighbors
        self.weight_exponent = weight_exponent
        self.space = space
        self.range_weight = range_weight
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("acceleration", self.acceleration, at_least=0, below=1000)
        check_number("motion_weight", self.motion_weight, at_least=0, below=1.000001)
        check_number("guide_weight", self.guide_weight, at_least=0, below=10)
        check_number("tx_floor", self.tx_floor, above=0, below=1e6)
        check_number("rx_floor", self.rx_floor, above=0, below=1e6)

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        columns = row_length(self._tx_overlap)
        self._period = np.array([self.beams_.tx // columns, columns])
        self._angles = np.column_stack(np.divmod(np.arange(self.beams_.tx), columns))

    def _wrapped(self, difference: FloatArray) -> FloatArray:
        """A DFT codebook's last beam lies beside its first."""
        return (difference + self._period / 2) % self._period - self._period / 2

    def _centres(self, weights: FloatArray) -> FloatArray:
        """The mean angle within the strongest lobe of each row of transmit weights, shape (n, 2)."""
        peak = self._angles[weights.argmax(axis=1)]
        offsets = self._wrapped(self._angles - peak[:, None])
        weights = weights * (np.abs(offsets).max(axis=2) <= np.maximum(self._period.max() // 16, 1))
        return peak + np.einsum("nb,nba->na", weights, offsets) / weights.sum(axis=1, keepdims=True)

    def beams_after(self, steps: tuple[Step, ...], user: Users, k: int, ahead: int) -> IntArray:
        """For `BeamTracker`: the pairs around the predicted angle."""
        steps = steps[-_STEPS:]
        guide = self._guide(self._route(steps, user, k, ahead)).reshape(-1, *self.beams_.shape)
        if not (heard := [index for index, step in enumerate(steps) if step.power.any()]):
            return top_k(guide[-1].reshape(1, -1), k)[0]
        read = np.zeros((len(heard), self.beams_.tx))
        for row, step in zip(read, (steps[index] for index in heard), strict=True):
            np.maximum.at(row, step.pairs // self.beams_.rx, (step.power / step.power.max()) ** (2 * self._exponent))
        rows, measured = [*heard, len(steps)], self._centres(read)
        gaps = np.diff([*heard, len(steps) + ahead])
        moves = self._wrapped(np.diff(self._centres(guide[rows].sum(axis=2)), axis=0))
        moves *= self.motion_weight * (np.abs(moves).max(axis=1) <= _LARGEST_MOVE * gaps)[:, None]
        unwrapped = np.cumsum(np.vstack([measured[:1], self._wrapped(np.diff(measured, axis=0))]), axis=0)
        angle, variance = predicted(unwrapped, moves, gaps, self.acceleration)
        distances = (self._wrapped(self._angles - angle) ** 2).sum(axis=1)
        tx = np.exp(-distances / (2 * (variance + _READING_VARIANCE)))
        last = steps[heard[-1]]
        rx = self._rx_overlap[last.pairs[last.power.argmax()] % self.beams_.rx]
        density = np.outer(tx + self.tx_floor, rx + self.rx_floor)
        return top_k((density * guide[-1] ** self.guide_weight).reshape(1, -1), k)[0]


def predicted(angles: FloatArray, moves: FloatArray, gaps: IntArray, acceleration: float) -> tuple[FloatArray, float]:
    """The angle after the last gap, and its variance, by a filter of constant rate.

    Args:
        angles: The measurements, shape (n, axes).
        moves, gaps: After each, the known change of the angle and the number of steps.
    """
    angle, rate = angles[0], np.zeros_like(angles[0])
    variance, covariance, rate_variance = _READING_VARIANCE, 0.0, _FIRST_RATE_VARIANCE
    for index, gap in enumerate(gaps.tolist()):
        if index:
            surprise, total = angles[index] - angle, variance + _READING_VARIANCE
            angle, rate = angle + variance / total * surprise, rate + covariance / total * surprise
            rate_variance -= covariance**2 / total
            variance, covariance = variance * _READING_VARIANCE / total, covariance * _READING_VARIANCE / total
        angle = angle + gap * rate + moves[index]
        variance += 2 * gap * covariance + gap**2 * rate_variance + acceleration**2 * gap**3 / 3
        covariance += gap * rate_variance + acceleration**2 * gap**2 / 2
        rate_variance += acceleration**2 * gap
    return angle, variance


def row_length(overlap: FloatArray) -> int:
    """The beams in a row of the codebook: all of them in a fan."""
    count = len(overlap)
    at_lag = [np.diagonal(overlap, lag).mean() for lag in range(count)]
    rows = [n for n in range(4, count // 2 + 1) if count % n == 0 and at_lag[n] > _ROW_CONTRAST * at_lag[n // 2]]
    return max(rows, key=lambda lag: at_lag[lag], default=count)
