"""Stage 4. A mixture of Student-t regions, each with a table of labels, fitted by EM."""

from dataclasses import dataclass

import numpy as np

from propabs._records import Rows
from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.equations import Gates, Statistics
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.kernels import Rules, add_statistics


@dataclass(frozen=True)
class Evidence(Rows):
    """Samples as the regions take them: coordinates in the frame, table columns with their labels, and weights."""

    points: FloatArray
    columns: IntArray
    labels: FloatArray
    trust: FloatArray


@dataclass(frozen=True, eq=False)
class Regions(Rows):
    """Sufficient statistics, one row for each region.

    Attributes:
        centre, prior_variance: In the frame's coordinates.
        mass: Summed responsibilities.
        pull: The same, discounted for distance as the Student-t fit requires.
        scatter: Discounted second moments about the centre, shape (rank, 3, 3).
        table: Summed labels, shape (rank, columns).
    """

    centre: FloatArray
    prior_variance: FloatArray
    mass: FloatArray
    pull: FloatArray
    scatter: FloatArray
    table: FloatArray

    @classmethod
    def seeded(cls, seeds: Evidence, radius: FloatArray, num_columns: int) -> "Regions":
        """A region on each seed, with its label and next to no weight. `radius` is its neighbourhood's."""
        rank, slight = len(seeds), np.full(len(seeds), 1e-3)
        table = np.zeros((rank, num_columns), np.float32)
        np.add.at(table, (np.arange(rank)[:, None], seeds.columns), slight[:, None] * seeds.labels)
        variance = (constants.PRIOR_WIDTH * radius + 1e-4) ** 2
        return cls(seeds.points, variance, slight, slight, np.zeros((rank, 3, 3)), table)

    def covariance(self) -> FloatArray:
        prior = constants.PRIOR_SAMPLES * self.prior_variance[:, None, None] * np.eye(3)
        return (self.scatter + prior) / (self.mass + constants.PRIOR_SAMPLES)[:, None, None]

    def tables(self) -> FloatArray:
        """Each region's mean label."""
        return np.divide(self.table, self.mass[:, None].astype(np.float32))

    def gates(self, frame: Frame, weight: FloatArray, widening: float = 1.0) -> Gates:
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance() * constants.DEGREES_OF_FREEDOM * widening))
        peak = np.cbrt(weight * whitening.diagonal(axis1=1, axis2=2)[:, : frame.dimensions].prod(axis=1))
        parts = frame.wrapped(self.centre), whitening, np.maximum(peak / peak.max(), 1e-9)
        return Gates(*(np.ascontiguousarray(np.moveaxis(part, 0, -1), np.float32) for part in parts))

    def updated(self, evidence: Evidence, frame: Frame, keep: float) -> "Regions":
        """One EM step on `evidence`, added to the share `keep` of what the regions hold."""
        keep = max(keep, 1e-9)  # a region that gets nothing keeps its label
        old = self.mass, self.pull, 0 * self.centre, self.scatter, self.table
        sums = Statistics(*(keep * array for array in old))
        gates = self.gates(frame, np.maximum(self.mass, 1))  # a newborn region competes like one of a whole sample
        points, columns, labels, trust = map(np.ascontiguousarray, evidence.arrays().values())
        by_column = np.ascontiguousarray(self.tables().T)
        add_statistics(frame, gates, by_column, points, columns, labels, trust, Rules.current(), sums)
        mass, pull = np.maximum(sums.mass, 1e-20), np.maximum(sums.pull, 1e-20)
        shift = sums.moment / pull[:, None]
        scatter = sums.scatter - pull[:, None, None] * shift[:, :, None] * shift[:, None, :]
        return Regions(self.centre + shift, self.prior_variance, mass, pull, scatter, sums.table * (sums.table > 1e-20))


def fit_regions(evidence: Evidence, frame: Frame, rank: int, num_columns: int, rng: np.random.Generator) -> Regions:
    """EM from `rank` regions on random samples."""
    seeds = evidence[rng.permutation(len(evidence))[:rank]]
    part = evidence[rng.permutation(len(evidence))[: 40 * rank]]  # enough to place the regions
    radius = frame.nearest(part.points, seeds.points, len(part) // rank + 2)[0][:, -1]
    regions = Regions.seeded(seeds, radius, num_columns)
    for step in range(1, constants.EM_STEPS + 1):
        regions = regions.updated(part if step < constants.EM_STEPS else evidence, frame, keep=0)
    regions.table[regions.tables() < constants.NEGLIGIBLE] = 0
    return regions
