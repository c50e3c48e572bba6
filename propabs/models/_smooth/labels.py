"""Stage 1. What one beam sweep says: a soft label over its strongest pairs, and how far to trust it."""

from dataclasses import dataclass

import numpy as np

from propabs._errors import PropabsError
from propabs._records import Rows
from propabs._types import FloatArray, IntArray
from propabs.models._inputs import Samples
from propabs.models._ranking import chunks
from propabs.models._smooth import constants


@dataclass(frozen=True, eq=False)
class Sweeps(Rows):
    """Samples, each cut down to its strongest pairs.

    Attributes:
        pairs: Strongest first, shape (n, kept).
        levels: Their power above the sweep's median, relative to the strongest.
        contrast: The strongest power above the median, relative to the median; NaN without powers.
        weight: How much each sample counts before noise is considered.
        groups: Each sample's drive, or -1.
    """

    positions: FloatArray
    pairs: IntArray
    levels: FloatArray
    contrast: FloatArray
    weight: FloatArray
    groups: IntArray

    @classmethod
    def of(cls, samples: Samples, positions: FloatArray, num_pairs: int) -> "Sweeps":
        """`positions` are the samples', with heights."""
        count, kept = len(samples), min(constants.KEPT_PAIRS, num_pairs)
        pairs = np.repeat(samples.beams.astype(np.int32)[:, None], kept, axis=1)
        levels, contrast = np.zeros((count, kept), np.float32), np.full(count, np.nan, np.float32)
        levels[:, 0] = 1
        for rows in chunks(count, num_pairs) if samples.power is not None else ():
            assert samples.power is not None
            power = samples[rows].relative_power().astype(np.float32)
            order = np.argsort(-power, axis=1, kind="stable")
            floor = np.take_along_axis(power, order[:, [num_pairs // 2]], axis=1)
            informative = (np.fmax.reduce(samples.power[rows], axis=1) > 0) & (floor[:, 0] < 1)
            above = (np.take_along_axis(power, order[:, :kept], axis=1) - floor) / np.maximum(1 - floor, 1e-9)
            pairs[rows][informative] = order[informative, :kept]
            levels[rows][informative] = np.maximum(above[informative], 0)
            contrast[rows][informative] = ((1 - floor) / np.maximum(floor, 1e-4))[informative, 0]
        if count >= 20 and (pairs == samples.beams[:, None]).any(axis=1).mean() < 0.3:  # far beyond noisy labels
            raise PropabsError(
                "Most of beams are weak pairs according to power. Check that power's columns are in the order of the "
                "pair index, tx_beam * num_rx_beams + rx_beam."
            )
        weight = np.ones(count) if samples.weight is None else samples.weight
        groups = np.full(count, -1) if samples.users.groups is None else samples.users.groups
        return cls(positions, pairs, levels, contrast, weight, groups)


@dataclass(frozen=True)
class Labelling:
    """How this dataset's sweeps become labels. It is learned, as codebooks differ in how much their beams overlap."""

    sharpness: float
    noise_contrast: float

    @classmethod
    def of(cls, sweeps: Sweeps) -> "Labelling":
        measured = sweeps[~np.isnan(sweeps.contrast)]
        if not len(measured):
            return cls(1.0, 0.0)
        exponents = np.geomspace(1, 64, 19).tolist()
        narrow = (each for each in exponents if np.median((measured.levels**each).sum(axis=1)) <= constants.LABEL_MASS)
        return cls(next(narrow, exponents[-1]), constants.NOISE_CONTRAST * float(np.median(measured.contrast)))

    def labels(self, sweeps: Sweeps) -> FloatArray:
        """Equation 1. For each kept pair, from 0 to 1: how well it would have served."""
        return sweeps.levels ** np.float32(self.sharpness)

    def trust(self, sweeps: Sweeps) -> FloatArray:
        """Low where the best pair barely stands out."""
        clarity = np.nan_to_num(sweeps.contrast / (sweeps.contrast + self.noise_contrast), nan=1.0)
        return sweeps.weight * clarity
