"""Two rivals that hold the readings against the nearest training sweeps."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from propabs._checks import check_integer, check_number
from propabs._records import Users
from propabs._types import Arrays, BoolArray, FloatArray, IntArray
from propabs.models._baselines.features import Features, as_table
from propabs.models._baselines.probing.guided import Guided, shares
from propabs.models._baselines.rival import relative_power
from propabs.models._baselines.soft_neighbors import as_matrix, nearest
from propabs.models._inputs import Samples
from propabs.models._ranking import chunks, top_k
from propabs.models._tracker import Step

_STEPS = 3  # that a tracker looks back
_TAIL = 4.0  # Student's degrees of freedom: one sweep that happens to match must not take all the weight
_FLOOR = 0.5  # of the median power, added to all: the depth of a null says nothing
_GUIDE_SHARE = 1e-3  # orders the pairs that no near sweep votes for


class _Readings(NamedTuple):
    """Each user's probes, padded to one length; shape (n, probes).

    Attributes:
        levels: What they read, as `_levels` gives it.
        ages: How many steps ago.
        precision: One over the variance of a reading about a like sweep's level; 0 for the padding.
        is_bound: It was not reported, and lies below its level, which is that of its step's weakest reading.
    """

    pairs: IntArray
    levels: FloatArray
    ages: IntArray
    precision: FloatArray
    is_bound: BoolArray


class _LocalSweeps(Guided):
    """Keeps the training sweeps as levels: logarithms of power, scaled so that their softmax is the soft label.

    Args:
        num_sweeps: How many of the nearest sweeps the readings are held against.
        scatter: How far a reading lies from that of a like sweep, in those levels.
        level_scatter: How far all of a user's readings lie from it together, as a multiple of `scatter`.
        step_weight: In a `BeamTracker`, what a reading counts for after each further step, from 0 to 1.
        guide_weight: The votes are multiplied by the guide's score to this power.
        soft_pairs, num_neighbors, weight_exponent, space, range_weight: Of the guide, a `SoftNeighbors`, which alone
            chooses before any reading. They also set the sweeps' votes and distances.
    """

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        num_sweeps: int = 128,
        scatter: float = 0.7,
        level_scatter: float = 3.0,
        step_weight: float = 0.5,
        guide_weight: float = 0.1,
        soft_pairs: float = 2.0,
        num_neighbors: int = 40,
        weight_exponent: float = 1.5,
        space: str = "polar",
        range_weight: float = 0.4,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.num_sweeps = num_sweeps
        self.scatter = scatter
        self.level_scatter = level_scatter
        self.step_weight = step_weight
        self.guide_weight = guide_weight
        self.soft_pairs = soft_pairs
        self.num_neighbors = num_neighbors
        self.weight_exponent = weight_exponent
        self.space = space
        self.range_weight = range_weight
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("num_sweeps", self.num_sweeps, at_most=10_000)
        check_number("scatter", self.scatter, above=1e-3, below=1e3)
        check_number("level_scatter", self.level_scatter, at_least=0, below=1e3)
        check_number("step_weight", self.step_weight, at_least=0, below=1.000001)
        check_number("guide_weight", self.guide_weight, at_least=0, below=10)

    def inputs_used(self) -> tuple[str, ...]:
        return tuple(name for name in super().inputs_used() if name != "readings" or self._had_power)

    def _fit(self, samples: Samples) -> None:
        super()._fit(samples)
        if samples.power is None:
            return
        power, pose = samples.filled_power(), samples.users.orientation_deg
        heard = power[power > 0]
        floor = _FLOOR * np.median(heard) if len(heard) else 1.0
        scale = np.array([relative_power(samples, self.beams_.pairs, self.soft_pairs)[1], floor])
        kept = {"level_scale": scale, "sweep_levels": _levels(power, scale), "sweep_positions": samples.positions}
        kept |= {"step_before": _steps_before(samples.users.groups, len(samples))}
        kept |= {f"sweep_{name}": values for name, values in self._context(samples.users).items()}
        self._restore(self._arrays | kept | ({} if pose is None else {"sweep_poses": np.nan_to_num(pose)}))

    def _restore(self, state: Arrays) -> None:
        super()._restore(state)
        if "sweep_levels" not in state:
            return
        self._sweeps, positions = state["sweep_levels"], state["sweep_positions"]
        self._labels = softmax(self._sweeps.reshape(len(positions), self.beams_.pairs), axis=1)
        self._earlier = np.arange(len(positions))[:, None]
        for _ in range(2 * _STEPS):  # looking ahead makes readings older
            self._earlier = np.column_stack([self._earlier, state["step_before"][self._earlier[:, -1]]])
        self._trees = {}
        for pose in (None, *([state["sweep_poses"]] if self._had_pose else [])):
            features = self._features(positions, pose) | {"context": state.get("sweep_context", positions[:, :0])}
            scale = self._scale(as_table(features), features)
            self._trees[pose is not None] = KDTree(as_table(features) * scale), scale

    def _features(self, positions: FloatArray, pose: FloatArray | None) -> Features:
        if pose is None:
            return self._site.position_features(positions)
        return self._site.receive_features(positions, pose, 0)

    def _nearest(self, users: Users) -> tuple[IntArray, FloatArray]:
        """By position and, for a user whose pose is known, by that too."""
        shape = len(users), min(self.num_sweeps, len(self._sweeps))
        index, weight, pose = np.empty(shape, np.int64), np.empty(shape), users.orientation_deg
        known = np.zeros(len(users), bool) if pose is None else ~np.isnan(pose[:, 0])
        for has_pose, (tree, scale) in self._trees.items():
            if (rows := known == has_pose).any():
                features = self._features(users.positions[rows], pose[rows] if has_pose and pose is not None else None)
                points = as_table(features | self._context(users[rows])) * scale
                index[rows], weight[rows] = nearest(tree, points, shape[1], self.weight_exponent)
        return index, weight

    def _probabilities(self, users: Users) -> FloatArray:
        scores = self._guide(users).copy()
        if users.measured is None or not self._had_power:
            return scores
        probed = users.measured >= 0
        for part in chunks(len(users), self.beams_.pairs * self.num_sweeps):
            if len(rows := np.arange(len(users))[part][probed[part].any(axis=1)]):
                pairs = np.argsort(~probed[rows], axis=1, kind="stable")[:, : probed[rows].sum(axis=1).max()]
                read = np.take_along_axis(users.measured[rows], pairs, axis=1)
                readings = self._readings(pairs, read, np.zeros_like(pairs))
                scores[rows] = self._scores(users[rows], scores[rows], readings)
        return scores

    def _readings(self, pairs: IntArray, power: FloatArray, ages: IntArray) -> _Readings:
        precision = (power >= 0) * self.step_weight ** np.maximum(ages - ages.min(), 0) / self.scatter**2
        is_bound = power == 0
        if is_bound.any():
            is_peer = (power > 0)[:, None] & (ages[:, None] == ages[..., None])
            is_bound &= is_peer.any(axis=2)
            power = np.where(is_bound, np.where(is_peer, power[:, None], np.inf).min(axis=2), power)
        return _Readings(pairs, _levels(np.nan_to_num(power), self._arrays["level_scale"]), ages, precision, is_bound)

    def _scores(self, users: Users, guide: FloatArray, readings: _Readings) -> FloatArray:
        index, weight = self._nearest(users)
        # An earlier reading is held against the sweep of as many steps earlier in that drive.
        then = self._earlier[index[:, :, None], readings.ages[:, None].clip(max=2 * _STEPS)]
        residuals = readings.levels[:, None] - self._sweeps[then, readings.pairs[:, None]]
        if readings.is_bound.any():  # a sweep that stays below the bound, at the user's level, matches
            exact = (readings.precision * ~readings.is_bound)[:, None]
            level = (residuals * exact).sum(axis=2, keepdims=True) / (exact.sum(axis=2, keepdims=True) + 1e-30)
            residuals = np.where(readings.is_bound[:, None], np.minimum(residuals, level), residuals)
        votes = self._votes(index, weight, residuals, readings.precision)
        return shares((votes + _GUIDE_SHARE * guide) * guide**self.guide_weight)

    @abstractmethod
    def _votes(self, index: IntArray, weight: FloatArray, residuals: FloatArray, precision: FloatArray) -> FloatArray:
        """Shape (n, pairs). `residuals` are the readings minus each near sweep's levels, shape (n, sweeps, probes)."""

    def _next_lists(self, users: Users, k: int, most_probed: int) -> IntArray:
        assert users.measured is not None
        parts = (users[rows] for rows in chunks(len(users), self.beams_.pairs))
        return np.vstack([top_k(self._of_unprobed(part), k) for part in parts])

    def _of_unprobed(self, users: Users) -> FloatArray:
        assert users.measured is not None
        return np.where(users.measured >= 0, -1, self._probabilities(users))

    def _doubt(self, users: Users, loss_db: float) -> tuple[IntArray, FloatArray]:
        """The unprobed pairs' share of the votes."""
        scores = self._of_unprobed(users)
        return top_k(scores, 1)[:, 0], scores.clip(0).sum(axis=1)

    def beams_after(self, steps: tuple[Step, ...], user: Users, k: int, ahead: int) -> IntArray:
        """For `BeamTracker`: the pairs with the most votes after the last steps' readings."""
        coming = self._route(steps if ahead else (), user, k, ahead)[-1:]
        scores, recent = self._guide(coming), steps[: -_STEPS - 1 : -1]
        ages = np.repeat(np.arange(len(recent)) + 1 + ahead, [len(step.pairs) for step in recent])
        if len(ages) and self._had_power:
            pairs, power = np.hstack([step.pairs for step in recent]), np.hstack([step.power for step in recent])
            scores = self._scores(coming, scores, self._readings(pairs[None], power[None], ages[None]))
        return top_k(scores, k)[0]


