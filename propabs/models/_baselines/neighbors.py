"""The nearest-neighbour baseline."""

import numpy as np
from scipy.spatial import KDTree

from propabs._checks import check_choice, check_integer, check_number
from propabs._records import Users
from propabs._types import Arrays, FloatArray
from propabs.models._base import Selector
from propabs.models._inputs import Samples
from propabs.models._ranking import smoothed_shares

_FILL_WEIGHT = 1e-9
_CLOSEST = 1e-3  # as a share of the farthest voter's distance; keeps a coincident sample's weight finite


class NearestNeighbors(Selector):
    """The nearest training samples vote for their best pairs; the overall ranking fills the list.

    Args:
        num_neighbors: How many vote.
        weight_exponent: A vote weighs distance ** -weight_exponent; 0 makes all equal.
        scaling: `metres`, or `unit` to scale each coordinate to 0..1 first.
    """

    selector_name = "knn"
    _can_use_height = True

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        num_neighbors: int = 40,
        weight_exponent: float = 2.0,
        scaling: str = "metres",
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.num_neighbors = num_neighbors
        self.weight_exponent = weight_exponent
        self.scaling = scaling
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("num_neighbors", self.num_neighbors, at_most=10_000)
        check_number("weight_exponent", self.weight_exponent, at_least=0, below=20)
        check_choice("scaling", self.scaling, ("metres", "unit"))

    def _fit(self, samples: Samples) -> None:
        self._restore({"positions": samples.positions.copy(), "beams": samples.beams})

    def _probabilities(self, users: Users) -> FloatArray:
        voters = min(self.num_neighbors, len(self._beams))
        distance, index = self._tree.query(users.positions / self._scale, k=range(1, voters + 1))
        weight = np.maximum(distance / np.maximum(distance[:, -1:], 1e-12), _CLOSEST) ** -float(self.weight_exponent)
        slots = np.arange(len(users))[:, None] * self.beams_.pairs + self._beams[index]
        votes = np.bincount(slots.ravel(), weight.ravel(), len(users) * self.beams_.pairs).reshape(len(users), -1)
        votes = votes + _FILL_WEIGHT * self._shares
        return votes / votes.sum(axis=1, keepdims=True)

    def _state(self) -> Arrays:
        return {"positions": self._positions, "beams": self._beams}

    def _restore(self, state: Arrays) -> None:
        self._positions, self._beams = state["positions"], np.arange(self.beams_.pairs)[state["beams"]]
        if self._beams.shape != self._positions.shape[:1]:
            raise ValueError("it needs one label for each position")
        span = np.ptp(self._positions, axis=0)
        self._scale = np.where(span > 0, span, 1.0) if self.scaling == "unit" else np.ones_like(span)
        self._tree = KDTree(self._positions / self._scale)
        self._shares = smoothed_shares(np.bincount(self._beams, minlength=self.beams_.pairs).astype(float))
