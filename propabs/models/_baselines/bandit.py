"""The online rival: an upper-confidence-bound (UCB) learner in each bin, after Va et al. (2019)."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np

from propabs._types import FloatArray, IntArray

_BIN_SIZES = 9  # from one bin for all users, each half as wide as the last
_EXPLORATIONS = (0.02, 0.1, 0.4)
_UNTRIED = 0.5  # added to each pair's tries, so that one that was never tried has a bound
_OVERALL_WEIGHT = 1e-3  # pairs that a bin cannot tell apart are tried in the order of their success anywhere


@dataclass
class _Bin:
    tries: FloatArray
    rewards: FloatArray
    visits: int = 0


class Bandit:
    """It suggests the pairs whose mean reward in the user's bin, plus a bonus for being little tried, is highest.

    Args:
        origin: A corner of the bins [m].
        exploration: The bonus's weight.
        winner_only: A probe's reward is 1 for the strongest of a user's probes, and else 0. Without this, it is the
            power relative to the strongest.
    """

    def __init__(
        self, num_pairs: int, origin: FloatArray, bin_size: float, exploration: float, winner_only: bool
    ) -> None:
        self.bin_size, self._origin = bin_size, origin.tolist()
        self._exploration, self._winner_only = exploration, winner_only
        self._bins: dict[Any, _Bin] = defaultdict(lambda: _Bin(np.full(num_pairs, _UNTRIED), np.zeros(num_pairs)))
        self._overall, self._users = np.zeros(num_pairs), 0
        self._tie_break = 1e-9 * np.random.default_rng(0).random(num_pairs)

    @classmethod
    def variants(cls, positions: FloatArray, num_pairs: int) -> Iterator[Self]:
        """One for each of 54 settings that suit users at these positions."""
        ground = positions[:, :2]
        sizes = 2 * max(float(np.ptp(ground, axis=0).max()), 1.0) / 2 ** np.arange(_BIN_SIZES)
        for settings in product(sizes.tolist(), _EXPLORATIONS, (True, False)):
            yield cls(num_pairs, ground.min(axis=0), *settings)

    def fit(self, positions: FloatArray, beams: IntArray, power: FloatArray) -> Self:
        for position, sweep in zip(positions, power, strict=True):
            self.observe(position, np.arange(len(sweep)), sweep)
        return self

    def suggest(self, position: FloatArray, k: int) -> IntArray:
        own = self._bin(position)
        bound = own.rewards / own.tries + self._exploration * np.sqrt(2 * math.log(own.visits + 2) / own.tries)
        bound = bound + _OVERALL_WEIGHT * self._overall / (self._users + 1) + self._tie_break
        return np.argpartition(-bound, k - 1)[:k]

    def observe(self, position: FloatArray, pairs: IntArray, power: FloatArray) -> None:
        own, relative = self._bin(position), power / max(power.max(), 1e-300)
        reward = relative == 1 if self._winner_only else relative
        own.tries[pairs] += 1
        own.rewards[pairs] += reward
        self._overall[pairs] += reward
        own.visits += 1
        self._users += 1

    def _bin(self, position: FloatArray) -> _Bin:
        x, y = position[:2].tolist()
        left, bottom = self._origin
        return self._bins[math.floor((x - left) / self.bin_size), math.floor((y - bottom) / self.bin_size)]
