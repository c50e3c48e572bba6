"""Stage 10. What belongs to the hardware: each transmit beam's gain towards each direction.

A direction is measured in beams, as a sweep's centre of power. So the pattern needs no position, no mast and no angle,
and holds at any site.
"""

from typing import NamedTuple

import numpy as np

from propabs._pose import FLOOR_QUANTILE, above_floor
from propabs._types import FloatArray
from propabs.models._smooth import constants


class Pattern(NamedTuple):
    """`gains` are linear, without the floor and with a peak of 1; shape (directions, beams). `directions` rise."""

    directions: FloatArray
    gains: FloatArray

    @classmethod
    def learned(cls, signal: FloatArray, given: FloatArray | None) -> "Pattern":
        """From sweeps without their floor, shape (n, beams). A `given` pattern counts as a few sweeps everywhere."""
        fine, beams = constants.DIRECTIONS_PER_BEAM, signal.shape[1]
        sums, counts = _binned(signal)
        if given is not None:
            more, number = _binned(above_floor(given).T)
            share = constants.GIVEN_SWEEPS / np.maximum(number, 1)
            sums, counts = sums + share[:, None] * more, counts + share * number
        # A direction without sweeps borrows those of the nearest beams, shifted along.
        total, index = sums.copy(), np.arange(beams)
        for shift in (*range(1 - beams, 0), *range(1, beams)):
            rows = np.arange(max(0, shift * fine), len(sums) + min(0, shift * fine))
            total[rows] += sums[rows - shift * fine][:, np.clip(index - shift, 0, beams - 1)] / (1000 * shift**2)
        # Waves from beyond the codebook's edge have their centre inside it, so no direction lies further out.
        seen, lobe = np.flatnonzero(counts > 0.1), _lobe(beams) * fine
        first, last = seen[0] if seen[0] < lobe else 0, seen[-1] if seen[-1] >= len(sums) - lobe else len(sums) - 1
        rows = np.arange(first, last + 1)
        rows = rows[total[rows].max(axis=1) > 0]
        return cls(rows / fine, np.maximum(total[rows] / total[rows].max(axis=1, keepdims=True), 0))

    def likeness(self, signal: FloatArray) -> float:
        """The median cosine between a sweep and the pattern in its direction."""
        own = self.gains[np.abs(self.directions - centres(signal)[:, None]).argmin(axis=1)]
        norms = np.linalg.norm(own, axis=1) * np.linalg.norm(signal, axis=1)
        return float(np.median((own * signal).sum(axis=1) / (norms + 1e-300)))


def floor_of(power: FloatArray) -> FloatArray:
    """What each pair reads without a wave: nearly its least. A log that leaves weak pairs out shows none."""
    power = np.nan_to_num(power)
    return np.minimum(np.quantile(power, FLOOR_QUANTILE, axis=0), np.median(np.median(power, axis=1)))


def centres(signal: FloatArray) -> FloatArray:
    """Each sweep's direction [beams]: the centre of its main lobe, in which the strongest beams count by far most."""
    index, relative = np.arange(signal.shape[1]), np.maximum(signal, 0) / (signal.max(axis=1, keepdims=True) + 1e-300)
    weight = relative**4 * (np.abs(index - signal.argmax(axis=1)[:, None]) <= _lobe(len(index))) + 1e-30
    return np.asarray(weight @ index / weight.sum(axis=1))


def _lobe(beams: int) -> int:
    """How far a main lobe reaches [beams]. DeepSense's, which are among the widest, span a fifth of the codebook."""
    return max(2, beams // 10)


def _binned(signal: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The sums of the sweeps around each direction, each scaled to a peak of 1; and of their weights."""
    signal = signal[signal.max(axis=1) > 0]
    fine, peak = constants.DIRECTIONS_PER_BEAM, signal.max(axis=1)
    # A weak sweep shows mostly noise.
    weight = np.minimum(peak / np.quantile(peak, 0.75), 1) ** 2
    steps = np.arange((signal.shape[1] - 1) * fine + 1)[:, None] - centres(signal) * fine
    shares = np.exp(-np.minimum(steps**2, 50)) * weight
    return shares @ (signal / peak[:, None]), shares.sum(axis=1)
