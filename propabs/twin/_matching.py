"""How well real sweeps match the twin's paths nearby, for a given mounting of the mast's array."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from propabs._pose import rotations
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.radio import Link, unit_vectors
from propabs.raytracing import Trace

_NEIGHBOURS = 5  # twin users whose paths may be the real user's; further ones stand in other streets
_PATHS = 3  # of each; a weaker path seldom shapes a sweep
_SAME_DIRECTION = np.cos(np.radians(1.0))  # a path that leaves this near to its user's direction is the direct one
_DIRECT_SHARE = 0.2  # the chance of a line of sight that the twin does not have
_SHARPNESS = 12.0  # a sweep's likelihood falls by e for each 1/12 of similarity that it lacks
_UNEXPLAINED = 0.002  # the likelihood of a sweep whose path the twin lacks; it keeps such sweeps from pulling
_ALIKE = 0.75  # the similarity from which a path explains a sweep
_FEW_BEAMS = 12  # a phone reports up to 8 strongest beams; more than this are enough for a shape


@dataclass(frozen=True)
class Shapes:
    """Real sweeps over the transmit beams alone, so that the handsets' poses play no part.

    Attributes:
        amplitude: Each transmit beam's, with its best receive beam, as rows of unit norm; shape (n, tx beams).
        known: Whether an amplitude counts, of that shape.
    """

    amplitude: FloatArray
    known: BoolArray

    @classmethod
    def of(cls, power: FloatArray, num_tx: int) -> "Shapes":
        """A log of a few beams that change from row to row holds the strongest, so the others count as weak."""
        beams = np.fmax.reduce(power.reshape(len(power), num_tx, -1), axis=2)
        known = ~np.isnan(beams)
        count = known.sum(axis=1, keepdims=True)
        floor = np.where(count > _FEW_BEAMS, np.nanmedian(beams, axis=1, keepdims=True), 0)
        amplitude = np.sqrt(np.fmax(beams - floor, 0))
        norm = np.linalg.norm(amplitude, axis=1, keepdims=True)
        is_fixed_set = len(known) > 1 and count.min() > 1 and (known == known[0]).all()
        return cls(amplitude / np.where(norm > 0, norm, 1), known | ((count <= _FEW_BEAMS) & (not is_fixed_set)))

    def __getitem__(self, rows: slice | BoolArray) -> "Shapes":
        return Shapes(self.amplitude[rows], self.known[rows])


@dataclass(frozen=True)
class Candidates:
    """The directions in which each real user's strongest path may leave the mast.

    Attributes:
        directions: Unit vectors, shape (n, candidates, 3).
        chance: Of each, shape (n, candidates).
    """

    directions: FloatArray
    chance: FloatArray


class TwinPaths:
    """The twin's strongest paths, found by place."""

    def __init__(self, trace: Trace) -> None:
        reached = trace.paths.path_gain() > 0
        self.positions, self.paths, self._mast = trace.positions[reached], trace.paths[reached], trace.bs_position
        self._tree, strongest = KDTree(self.positions[:, :2]), self.paths.strongest(_PATHS)
        power = np.abs(strongest.gain).astype(float) ** 2
        self._directions, self._share = unit_vectors(strongest.theta_t, strongest.phi_t), power / power.sum(1)[:, None]
        self._is_direct = np.einsum("upx,ux->up", self._directions, self._towards(self.positions)) > _SAME_DIRECTION

    def nearest(self, positions: FloatArray, count: int = _NEIGHBOURS) -> tuple[FloatArray, IntArray]:
        """The distances [m] and the rows of the nearest twin users, each of shape (n, count)."""
        return self._tree.query(positions[:, :2], range(1, min(count, len(self.positions)) + 1))

    def candidates(self, positions: FloatArray) -> Candidates:
        """The user's own line of sight comes first, and stands in for those of its neighbours."""
        distance, rows = self.nearest(positions)
        weight = 1 / (distance + distance.mean(axis=1, keepdims=True) + 1e-9) ** 2
        chance = (1 - _DIRECT_SHARE) * (weight / weight.sum(axis=1, keepdims=True))[..., None] * self._share[rows]
        chance = np.where(self._is_direct[rows], 0, chance).reshape(len(rows), -1)
        height = positions[:, 2] if positions.shape[1] == 3 else self.positions[rows[:, 0], 2]
        direct = self._towards(np.column_stack([positions[:, :2], height]))
        return Candidates(
            np.concatenate([direct[:, None], self._directions[rows].reshape(len(rows), -1, 3)], axis=1),
            np.column_stack([1 - chance.sum(axis=1), chance]),
        )

    def _towards(self, positions: FloatArray) -> FloatArray:
        offset = positions - self._mast
        return offset / np.maximum(np.linalg.norm(offset, axis=1, keepdims=True), 1e-9)


class Matcher:
    """Compares sweeps with what single paths would give on a link whose transmit array is turned."""

    def __init__(self, link: Link) -> None:
        self._link, self._codebook = link, link.codebooks()[0]

    def similarity(self, shapes: Shapes, candidates: Candidates, turn_deg: FloatArray) -> FloatArray:
        """The cosine between each sweep's amplitudes and each candidate's, shape (n, candidates).

        `turn_deg` is the yaw, pitch and roll by which the whole mast is turned.
        """
        seen = candidates.directions @ rotations(turn_deg)
        amplitude = np.abs(self._link.tx_responses(self._codebook, seen))
        norm = np.sqrt(np.einsum("nct,nt->nc", amplitude**2, shapes.known.astype(float)))
        return np.einsum("nct,nt->nc", amplitude, shapes.amplitude) / np.maximum(norm, 1e-30)

    def likelihood(self, shapes: Shapes, candidates: Candidates, turn_deg: FloatArray) -> FloatArray:
        """Each sweep's log-likelihood, up to a constant, shape (n,)."""
        fits = np.exp(_SHARPNESS * (self.similarity(shapes, candidates, turn_deg) - 1))
        return np.log(_UNEXPLAINED + (candidates.chance * fits).sum(axis=1))

    def explained(self, shapes: Shapes, candidates: Candidates, turn_deg: FloatArray) -> BoolArray:
        """Whether a candidate explains each sweep, shape (n,)."""
        return (self.similarity(shapes, candidates, turn_deg) * (candidates.chance > 0)).max(axis=1) > _ALIKE
