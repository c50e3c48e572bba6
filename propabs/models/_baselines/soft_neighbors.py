"""Nearest neighbours with the powers and the geometry."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from propabs._checks import check_choice, check_integer, check_number
from propabs._types import Arrays, FloatArray
from propabs.models._baselines.rival import Rival

_SOFTENING = 0.3  # of the second neighbour's distance, added to all: the nearest sample never decides alone


class SoftNeighbors(Rival):
    """The weighted mean of the nearest samples' soft labels.

    Args:
        num_neighbors: How many vote.
        weight_exponent: A vote weighs distance ** -weight_exponent; 0 makes all equal.
        space: `polar` (azimuth and log range from the base station; without one, metres), `metres`, or `unit` to
            scale each coordinate to 0..1.
        range_weight: In `polar`, what an e-fold of the range counts for, beside a radian of azimuth.
    """

    selector_name = "knn_soft"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[float] | None = None,
        soft_pairs: float = 3.0,
        num_neighbors: int = 25,
        weight_exponent: float = 2.0,
        space: str = "polar",
        range_weight: float = 0.4,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.soft_pairs = soft_pairs
        self.num_neighbors = num_neighbors
        self.weight_exponent = weight_exponent
        self.space = space
        self.range_weight = range_weight
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("num_neighbors", self.num_neighbors, at_most=10_000)
        check_number("weight_exponent", self.weight_exponent, at_least=0, below=20)
        check_choice("space", self.space, ("polar", "metres", "unit"))
        check_number("range_weight", self.range_weight, at_least=0)

    def _learn(self, features: FloatArray, labels: FloatArray) -> None:
        self._adopt({"features": features, "labels": labels})

    def _learned(self) -> Arrays:
        return {"features": self._samples, "labels": self._labels.toarray()}

    def _adopt(self, state: Arrays) -> None:
        self._samples, self._labels = state["features"], csr_array(state["labels"])
        self._scale = np.zeros(self._samples.shape[1])
        span = np.ptp(self._samples[:, : self.dimensions_], axis=0) + 1e-9
        if self.space == "polar" and self.bs_position is not None:
            self._scale[-3:] = 1, 1, self.range_weight
            self._scale[2 : self.dimensions_] = np.exp(-np.median(self._samples[:, -1]))  # height, as an angle
        else:
            self._scale[: self.dimensions_] = 1 / span if self.space == "unit" else 1
        self._tree = KDTree(self._samples * self._scale)

    def _predict(self, features: FloatArray) -> FloatArray:
        voters = min(self.num_neighbors, len(self._samples))
        distance, index = self._tree.query(features * self._scale, k=range(1, voters + 1))
        softened = distance + _SOFTENING * distance[:, [min(1, voters - 1)]] + 1e-9
        weight = (softened / softened[:, :1]) ** -float(self.weight_exponent)
        weight /= weight.sum(axis=1, keepdims=True)
        starts = np.arange(len(features) + 1) * voters
        votes = csr_array((weight.ravel(), index.ravel(), starts), (len(features), len(self._samples)))
        return (votes @ self._labels).toarray()
