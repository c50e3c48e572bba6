"""What the searches and trackers share: a list from the position, and which beams are neighbours."""

from dataclasses import replace

import numpy as np

from propabs._checks import check_integer
from propabs._records import Users
from propabs._types import Arrays, FloatArray
from propabs.models._baselines.rival import relative_power
from propabs.models._baselines.soft_neighbors import SoftNeighbors
from propabs.models._inputs import Samples
from propabs.models._tracker import Step, extrapolated

_LOBE_PAIRS = 5.0  # a sweep is sharpened to this many pairs: the best and its neighbours, without the noise floor
_FAINT = 0.02  # of the strongest column: a beam that holds only the noise floor must not overlap with all others
_BY_INDEX = 0.01  # the overlap of adjacent indices: it orders the beams that training never saw strong


class Guided(SoftNeighbors):
    """Soft neighbours give the guide: each pair's score before any probe. Readings then move the list from there."""

    _memo: tuple[bytes, FloatArray] | None = None

    def inputs_used(self) -> tuple[str, ...]:
        return *super().inputs_used(), "readings"

    def _fit(self, samples: Samples) -> None:
        relative, exponent = relative_power(samples, self.beams_.pairs, _LOBE_PAIRS)
        lobes = (relative**exponent).reshape(-1, *self.beams_.shape)
        lobes /= lobes.sum(axis=(1, 2), keepdims=True)  # a sweep of noise, in which all pairs are alike, counts little
        self._tx_overlap, self._rx_overlap = overlap(lobes.max(axis=2)), overlap(lobes.max(axis=1))
        self._exponent = exponent
        super()._fit(samples)

    def _state(self) -> Arrays:
        own = {"tx_overlap": self._tx_overlap, "rx_overlap": self._rx_overlap, "exponent": np.array([self._exponent])}
        return super()._state() | own

    def _restore(self, state: Arrays) -> None:
        super()._restore(state)
        self._memo = None

    def _load(self, meta: dict[str, object], state: Arrays) -> None:
        self._tx_overlap, self._rx_overlap = state["tx_overlap"], state["rx_overlap"]
        self._exponent = float(state["exponent"][0])
        super()._load(meta, state)
        self._spread(np.zeros((1, self.beams_.pairs)))  # fails on a file whose overlaps have other shapes

    def _guide(self, users: Users) -> FloatArray:
        """Shape (n, pairs). A search asks for the same users in every round, so the last answer is kept."""
        users, memo = replace(users, measured=None), self._memo
        key = b"|".join(array.tobytes() for array in users.arrays().values())
        if memo is None or memo[0] != key:
            memo = self._memo = key, SoftNeighbors._probabilities(self, users)  # noqa: SLF001
        return memo[1]

    def _spread(self, weights: FloatArray) -> FloatArray:
        """Each pair's weight, passed on to the pairs that overlap with it; shape (n, pairs)."""
        grid = weights.reshape(-1, *self.beams_.shape)
        by_tx = np.tensordot(grid, self._tx_overlap, (1, 0))
        return np.tensordot(by_tx, self._rx_overlap, (1, 0)).reshape(weights.shape)

    def _route(self, steps: tuple[Step, ...], user: Users, k: int, ahead: int) -> Users:
        """The checked users of `steps`, and last the one that is expected `ahead` steps from now."""
        self._require_fitted()
        check_integer("k, the number of pairs,", k, at_most=self.beams_.pairs)
        rows = [*(step.user for step in steps), extrapolated(steps, user, ahead)]
        width = min(row.positions.shape[1] for row in rows)
        poses = [np.full((1, 3), np.nan) if row.orientation_deg is None else row.orientation_deg for row in rows]
        positions, context = np.vstack([row.positions[:, :width] for row in rows]), None
        if user.context is not None:
            context = np.vstack([user.context if row.context is None else row.context for row in rows])
        return self._users(positions, np.vstack(poses), None, context)


def overlap(lobes: FloatArray) -> FloatArray:
    """How alike each two columns are over the sweeps, from 0 to 1: the cosine of the angle between them."""
    products, index = (lobes.T @ lobes).astype(float), np.arange(lobes.shape[1])
    norms = np.sqrt(products.diagonal() + _FAINT**2 * products.max())
    cosines = products / norms / norms[:, None]
    cosines = (1 - _BY_INDEX) * cosines + _BY_INDEX / np.maximum(np.abs(index - index[:, None]), 1)
    np.fill_diagonal(cosines, 1)
    return cosines


def shares(scores: FloatArray) -> FloatArray:
    return scores / scores.sum(axis=-1, keepdims=True)
