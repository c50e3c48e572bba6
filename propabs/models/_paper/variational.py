"""Variational Bayes for a low-rank PMF of four or five variables; `docs/method.md` has the equations.

The factor tables are stacked, one row for each level that occurs. A level that never occurs has the prior as
its posterior, so it needs no row: it only adds to its variable's normaliser.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._jit import inlined, jit
from propabs.models._ranking import chunks

_EMPTY = 1e-8  # expected samples below which a component leaves the iteration
_LOWEST_LOG = -150.0  # five such factors still multiply to more than zero
MISSING = -1


@dataclass(frozen=True)
class Tensor:
    """Samples of the PMF tensor.

    Attributes:
        rows: For each sample, its row of each variable in the stacked table, shape (samples, 4 or 5). The fifth
            alone may be `MISSING`.
        starts: The first row of each variable, and the end, shape (variables + 1,).
        sizes: Each variable's number of levels, occurring or not, shape (variables,).
        weights: How much each sample counts, or nothing if all count once.
    """

    rows: IntArray
    starts: IntArray
    sizes: FloatArray
    weights: FloatArray = field(default_factory=lambda: np.empty(0))


def random_counts(tensor: Tensor, rank: int, rng: np.random.Generator) -> FloatArray:
    """Expected counts, shape (table rows, rank), under responsibilities drawn uniformly and normalised."""
    counts = np.zeros((tensor.starts[-1], rank))
    for part in chunks(len(tensor.rows), rank):
        rows = tensor.rows[part]
        _add_responsibilities(rows, rng.random((len(rows), rank)), counts)
    return counts


class Components(NamedTuple):
    """The components that are left: their expected counts, and the part of those that is `past`."""

    counts: FloatArray
    past: FloatArray
    bounds: FloatArray
    converged: bool


def iterate(
    tensor: Tensor, counts: FloatArray, past: FloatArray, priors: tuple[float, float, float], tol: float, max_iter: int
) -> Components:
    """Coordinate ascent from `counts`.

    Args:
        past: Expected counts of samples that are no longer at hand, and so stay as they are.
        priors: alpha_lambda, alpha_factor, and the number of components that lambda's prior spans.
    """
    data = tensor.rows, tensor.weights, tensor.starts, tensor.sizes
    counts, past = np.ascontiguousarray(counts, float), np.ascontiguousarray(past, float)
    return Components(*_iterate(data, counts, past, np.array(priors, float), float(tol), int(max_iter)))


@jit
def _add_responsibilities(rows: IntArray, draws: FloatArray, counts: FloatArray) -> None:
    for t in range(len(rows)):
        scale = 1 / draws[t].sum()
        for n in range(rows.shape[1]):
            if rows[t, n] == MISSING:
                continue
            row = counts[rows[t, n]]
            for r in range(len(row)):
                row[r] += draws[t, r] * scale


@jit
def _digamma_and_log_gamma(x: float) -> tuple[float, float]:
    y, psi_rest, gamma_rest, excess = _stirling(x)
    return math.log(y) + psi_rest, (y - 0.5) * math.log(y) + gamma_rest - math.log(excess)


@inlined
def _stirling(x: float) -> tuple[float, float, float, float]:
    """y, a, b and c with psi(x) = log y + a and log(c Gamma(x)) = (y - 1/2) log y + b, to about 1e-12.

    A small x is shifted by 8, which brings in c.
    """
    shift_psi, product = 0.0, 1.0
    if x < 8:
        u = x * (x + 7)  # the factors x + k and x + 7 - k multiply to u, u + 6, u + 10 and u + 12
        outer, inner = u * (u + 12), (u + 6) * (u + 10)
        product = outer * inner
        shift_psi = (2 * x + 7) * ((2 * u + 12) * inner + (2 * u + 16) * outer) / product
        x += 8
    i = 1 / x
    s = i * i
    psi = -i / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    series = i * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    return x, psi - shift_psi, 0.9189385332046727 - x + series, product


@jit
def _dirichlet_terms(counts: FloatArray, totals: FloatArray, alpha: float, size: float, out: FloatArray) -> float:
    """Each column is one Dirichlet posterior. Writes exp E[log p] to `out`; returns their summed KL from the prior."""
    prior_psi, prior_log = _digamma_and_log_gamma(alpha)
    total_psi = np.empty(len(totals))
    divergence = -len(totals) * _digamma_and_log_gamma(alpha * size)[1]
    for r in range(len(totals)):
        total_psi[r], total_log = _digamma_and_log_gamma(alpha * size + totals[r])
        divergence += total_log
    # Three loops are faster than one: the first is SIMD, and in the others no call waits for the one before.
    flat, work = counts.ravel(), np.empty((4, counts.size))
    y, psi, gamma_rest, excess = work[0], work[1], work[2], work[3]
    for k in range(len(flat)):
        y[k], psi[k], gamma_rest[k], excess[k] = _stirling(alpha + flat[k])
    product, least = 1.0, 1e-13 * alpha
    for k in range(len(flat)):
        if flat[k] >= least:
            log = math.log(y[k])
            psi[k] += log
            divergence += prior_log - (y[k] - 0.5) * log - gamma_rest[k]
            product *= excess[k]
            if not 1e-200 < product < 1e200:  # one logarithm serves many entries
                divergence, product = divergence + math.log(product), 1.0
    unseen, psi_table = np.exp(np.maximum(prior_psi - total_psi, _LOWEST_LOG)), psi.reshape(counts.shape)
    for i in range(len(counts)):
        for r in range(len(totals)):
            if counts[i, r] < least:
                out[i, r] = unseen[r]
            else:
                expected_log = psi_table[i, r] - total_psi[r]
                out[i, r] = math.exp(max(expected_log, _LOWEST_LOG))
                divergence += counts[i, r] * expected_log
    return divergence + math.log(product)


@jit
def _expected_counts(rows: IntArray, weights: FloatArray, table: FloatArray, counts: FloatArray) -> float:
    """One pass: add every sample's responsibilities to `counts`. Returns the sum of their log normalisers."""
    rank = table.shape[1]
    joint = np.empty(rank)
    log_sum, product = 0.0, 1.0
    for t in range(len(rows)):
        a, b, c, d = np.uint64(rows[t, 0]), np.uint64(rows[t, 1]), np.uint64(rows[t, 2]), np.uint64(rows[t, 3])
        total = 0.0
        for r in range(rank):
            joint[r] = table[a, r] * table[b, r] * table[c, r] * table[d, r]
            total += joint[r]
        total = max(total, 1e-200)
        scale = (weights[t] if len(weights) else 1) / total
        for r in range(rank):
            share = joint[r] * scale
            counts[a, r] += share
            counts[b, r] += share
            counts[c, r] += share
            counts[d, r] += share
        product *= total ** weights[t] if len(weights) else total
        if product < 1e-100:  # one logarithm serves many samples
            log_sum, product = log_sum + math.log(product), 1.0
    return log_sum + math.log(product)


