"""One mixture of Student-t components, each with a table over the beam pairs: batch and incremental EM."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import jit
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.rows import Rows

_PRIOR_SAMPLES = 1.5  # the weight of the round prior in each covariance
_PRIOR_WIDTH = 0.55  # its radius, relative to the neighbourhood that the component starts with
_MISFIT = 0.02  # the likelihood left for a label that a component has never seen
_ITERATIONS = 5
_STEP = 2.0
_DAMPING = 2.0  # samples
_EMPTY = 0.3  # samples


@dataclass(frozen=True)
class Evidence(Rows):
    """Samples as the mixture takes them: frame coordinates, soft labels, weights, and shares due to line of sight."""

    points: FloatArray
    pairs: IntArray
    labels: FloatArray
    trust: FloatArray
    in_sight: FloatArray


@dataclass
class Mixture(Rows):
    """Sufficient statistics, one row for each component.

    Attributes:
        centre, prior_variance: In the frame's coordinates.
        bias: The logarithm of the factor that `sharpen` has put on the gate.
        mass: Summed responsibilities.
        pull: The same, discounted for distance as the Student-t fit requires.
        scatter: Discounted second moments about the centre, shape (rank, 3, 3).
        sight_mass: The part of `mass` whose beams the line of sight explains.
        table: Summed soft labels, shape (rank, pairs).
        sight_table: The part of `table` that the line of sight explains.
    """

    centre: FloatArray
    prior_variance: FloatArray
    bias: FloatArray
    mass: FloatArray
    pull: FloatArray
    scatter: FloatArray
    sight_mass: FloatArray
    table: FloatArray
    sight_table: FloatArray

    @classmethod
    def seeded(cls, seeds: Evidence, reach: FloatArray, num_pairs: int, mass: float = 1e-3) -> "Mixture":
        """A component on each seed, with its label and next to no weight. `reach` is its neighbourhood's radius."""
        rank = len(reach)
        table = np.zeros((rank, num_pairs), np.float32)
        np.add.at(table, (np.arange(rank)[:, None], seeds.pairs), mass * seeds.labels)
        slight, variance = np.full(rank, mass), (_PRIOR_WIDTH * reach + 1e-4) ** 2
        return cls(
            seeds.points.copy(),
            variance,
            0 * slight,
            slight,
            slight.copy(),
            np.zeros((rank, 3, 3)),
            0 * slight,
            table,
            0 * table,
        )

    def check(self, num_pairs: int) -> None:
        shapes = [(3,), (), (), (), (), (3, 3), (), (num_pairs,), (num_pairs,)]
        if [array.shape for array in self.arrays().values()] != [(len(self), *shape) for shape in shapes]:
            raise ValueError("the components do not fit the codebook")

    def merge(self, kept: int, other: int, frame: Frame) -> None:
        """Add component `other` to `kept`, matching their moments."""
        offset = frame.wrapped(self.centre[[other]] - self.centre[[kept]])[0]
        share = self.pull[other] / (self.pull[kept] + self.pull[other])
        self.centre[kept] += share * offset
        # With its prior, as `sharpen` may have left the scatter alone indefinite.
        spread = self.mass[other] * self[[other]].covariance()[0]
        self.scatter[kept] += spread + share * self.pull[kept] * np.outer(offset, offset)
        for array in (self.mass, self.pull, self.sight_mass, self.table, self.sight_table):
            array[kept] += array[other]

    def covariance(self) -> FloatArray:
        prior = _PRIOR_SAMPLES * self.prior_variance[:, None, None] * np.eye(3)
        return (self.scatter + prior) / (self.mass + _PRIOR_SAMPLES)[:, None, None]

    def gates(self, frame: Frame, mass: FloatArray | None = None) -> FloatArray:
        """Rows: the centre (3), the precision's entries (6), the log of the density's peak. Shape (10, rank)."""
        covariance = self.covariance()
        precision = np.linalg.inv(covariance)
        used = slice(None) if frame.axes[2, 2] else slice(2)
        peak = (
            self.bias
            + np.log(self.mass if mass is None else mass)
            - np.linalg.slogdet(covariance[:, used, used])[1] / 2
        )
        entries = precision[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]] * [1, 1, 1, 2, 2, 2]
        return np.ascontiguousarray(np.column_stack([self.centre, entries, peak]).T)

    def absorb(self, evidence: Evidence, frame: Frame, keep: float) -> None:
        """One EM step on `evidence`, added to the share `keep` of what the components hold."""
        _, pull, moment, scatter = self._pass(evidence, frame, keep, against_gates=False)
        self.pull = np.maximum(keep * self.pull + pull, 1e-20)
        shift = moment / self.pull[:, None]
        self.centre = self.centre + shift
        self.scatter = keep * self.scatter + scatter - self.pull[:, None, None] * shift[:, :, None] * shift[:, None, :]

    def sharpen(self, evidence: Evidence, frame: Frame) -> None:
        """One natural-gradient step of the gates on the likelihood of the beams given the positions.

        EM makes a component cover its users. This moves its borders to where the beams change.
        """
        covariance, before = self.covariance(), self.mass
        excess, _, moment, scatter = self._pass(evidence, frame, 0, against_gates=True)
        step = _STEP / (before + _DAMPING)
        self.centre = self.centre + step[:, None] * moment
        self.bias = self.bias + np.clip(step * excess, -1, 1) + np.log(np.maximum(before, 1) / np.maximum(self.mass, 1))
        gradient = step[:, None, None] * (scatter @ np.linalg.inv(covariance) - excess[:, None, None] * np.eye(3))
        growth = np.sqrt(np.abs(np.einsum("rij,rji->r", gradient, gradient)))
        stretch = np.eye(3) + gradient / np.maximum(2, 2 * growth)[:, None, None]
        moved = stretch @ covariance @ stretch.transpose(0, 2, 1)
        prior = _PRIOR_SAMPLES * self.prior_variance[:, None, None] * np.eye(3)
        self.scatter = moved * (self.mass + _PRIOR_SAMPLES)[:, None, None] - prior

    def _pass(self, evidence: Evidence, frame: Frame, keep: float, against_gates: bool) -> tuple[FloatArray, ...]:
        """Update the tables. Returns the positions' moments under the responsibilities, less the gates if asked."""
        gates = self.gates(frame, np.maximum(self.mass, 1))
        gates[9] = np.exp(gates[9] - gates[9].max())
        by_pair: FloatArray = np.ascontiguousarray((self.table / self.mass[:, None].astype(np.float32)).T)
        keep = max(keep, 1e-9)
        tables = (
            self.mass * keep,
            self.sight_mass * keep,
            self.table * np.float32(keep),
            self.sight_table * np.float32(keep),
        )
        moments = tuple(np.zeros((len(self), *shape)) for shape in ((), (), (3,), (3, 3)))
        data = tuple(np.ascontiguousarray(array) for array in evidence.arrays().values())
        _accumulate(data, gates, by_pair, frame.period, against_gates, tables, moments)
        mass, self.sight_mass, self.table, self.sight_table = tables
        self.mass = np.maximum(mass, 1e-20)
        # A batch fit drops negligible entries, which keeps its file small. In a stream they may still grow.
        for table in (self.table, self.sight_table):
            table *= table > (2e-3 * self.mass[:, None]).astype(np.float32) * (keep < 1e-6) + np.float32(1e-20)
        return moments


