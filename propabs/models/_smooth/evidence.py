"""What one beam sweep says: a soft label over its strongest pairs, and how far to trust it."""

from dataclasses import dataclass

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.models._inputs import Samples
from propabs.models._ranking import chunks
from propabs.models._smooth.rows import Rows

_KEPT_PAIRS = 12
_LABEL_MASS = 3.0  # the sharpness makes a typical label's values sum to this
_NOISE_CONTRAST = 0.1  # a sweep with this share of the typical contrast counts half


@dataclass(frozen=True)
class Sweeps(Rows):
    """Samples, each cut down to its strongest pairs.

    Attributes:
        pairs: Strongest first, shape (n, kept).
        levels: Their power above the sweep's floor, relative to the strongest.
        contrast: The strongest power above the floor, relative to the floor; NaN without powers.
        weight: How much each sample counts before noise is considered.
    """

    positions: FloatArray
    pairs: IntArray
    levels: FloatArray
    contrast: FloatArray
    weight: FloatArray

    @classmethod
    def of(cls, samples: Samples, num_pairs: int) -> "Sweeps":
        count, kept = len(samples), min(_KEPT_PAIRS, num_pairs)
        pairs = np.repeat(samples.beams.astype(np.int32)[:, None], kept, axis=1)
        levels, contrast = np.zeros((count, kept), np.float32), np.full(count, np.nan, np.float32)
        levels[:, 0] = 1
        for rows in chunks(count, num_pairs) if samples.power is not None else ():
            assert samples.power is not None
            peak = np.fmax.reduce(samples.power[rows], axis=1, keepdims=True)
            power = samples[rows].relative_power().astype(np.float32)
            order = np.argsort(-power, axis=1, kind="stable")
            floor = np.take_along_axis(power, order[:, [num_pairs // 2]], axis=1)
            informative = (peak[:, 0] > 0) & (floor[:, 0] < 1)
            above = (np.take_along_axis(power, order[:, :kept], axis=1) - floor) / np.maximum(1 - floor, 1e-9)
            pairs[rows][informative] = order[informative, :kept]
            levels[rows][informative] = np.maximum(above[informative], 0)
            contrast[rows][informative] = ((1 - floor) / np.maximum(floor, 1e-4))[informative, 0]
        if count >= 20 and (pairs == samples.beams[:, None]).any(axis=1).mean() < 0.3:
            raise PropabsError(
                "Most of beams are weak pairs according to power. Check that power's columns are in the order of the "
                "pair index, tx_beam * num_rx_beams + rx_beam."
            )
        return cls(samples.positions, pairs, levels, contrast, np.ones(count))

    def check(self, num_pairs: int) -> None:
        count, kept = len(self), min(_KEPT_PAIRS, num_pairs)
        shapes = [(count, 3), (count, kept), (count, kept), (count,), (count,)]
        if [a.shape for a in self.arrays().values()] != shapes or not (
            (self.pairs >= 0) & (self.pairs < num_pairs)
        ).all():
            raise ValueError("the recent samples do not fit the codebook")


@dataclass(frozen=True)
class Reading:
    """How this dataset's sweeps become labels. It is learned, as codebooks differ in how much their beams overlap."""

    sharpness: float
    noise_contrast: float

    @classmethod
    def of(cls, sweeps: Sweeps) -> "Reading":
        measured = ~np.isnan(sweeps.contrast)
        if not measured.any():
            return cls(1.0, 0.0)
        levels = sweeps.levels[measured][:2000]
        candidates = np.geomspace(1, 64, 19).tolist()
        narrow = (value for value in candidates if np.median((levels**value).sum(axis=1)) <= _LABEL_MASS)
        return cls(next(narrow, candidates[-1]), _NOISE_CONTRAST * float(np.median(sweeps.contrast[measured])))

    def labels(self, sweeps: Sweeps) -> FloatArray:
        """For each kept pair, from 0 to 1: how well it would have served."""
        return sweeps.levels ** np.float32(self.sharpness)

    def trust(self, sweeps: Sweeps) -> FloatArray:
        """Low where the best pair barely stands out, so that noise may have chosen it."""
        clarity = np.nan_to_num(sweeps.contrast / (sweeps.contrast + self.noise_contrast), nan=1.0)
        return sweeps.weight * clarity