class MatchedNeighbors(_LocalSweeps):
    """The nearest sweeps vote, each the more the better it matches the readings, apart from a common level."""

    selector_name = "knn_matched"

    def _votes(self, index: IntArray, weight: FloatArray, residuals: FloatArray, precision: FloatArray) -> FloatArray:
        level_variance = (self.level_scatter * self.scatter) ** 2
        sums, squares = (np.einsum("nsp,np->ns", each, precision) for each in (residuals, residuals**2))
        total = precision.sum(axis=1, keepdims=True)
        mismatch = np.maximum(squares - sums**2 * level_variance / (1 + total * level_variance), 0)
        match = -(_TAIL + total * self.scatter**2) / 2 * np.log1p(mismatch / _TAIL)
        return as_matrix(index, softmax(np.log(weight) + match, axis=1), len(self._labels)) @ self._labels


class LocalGaussian(_LocalSweeps):
    """A Gaussian of the nearest sweeps in dB, conditioned on the readings. The sweeps, so corrected, vote."""

    selector_name = "gaussian"

    def _votes(self, index: IntArray, weight: FloatArray, residuals: FloatArray, precision: FloatArray) -> FloatArray:
        # Scaled so that the readings' own errors have the variance 1, and the padding drops out.
        root, sweeps = np.sqrt(precision)[:, None], self._sweeps[index]
        residuals, level = residuals * root, self.level_scatter * self.scatter * root
        spread = np.einsum("ns,nsp->np", weight, residuals)[:, None] - residuals  # the sweeps about their mean
        weighted = (spread * weight[:, :, None]).transpose(0, 2, 1)
        covariance = weighted @ spread + level.transpose(0, 2, 1) @ level + np.eye(root.shape[2])
        # The common level moves all pairs alike, which changes no vote.
        gain = np.linalg.solve(covariance, weighted).astype(np.float32) @ (sweeps - sweeps[:, :1])
        corrected = sweeps + residuals.astype(np.float32) @ gain
        return np.einsum("ns,nsb->nb", weight, softmax(corrected, axis=2))


def _levels(power: FloatArray, scale: FloatArray) -> FloatArray:
    exponent, floor = scale
    return (exponent * np.log1p(power / floor)).astype(np.float32)


def _steps_before(drives: IntArray | None, count: int) -> IntArray:
    """Each row's predecessor in its drive; the row itself if it has none."""
    before = np.arange(count)
    if drives is not None:
        order = np.argsort(drives, kind="stable")
        follows = np.diff(drives[order]) == 0
        before[order[1:][follows]] = order[:-1][follows]
    return before
