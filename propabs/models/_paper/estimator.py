"""The paper's selector."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from propabs._checks import check_integer, check_number
from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._inputs import Samples
from propabs.models._ranking import bin_indices
from propabs.models._streaming import StreamingSelector

_MIN_SAMPLES = 0.5  # a component that explains less counts as empty
_EDGE_BINS = 3  # this far outside the training area, a position still takes the edge's bin
_LONGEST_GAP = 256  # a longer run of empty bins is no part of the area: it leads to an outlier
_WINDOW = 1000  # the latest samples of a stream, whose responsibilities are still revised
_FRESH_START_EVERY = 100  # samples
_STREAM_TOL = 1e-5
_STREAM_ITERATIONS = 100
_UNKNOWN = -1  # the yaw bin of a user without a pose; the kernel's `MISSING`


class ProPABS(StreamingSelector):
    """The paper's selector: a low-rank joint probability table, fitted by variational Bayes.

    Its four variables are the user's x bin and y bin, and the best transmit beam and receive beam. The
    handset's yaw can be a fifth, which the paper does not have.

    Args:
        bin_size: The side of a square position bin [m].
        max_rank: The number of components at the start.
        alpha_lambda: Dirichlet prior of the component weights; far below 1, it empties needless components.
        alpha_factor: Dirichlet prior of the factors.
        restarts: The number of random starts; the one with the highest bound is kept.
        tol: The relative change of the bound at which a fit stops.
        max_iter: The most iterations of a fit.
        half_life: For `partial_fit`: after how many further samples a sample counts half. None never forgets.
        yaw_bins: Cuts the yaw of `orientation_deg` into this many equal bins, from 0 degrees. None ignores the pose.

    Attributes:
        rank_: The estimated rank.
        weights_: lambda, largest first, shape (rank,).
        factors_: Posterior means of A_x, A_y, A_f and A_w, each of shape (levels, rank). A_x and A_y hold the
            occupied bins only; the empty bins share what their columns lack to 1. With yaw, its factor comes last.
        bins_: The occupied x bins and y bins. Bin i spans [i, i + 1) * bin_size.
        elbo_: The evidence lower bound at each iteration of `fit`.
    """

    selector_name = "propabs"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bin_size: float = 5.0,
        max_rank: int = 30,
        alpha_lambda: float = 1e-6,
        alpha_factor: float = 1.0,
        restarts: int = 1,
        tol: float = 1e-6,
        max_iter: int = 5000,
        half_life: float | None = None,
        yaw_bins: int | None = None,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bin_size = bin_size
        self.max_rank = max_rank
        self.alpha_lambda = alpha_lambda
        self.alpha_factor = alpha_factor
        self.restarts = restarts
        self.tol = tol
        self.max_iter = max_iter
        self.half_life = half_life
        self.yaw_bins = yaw_bins
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("bin_size", self.bin_size, at_least=1e-6)
        check_integer("max_rank", self.max_rank, at_most=10_000)
        check_number("alpha_lambda", self.alpha_lambda, at_least=1e-30, below=1e6)
        check_number("alpha_factor", self.alpha_factor, at_least=1e-12, below=1e6)
        check_integer("restarts", self.restarts)
        check_number("tol", self.tol, at_least=0)
        check_integer("max_iter", self.max_iter, at_most=10**7)
        if self.yaw_bins is not None:
            check_integer("yaw_bins", self.yaw_bins, 2, 360)

    @property
    def _optional_inputs(self) -> tuple[str, ...]:
        return () if self.yaw_bins is None else ("pose",)

    def _fit(self, samples: Samples) -> None:
        from propabs.models._paper.variational import Tensor, iterate, random_counts

        variables = self._variables(samples)
        levels = [np.unique(values) for values in variables[:4]]
        if self._had_pose:
            levels.append(np.arange(self.yaw_bins or 0))
        tensor = Tensor(_table_rows(levels, variables), _starts(levels), self._sizes(levels))
        rng, nothing = np.random.default_rng(self._seed), np.zeros((tensor.starts[-1], self.max_rank))
        fits = (
            iterate(tensor, random_counts(tensor, self.max_rank, rng), nothing, self._priors, self.tol, self.max_iter)
            for _ in range(self.restarts)
        )
        best = max(fits, key=lambda fit: fit.bounds[-1])
        if not best.converged:
            message = f"ProPABS did not converge in {self.max_iter} iterations. Raise max_iter or tol."
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        counts = best.counts[:, _largest_first(best.counts, levels)]
        self.elbo_, self._window = best.bounds, np.array([values[-_WINDOW:] for values in variables])
        older = Tensor(tensor.rows[:-_WINDOW], tensor.starts, tensor.sizes)
        self._past = iterate(older, counts, 0 * counts, self._priors, 0, 1).counts
        self._adopt(levels, counts)

    def _update(self, samples: Samples) -> None:
        for start in range(0, len(samples), _WINDOW):
            self._step(np.array(self._variables(samples[start : start + _WINDOW])), self._seen + start)

    def _step(self, arrivals: IntArray, seen: int) -> None:
        """Revise the window's responsibilities, try new components now and then, and settle the oldest samples."""
        from propabs.models._paper.variational import Tensor, iterate, random_counts

        window, count = np.hstack([self._window, arrivals]), arrivals.shape[1]
        levels = [np.union1d(old, new) for old, new in zip(self._levels, arrivals[:4], strict=False)]
        levels += self._levels[4:]
        weights = self._recency(window.shape[1]) if self.half_life else np.empty(0)
        tensor = Tensor(_table_rows(levels, list(window)), _starts(levels), self._sizes(levels), weights)
        places = zip(tensor.starts, levels, self._levels, strict=False)
        rows = np.concatenate([start + new.searchsorted(old) for start, new, old in places])
        counts, past = np.zeros((2, tensor.starts[-1], self.rank_))
        held = self._past[_receive_rows(self._levels)].sum() / self._decay(self._window.shape[1])
        counts[rows], past[rows] = self._counts, self._past * self._share_kept(count, held)
        fit = iterate(tensor, counts, past, self._priors, _STREAM_TOL, _STREAM_ITERATIONS)
        room = self.max_rank - fit.counts.shape[1]
        if room > 0 and (seen + count) // _FRESH_START_EVERY > seen // _FRESH_START_EVERY:
            # The window starts afresh on new components, beside what the past has settled.
            fresh = random_counts(tensor, room, np.random.default_rng([self._seed, seen]))
            counts, past = np.hstack([fit.past, fresh]), np.hstack([fit.past, 0 * fresh])
            rival = iterate(tensor, counts, past, self._priors, _STREAM_TOL, _STREAM_ITERATIONS)
            fit = max(fit, rival, key=lambda each: each.bounds[-1])
        order = _largest_first(fit.counts, levels)
        leaving = Tensor(tensor.rows[:-_WINDOW], tensor.starts, tensor.sizes, weights[:-_WINDOW])
        self._past = iterate(leaving, fit.counts[:, order], fit.past[:, order], self._priors, 0, 1).counts
        self._window = window[:, -_WINDOW:]
        self._adopt(levels, fit.counts[:, order])

    @property
    def _priors(self) -> tuple[float, float, float]:
        return self.alpha_lambda, self.alpha_factor, self.max_rank

    def _variables(self, samples: Samples) -> list[IntArray]:
        variables = [*bin_indices(samples.positions, self.bin_size).T, *np.divmod(samples.beams, self.beams_.rx)]
        return [*variables, self._yaw_bin(samples.users)] if self._had_pose else variables

    def _yaw_bin(self, users: Users) -> IntArray:
        """`_UNKNOWN` for a user without a pose."""
        if users.orientation_deg is None or self.yaw_bins is None:
            return np.full(len(users), _UNKNOWN)
        bins = np.floor(users.orientation_deg[:, 0] % 360 * self.yaw_bins / 360) % self.yaw_bins
        return np.nan_to_num(bins, nan=_UNKNOWN).astype(np.int64)

    def _sizes(self, levels: Sequence[IntArray]) -> FloatArray:
        gaps = [np.diff(bins) - 1 for bins in levels[:2]]
        spans = [len(gap) + 1 + gap[gap <= max(_LONGEST_GAP, len(gap))].sum() for gap in gaps]
        return np.array([*spans, *self.beams_.shape, *map(len, levels[4:])], float)

    def _adopt(self, levels: Sequence[IntArray], counts: FloatArray) -> None:
        """Derive the posterior means, and the tables that predictions read, from the expected counts."""
        counts = np.ascontiguousarray(counts)
        self._levels, self._counts = list(levels), counts
        parts = [counts[start:stop] for start, stop in pairwise(_starts(levels))]
        totals = parts[3].sum(axis=0)
        for n, size in enumerate(self.beams_.shape, start=2):
            seen, parts[n] = parts[n], np.zeros((size, len(totals)))
            parts[n][levels[n]] = seen
        norms = self.alpha_factor * self._sizes(levels)[:, None] + totals
        if self._had_pose:  # counts only the samples that had a pose
            norms[4] = self.alpha_factor * len(parts[4]) + parts[4].sum(axis=0)
        self.rank_, self.bins_ = len(totals), (levels[0], levels[1])
        self.weights_ = (totals + self.alpha_lambda) / (totals + self.alpha_lambda).sum()
        self.factors_ = tuple((part + self.alpha_factor) / norm for part, norm in zip(parts, norms, strict=True))
        self._beam_table = (self.factors_[2].T[:, :, None] * self.factors_[3].T[:, None, :]).reshape(self.rank_, -1)
        self._axes = [_axis_table(levels[n], self.factors_[n], self.alpha_factor / norms[n]) for n in range(2)]

    def _cells(self, points: FloatArray) -> IntArray:
        bins = bin_indices(points, self.bin_size)
        for n, (edges, _) in enumerate(self._axes):
            bins[:, n] = edges.searchsorted(bins[:, n], "right")
        return bins

    def _membership(self, users: Users) -> FloatArray:
        """P(component | position, and yaw where it is known), shape (n, rank)."""
        cells = self._cells(users.positions)
        joint = self._axes[0][1].take(cells[:, 0], axis=0) * self._axes[1][1].take(cells[:, 1], axis=0) * self.weights_
        if users.orientation_deg is not None:
            yaw = self._yaw_bin(users)
            joint[yaw != _UNKNOWN] *= self.factors_[4][yaw[yaw != _UNKNOWN]]
        return joint / joint.sum(axis=1, keepdims=True)

    def components(self, positions: FloatArray, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For the largest components: their weights, their shares at `positions`, and their beam pairs."""
        membership = self._membership(self._users(positions))[:, :count]
        return self.weights_[:count], membership, self._beam_table[:count]

    def bin_edges(self) -> list[FloatArray]:
        """Along x and y, the places at which the prediction can change [m]."""
        return [np.unique(edges) * float(self.bin_size) for edges, _ in self._axes]

    def tensorflow_answer(self, tf: Any, positions: Any, k: int) -> tuple[Any, Any]:
        """`predict_proba` and `rank_beams` as TensorFlow operations."""
        joint = tf.constant(self.weights_)
        for axis, (edges, table) in enumerate(self._axes):
            bins = tf.floor(positions[:, axis] / tf.constant(self.bin_size, tf.float64))
            joint = joint * tf.gather(table, tf.searchsorted(tf.constant(edges, tf.float64), bins, side="right"))
        probabilities = (joint / tf.reduce_sum(joint, axis=1, keepdims=True)) @ tf.constant(self._beam_table)
        return probabilities, tf.math.top_k(probabilities, k).indices

    def _probabilities(self, users: Users) -> FloatArray:
        # Not a BLAS product, whose rounding, and with it the order of near ties, depends on the batch's size.
        return np.einsum("nr,rp->np", self._membership(users), self._beam_table)

    def _state(self) -> Arrays:
        return {f"levels_{n}": level for n, level in enumerate(self._levels)} | {
            "counts": self._counts,
            "past": self._past,
            "window": self._window,
            "elbo": self.elbo_,
        }

    def _restore(self, state: Arrays) -> None:
        self.elbo_, self._past, self._window = state["elbo"], state["past"], state["window"]
        levels = [state[f"levels_{n}"] for n in range(4 + self._had_pose)]
        # The compiled kernel does not check bounds.
        allowed = [*levels[:4], *(np.append(yaw, _UNKNOWN) for yaw in levels[4:])]
        if not all(map(np.all, map(np.isin, self._window.reshape(len(levels), -1), allowed))):
            raise ValueError("its recent samples lie outside its bins")
        if self._had_pose and levels[4].tolist() != list(range(self.yaw_bins or 0)):
            raise ValueError("its yaw bins are not those of its settings")
        self._adopt(levels, state["counts"])


def _starts(levels: Sequence[IntArray]) -> IntArray:
    return np.cumsum([0, *map(len, levels)])


def _table_rows(levels: Sequence[IntArray], variables: Sequence[IntArray]) -> IntArray:
    rows = np.empty((len(variables[0]), len(levels)), np.int32)
    for n, start in enumerate(_starts(levels)[:-1]):
        rows[:, n] = start + levels[n].searchsorted(variables[n])
    if len(levels) == 5:
        rows[variables[4] == _UNKNOWN, 4] = _UNKNOWN
    return rows


def _receive_rows(levels: Sequence[IntArray]) -> slice:
    """The receive beam's part of the stacked table, in which every sample counts once."""
    return slice(*_starts(levels)[3:5])


def _largest_first(counts: FloatArray, levels: Sequence[IntArray]) -> IntArray:
    """The components that are not empty."""
    totals = counts[_receive_rows(levels)].sum(axis=0)
    order = np.argsort(-totals, kind="stable")
    return order[totals[order] >= min(_MIN_SAMPLES, totals.max())]


def _axis_table(bins: IntArray, factor: FloatArray, empty: FloatArray) -> tuple[IntArray, FloatArray]:
    """One axis as ranges of bins: the ranges' edges, and the factor's row in each.

    Far outside the training area the row is all ones, so that the coordinate drops out as a missing variable.
    """
    edges = np.column_stack([bins, bins + 1]).ravel()
    edges[0] -= _EDGE_BINS
    edges[-1] += _EDGE_BINS
    table = np.tile(empty, (len(edges) + 1, 1))
    table[1::2] = factor
    table[[0, -1]] = 1
    return edges, table