@jit
def _expected_counts_with_gaps(rows: IntArray, weights: FloatArray, table: FloatArray, counts: FloatArray) -> float:
    """The same for any number of variables, where a missing one drops out. The paper's four keep the faster loop."""
    joint, log_sum = np.empty(table.shape[1]), 0.0
    for t in range(len(rows)):
        joint[:] = 1
        for row in rows[t]:
            if row != MISSING:
                for r in range(len(joint)):
                    joint[r] *= table[row, r]
        total, weight = max(joint.sum(), 1e-200), weights[t] if len(weights) else 1.0
        for row in rows[t]:
            if row != MISSING:
                for r in range(len(joint)):
                    counts[row, r] += joint[r] * (weight / total)
        log_sum += weight * math.log(total)
    return log_sum


@jit
def _iterate(
    data: Any, counts: FloatArray, past: FloatArray, priors: FloatArray, tol: float, max_iter: int
) -> tuple[FloatArray, FloatArray, FloatArray, bool]:
    rows, sample_weights, starts, sizes = data
    alpha_lambda, alpha_factor, starting_rank = priors  # dropped components keep their place in lambda's prior
    has_past = past.any()
    bounds = np.empty(max_iter)
    for iteration in range(max_iter):
        totals = counts[starts[3] : starts[4]].sum(axis=0)
        if totals.min() < _EMPTY:
            alive = np.flatnonzero(totals >= _EMPTY)
            counts, past, totals = counts[:, alive].copy(), past[:, alive].copy(), totals[alive]
        table, weights = np.empty_like(counts), np.empty((len(totals), 1))
        divergence = _dirichlet_terms(
            totals.reshape(-1, 1), np.full(1, totals.sum()), alpha_lambda, starting_rank, weights
        )
        for n in range(len(sizes)):
            part = slice(starts[n], starts[n + 1])
            observed = totals if n < 4 else counts[part].sum(axis=0)
            divergence += _dirichlet_terms(counts[part], observed, alpha_factor, sizes[n], table[part])
        for i in range(starts[3], starts[4]):
            for r in range(len(totals)):
                table[i, r] *= weights[r, 0]
        counts = past.copy()
        if len(sizes) == 4:
            bounds[iteration] = _expected_counts(rows, sample_weights, table, counts) - divergence
        else:
            bounds[iteration] = _expected_counts_with_gaps(rows, sample_weights, table, counts) - divergence
        if has_past:
            bounds[iteration] += (past * np.log(table)).sum()
        if iteration and abs(bounds[iteration] - bounds[iteration - 1]) <= tol * abs(bounds[iteration]):
            return counts, past, bounds[: iteration + 1].copy(), True
    return counts, past, bounds, False
