"""What the probes of nearby users say about every pair's power here: a Gaussian process on the probed dB values.

Only probed pairs are data, so a pair that nobody tried stays uncertain and is never taken for a bad one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from propabs._types import FloatArray, IntArray
from propabs.models._online.layout import NOISE, BeamKernel

_USER_LEVEL = 0.5  # variance of a user's own overall level
_PLACE_LEVEL = 2.0  # variance of the level that neighbours share: far below it, all of a user's probes are poor
_EVERYWHERE = 0.15  # the share of the variance that all places have in common


@dataclass(frozen=True)
class Posterior:
    """Over every pair's power at one place, in units of the kernel's spread and up to the user's level."""

    kernel: BeamKernel
    mean: FloatArray
    explained: FloatArray

    @classmethod
    def given(
        cls,
        kernel: BeamKernel,
        prior: FloatArray,
        offsets: FloatArray,
        user: IntArray,
        pairs: IntArray,
        level: FloatArray,
    ) -> "Posterior":
        """`offsets` are the users' places relative to this one, in correlation lengths; the rest is one row a probe."""
        if not len(pairs):
            return cls(kernel, prior, np.zeros((0, len(prior))))
        between = _nearness(np.linalg.norm(offsets[:, None] - offsets, axis=2))[user][:, user]
        covariance = (
            (kernel(pairs, pairs) + _PLACE_LEVEL) * between
            + _USER_LEVEL * (user[:, None] == user)
            + NOISE * np.eye(len(pairs))
        )
        root = cholesky(covariance, lower=True, check_finite=False)
        to_here = kernel(pairs, np.arange(len(prior))) * _nearness(np.linalg.norm(offsets, axis=1))[user, None]
        residual = level - prior[pairs]
        residual -= residual.mean()
        solved = solve_triangular(root, np.column_stack([residual, to_here]), lower=True, check_finite=False)
        return cls(kernel, prior + solved[:, 0] @ solved[:, 1:], solved[:, 1:])

    def variance(self) -> FloatArray:
        return np.maximum(1 - (self.explained**2).sum(axis=0), 1e-6)

    def optimistic_list(self, first: list[int], k: int, optimism: float) -> list[int]:
        """`first`, then pairs by upper confidence bound. Each listed pair lowers the doubt about those like it."""
        listed, explained, variance = list(first), self.explained, self.variance()
        for place in range(k):
            if place == len(listed):
                bound = self.mean + optimism * np.sqrt(variance)
                bound[listed] = -np.inf
                listed.append(int(bound.argmax()))
            pair = listed[place]
            shared = self.kernel(np.array([pair]), np.arange(len(self.mean)))[0] - explained[:, pair] @ explained
            row = shared / np.sqrt(variance[pair] + NOISE)
            explained, variance = np.vstack([explained, row]), np.maximum(variance - row**2, 1e-6)
        return listed


def _nearness(distance: FloatArray) -> FloatArray:
    return _EVERYWHERE + (1 - _EVERYWHERE) * np.exp(-distance)
