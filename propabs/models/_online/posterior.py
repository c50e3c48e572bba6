"""Stage 3. What the neighbours' probes say about every pair's power here: a Gaussian process on their dB values.

Only probed pairs are data, so a pair that nobody tried stays uncertain and is never taken for a bad one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import ndtr

from propabs._types import FloatArray, IntArray
from propabs.models._online import constants
from propabs.models._online.layout import BeamKernel
from propabs.models._online.memory import Neighbours


@dataclass(frozen=True)
class Posterior:
    """Over every pair's power at one place, in units of the kernel's spread and up to the user's level.

    Attributes:
        explained: Shape (probes, pairs). The covariance is the kernel less `explained.T @ explained`.
    """

    kernel: BeamKernel
    mean: FloatArray
    explained: FloatArray

    @classmethod
    def given(cls, kernel: BeamKernel, prior: FloatArray, near: Neighbours) -> "Posterior":
        offsets, user, pairs = near.offsets, near.user, near.pairs
        if not len(pairs):
            return cls(kernel, prior, np.zeros((0, len(prior))))
        between = np.exp(-np.linalg.norm(offsets[:, None] - offsets, axis=2))[user][:, user]
        covariance = kernel(pairs, pairs) * between + constants.NOISE * np.eye(len(pairs))
        root = cholesky(covariance, lower=True, check_finite=False)
        to_here = kernel.to_all(pairs) * np.exp(-np.linalg.norm(offsets, axis=1))[user, None]
        residual = near.level_db / kernel.spread_db - prior[pairs]
        residual -= residual.mean()
        solved = solve_triangular(root, np.column_stack([residual, to_here]), lower=True, check_finite=False)
        return cls(kernel, prior + solved[:, 0] @ solved[:, 1:], solved[:, 1:])

    def variance(self) -> FloatArray:
        return np.maximum(1 - np.einsum("ij,ij->j", self.explained, self.explained), constants.TINY)

    def as_if_probed(self, pair: int) -> "Posterior":
        """Whatever a probe will read, it lowers the doubt about the pairs like it."""
        covariance = self.kernel.to_all(np.array([pair]))[0] - self.explained[:, pair] @ self.explained
        row = covariance / np.sqrt(covariance[pair] + constants.NOISE)
        return replace(self, explained=np.vstack([self.explained, row]))

    def optimistic_list(self, head: list[int], k: int, probed: IntArray) -> list[int]:
        """`head`, then one pair after another by upper confidence bound. None is among the `probed`."""
        listed, posterior = head[:k], self
        for place in range(k):
            if place == len(listed):
                bound = self.mean + constants.OPTIMISM * np.sqrt(posterior.variance())
                bound[[*listed, *probed]] = -np.inf
                listed.append(int(bound.argmax()))
            posterior = posterior.as_if_probed(listed[place])
        return listed

    def confidence(self, best: int, probed: IntArray) -> float:
        """The chance that no unprobed pair is clearly better than the `best` probe, by Poisson's law."""
        margin = self.mean - self.mean[best] - constants.CLEARLY_BETTER
        beats = ndtr(margin / np.sqrt(self.variance() + constants.BEST_PROBE_VARIANCE))
        beats[probed] = 0
        return float(np.exp(-min(beats.sum(), constants.MOST_RIVALS)))
