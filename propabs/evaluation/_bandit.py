"""The online rival: an upper-confidence-bound learner in each bin, after Va et al. (2019)."""

from collections.abc import Iterator

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset


def bandit_variants(users: BeamDataset, warm_start: int, k: int, full_sweeps: bool) -> Iterator[tuple[float, IntArray]]:
    """Every setting's bin size and lists. The caller keeps the best in hindsight, to the rival's gain."""
    span = max(float(np.ptp(users.positions[:, :2], axis=0).max()), 1.0)
    power = np.eye(users.num_pairs)[users.beams] if users.power is None else users.power
    power = np.nan_to_num(power)  # a probe that reads nothing earns nothing
    for bin_size in (2 * span / 2 ** np.arange(9)).tolist():
        cells = np.floor((users.positions[:, :2] - users.positions[:, :2].min(axis=0)) / bin_size)
        bins = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        for exploration in (0.02, 0.1, 0.4):
            for winner_only in (True, False):
                yield bin_size, _lists(bins, power, warm_start, k, full_sweeps, exploration, winner_only)


def _lists(
    bins: IntArray, power: FloatArray, warm_start: int, k: int, full_sweeps: bool, exploration: float, winner_only: bool
) -> IntArray:
    """A probe's reward is 1 for the best of the list (`winner_only`), or its power relative to that."""
    pairs = power.shape[1]
    tries, rewards, visits = (
        np.zeros((bins.max() + 1, pairs)),
        np.zeros((bins.max() + 1, pairs)),
        np.zeros(bins.max() + 1),
    )
    tie_break = 1e-9 * np.random.default_rng(0).random(pairs)
    overall, lists = np.zeros(pairs), np.empty((len(bins), k), np.int64)
    for user, cell in enumerate(bins):
        visits[cell] += 1
        count = tries[cell] + 0.5
        # Pairs that this bin cannot tell apart are tried in the order of their success anywhere.
        bound = rewards[cell] / count + exploration * np.sqrt(2 * np.log(visits[cell] + 1) / count)
        lists[user] = np.argpartition(-(bound + 1e-3 * overall / (user + 1) + tie_break), k - 1)[:k]
        probed = slice(None) if full_sweeps or user < warm_start else lists[user]
        relative = power[user, probed] / max(power[user, probed].max(), 1e-300)
        reward = relative == 1 if winner_only else relative
        tries[cell, probed] += 1
        rewards[cell, probed] += reward
        overall[probed] += reward
    return lists[warm_start:]