def fit_mixture(evidence: Evidence, frame: Frame, rank: int, num_pairs: int, rng: np.random.Generator) -> Mixture:
    """EM from `rank` components on random samples. Those that end up empty are dropped."""
    count = len(evidence.trust)
    chance = np.sqrt(evidence.trust) + 1e-9
    seeds = evidence[rng.choice(count, min(rank, count), replace=False, p=chance / chance.sum())]
    part = evidence[rng.permutation(count)[: 40 * rank]]  # enough to place the components
    reach = frame.distances(part.points, seeds.points, len(part.trust) // rank + 2)[0][:, -1]
    mixture = Mixture.seeded(seeds, reach, num_pairs)
    for iteration in range(_ITERATIONS):
        mixture.absorb(part if iteration + 1 < _ITERATIONS else evidence, frame, keep=0)
    return mixture[mixture.mass >= min(_EMPTY * evidence.trust.min(), mixture.mass.max())]


@jit
def _accumulate(
    evidence: Any, gates: FloatArray, by_pair: FloatArray, period: float, against_gates: bool, tables: Any, moments: Any
) -> None:
    points, pairs, labels, trust, in_sight = evidence
    mass, sight_mass, table, sight_table = tables
    weight, pull, moment, scatter = moments
    rank = gates.shape[1]
    first, nearness, gate, offset = np.empty(rank), np.empty(rank), np.empty(rank), np.empty(3)
    fit = np.empty(rank, np.float32)
    for i in range(len(points)):
        fit[:] = _MISFIT
        scale = np.float32(1 / labels[i].sum())
        for j in range(min(4, pairs.shape[1])):
            label, row = labels[i, j] * scale, by_pair[pairs[i, j]]
            for r in range(rank):
                fit[r] += label * row[r]
        total = gate_total = 1e-300
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for r in range(rank):
            a, b, c = x - gates[0, r], y - gates[1, r], z - gates[2, r]
            a -= period * np.floor(a / period + 0.5)
            square = a * (gates[3, r] * a + gates[6, r] * b + gates[7, r] * c) + b * (gates[4, r] * b + gates[8, r] * c)
            first[r], nearness[r] = a, 1 / (1 + (square + gates[5, r] * c * c) / 3)
            gate[r] = gates[9, r] * nearness[r] ** 3
            total += gate[r] * fit[r]
            gate_total += gate[r]
        for r in range(rank):
            if gate[r] * fit[r] > 2e-3 * total or (against_gates and gate[r] > 2e-3 * gate_total):
                share = trust[i] * gate[r] * fit[r] / total
                mass[r] += share
                sight_mass[r] += share * in_sight[i]
                for j in range(pairs.shape[1]):
                    table[r, pairs[i, j]] += share * labels[i, j]
                    sight_table[r, pairs[i, j]] += share * labels[i, j] * in_sight[i]
                share -= against_gates * trust[i] * gate[r] / gate_total
                near = share * nearness[r] * 5 / 3
                offset[0], offset[1], offset[2] = first[r], y - gates[1, r], z - gates[2, r]
                weight[r] += share
                pull[r] += near
                for m in range(3):
                    moment[r, m] += near * offset[m]
                    for n in range(3):
                        scatter[r, m, n] += near * offset[m] * offset[n]
