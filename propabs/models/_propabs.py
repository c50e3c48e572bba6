"""The paper's selector."""

import warnings
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from propabs._checks import check_integer, check_number
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._base import Selector
from propabs.models._inputs import Samples
from propabs.models._ranking import bin_indices

_MIN_SAMPLES = 0.5  # a component that explains less counts as empty
_EDGE_BINS = 3  # this far outside the training area, a position still takes the edge's bin
_LONGEST_GAP = 256  # a longer run of empty bins is no part of the area: it leads to an outlier


class ProPABS(Selector):
    """A low-rank joint PMF of x bin, y bin, transmit beam and receive beam, fitted by variational Bayes.

    Args:
        bin_size: [m]
        max_rank: The number of components at the start.
        alpha_lambda: Dirichlet prior of the component weights; far below 1, it empties needless components.
        alpha_factor: Dirichlet prior of the factors.
        restarts: The number of random starts; the one with the highest bound is kept.
        tol: The relative change of the bound at which a fit stops.

    Attributes:
        rank_: The estimated rank.
        weights_: lambda, largest first, shape (rank,).
        factors_: Posterior means of A_x, A_y, A_f and A_w, each of shape (levels, rank). A_x and A_y hold the
            occupied bins only; the empty bins share what their columns lack to 1.
        bins_: The occupied x bins and y bins. Bin i spans [i, i + 1) * bin_size.
        elbo_: The evidence lower bound at each iteration.
    """

    _name = "propabs"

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

    def _fit(self, samples: Samples) -> None:
        from propabs.models._variational import Tensor, iterate, random_counts

        variables = self._variables(samples)
        levels = [np.unique(values) for values in variables]
        tensor = Tensor(_table_rows(levels, variables), _starts(levels), self._sizes(levels))
        rng, alphas = np.random.default_rng(self._seed), (self.alpha_lambda, self.alpha_factor)
        fits = (
            iterate(tensor, random_counts(tensor, self.max_rank, rng), alphas, self.tol, self.max_iter)
            for _ in range(self.restarts)
        )
        counts, self.elbo_, converged = max(fits, key=lambda fit: fit[1][-1])
        if not converged:
            message = f"ProPABS did not converge in {self.max_iter} iterations. Raise max_iter or tol."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        self._adopt(levels, _largest_first(counts, levels))

    def _variables(self, samples: Samples) -> list[IntArray]:
        return [*bin_indices(samples.positions, self.bin_size).T, *np.divmod(samples.beams, self._shape[1])]

    def _sizes(self, levels: Sequence[IntArray]) -> FloatArray:
        gaps = [np.diff(bins) - 1 for bins in levels[:2]]
        spans = [len(gap) + 1 + gap[gap <= max(_LONGEST_GAP, len(gap))].sum() for gap in gaps]
        return np.array([*spans, *self._shape], float)

    def _adopt(self, levels: Sequence[IntArray], counts: FloatArray) -> None:
        """Derive the posterior means, and the tables that predictions read, from the expected counts."""
        self._levels, self._counts = list(levels), counts
        parts = [counts[start:stop] for start, stop in pairwise(_starts(levels))]
        totals = parts[3].sum(axis=0)
        for n, size in enumerate(self._shape, start=2):
            seen, parts[n] = parts[n], np.zeros((size, len(totals)))
            parts[n][levels[n]] = seen
        norms = self.alpha_factor * self._sizes(levels)[:, None] + totals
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

    def _membership(self, points: FloatArray) -> FloatArray:
        """P(component | position), shape (n, rank)."""
        cells = self._cells(points)
        joint = self._axes[0][1].take(cells[:, 0], axis=0) * self._axes[1][1].take(cells[:, 1], axis=0) * self.weights_
        return joint / joint.sum(axis=1, keepdims=True)

    def _components(self, positions: FloatArray, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For the largest components: their weights, their shares at `positions`, and their beam pairs."""
        return self.weights_[:count], self._membership(self._points(positions))[:, :count], self._beam_table[:count]

    def _probabilities(self, points: FloatArray) -> FloatArray:
        # Not a BLAS product, whose rounding, and with it the order of near ties, depends on the batch's size.
        return np.einsum("nr,rp->np", self._membership(points), self._beam_table)

    def _state(self) -> Arrays:
        return {f"levels_{n}": level for n, level in enumerate(self._levels)} | {
            "counts": self._counts,
            "elbo": self.elbo_,
        }

    def _restore(self, state: Arrays) -> None:
        self.elbo_ = state["elbo"]
        self._adopt([state[f"levels_{n}"] for n in range(4)], state["counts"])


def _starts(levels: Sequence[IntArray]) -> IntArray:
    return np.cumsum([0, *map(len, levels)])


def _table_rows(levels: Sequence[IntArray], variables: Sequence[IntArray]) -> IntArray:
    rows = np.empty((len(variables[0]), 4), np.int32)
    for n, start in enumerate(_starts(levels)[:-1]):
        rows[:, n] = start + levels[n].searchsorted(variables[n])
    return rows


def _largest_first(counts: FloatArray, levels: Sequence[IntArray]) -> FloatArray:
    totals = counts[-len(levels[3]) :].sum(axis=0)
    order = np.argsort(-totals, kind="stable")
    return np.ascontiguousarray(counts[:, order[totals[order] >= min(_MIN_SAMPLES, totals.max())]])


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
