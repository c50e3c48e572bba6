"""Nearest neighbours with the powers and the geometry."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from propabs._checks import check_choice, check_integer, check_number
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._baselines.features import Features, as_table
from propabs.models._baselines.power import PowerRival
from propabs.models._baselines.rival import Predictor
from propabs.models._inputs import Samples

_SOFTENING = 0.3  # of the second neighbour's distance, added to all: the nearest sample never decides alone

# What a unit of each feature of the pose counts for, beside a radian of azimuth. Chosen on Munich's tuning part.
_POSE_SCALES = {"exposure": 0.05, "axes": 0.15, "towards": 0.5, "gains": 0.5, "mast": 0.3}

# What a standard deviation of a column of the context may count for, beside the spread of the positions.
_CONTEXT_WEIGHTS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
_CONTEXT_FOLDS = 3
_CONTEXT_ROWS = 600  # of each fold judge a weight; more would only take time


class SoftNeighbors(PowerRival):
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
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        soft_pairs: float = 3.0,
        num_neighbors: int = 25,
        weight_exponent: float = 2.0,
        space: str = "polar",
        range_weight: float = 0.4,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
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

    def _context_weights(self, samples: Samples, standardised: FloatArray, labels: FloatArray) -> FloatArray:
        """Column by column, the weight at which held-out drives are served best, if it beats 0 by a standard error."""
        features = self._new_site().position_features(samples.positions)
        places = as_table(features) * self._scale(as_table(features), features)
        drives = np.arange(len(samples)) if samples.users.groups is None else samples.users.groups
        drive = np.unique(drives, return_inverse=True)[1]
        # Within one drive, any smooth column tells the time, and so finds a sample's own neighbours.
        fold = drive % _CONTEXT_FOLDS if drive.any() else np.arange(len(drive)) * _CONTEXT_FOLDS // len(drive)
        weights, spread = np.zeros(standardised.shape[1]), np.sqrt(places.var(axis=0).sum()) or 1.0
        if not fold.any():
            return weights

        def merits(column: int, weight: float) -> FloatArray:
            tried = np.where(np.arange(len(weights)) == column, weight * spread, weights)
            return self._held_out_merits(np.hstack([places, standardised * tried]), labels, fold)

        for column in range(len(weights)):
            without = merits(column, 0)
            gains = {weight: merits(column, weight) - without for weight in _CONTEXT_WEIGHTS}
            best = max(gains, key=lambda weight: gains[weight].mean())
            if gains[best].mean() > gains[best].std() / np.sqrt(len(without)):
                weights[column] = best * spread
        return weights

    def _held_out_merits(self, points: FloatArray, labels: FloatArray, fold: IntArray) -> FloatArray:
        """For samples of each fold, their own label of the pair that the other folds vote for."""
        merits = []
        for held_out in (fold == each for each in np.unique(fold)):
            tree, rows = KDTree(points[~held_out]), np.flatnonzero(held_out)[:: held_out.sum() // _CONTEXT_ROWS + 1]
            near = nearest(tree, points[rows], min(self.num_neighbors, tree.n), float(self.weight_exponent))
            merits.append(labels[rows, (as_matrix(*near, tree.n) @ labels[~held_out]).argmax(axis=1)])
        return np.concatenate(merits)

    @cached_property
    def _alike_index(self) -> tuple[KDTree, FloatArray]:
        features = self._site.position_features(self._arrays["power_positions"])
        scale = self._scale(as_table(features), features)
        return KDTree(as_table(features) * scale), scale

    def _alike(self, positions: FloatArray) -> tuple[IntArray, FloatArray]:
        tree, scale = self._alike_index
        points = as_table(self._site.position_features(positions)) * scale
        return nearest(tree, points, min(self.num_neighbors, tree.n), float(self.weight_exponent))

    def _learn(self, features: FloatArray, labels: FloatArray) -> Arrays:
        return {"features": features, "labels": labels}

    def _predictor(self, learned: Arrays, layout: Features) -> Predictor:
        samples = learned["features"]
        scale = self._scale(samples, layout)
        tree, voters = KDTree(samples * scale), min(self.num_neighbors, len(samples))
        return partial(_vote, tree, scale, csr_array(learned["labels"]), voters, float(self.weight_exponent))

    def _scale(self, samples: FloatArray, layout: Features) -> FloatArray:
        """The factor of each column in the distance."""
        names = np.repeat(list(layout), [group.shape[1] for group in layout.values()])
        scale = np.array([_POSE_SCALES.get(name, 0.0) for name in names])
        place, span = np.isin(names, ("ground", "height")), np.ptp(samples, axis=0) + 1e-9
        if self.space == "polar" and self.bs_position is not None:
            log_range = samples[:, names == "log_range"]
            share = log_range.shape[1] ** -0.5  # all masts together count as one does alone
            scale[names == "bearing"], scale[names == "log_range"] = share, share * self.range_weight
            scale[names == "height"] = np.exp(-np.median(log_range))  # as an angle
        elif self.space == "unit":
            scale[place] = 1 / span[place]
        else:
            scale *= span[place].max()  # the area's width stands for a radian
            scale[place] = 1
        scale[names == "context"] = 1  # its columns come with their weights
        return scale


def _vote(
    tree: KDTree, scale: FloatArray, labels: csr_array, voters: int, exponent: float, features: FloatArray
) -> FloatArray:
    return (as_matrix(*nearest(tree, features * scale, voters, exponent), tree.n) @ labels).toarray()


def nearest(tree: KDTree, points: FloatArray, count: int, exponent: float) -> tuple[IntArray, FloatArray]:
    """Each point's nearest samples, and their weights, which fall with the distance and sum to 1."""
    distance, index = tree.query(points, k=range(1, count + 1))
    softened = distance + _SOFTENING * distance[:, [min(1, count - 1)]] + 1e-9
    weight = (softened / softened[:, :1]) ** -exponent
    return index, weight / weight.sum(axis=1, keepdims=True)


def as_matrix(index: IntArray, weight: FloatArray, samples: int) -> csr_array:
    """Each row's weights on the samples that `index` names; shape (rows, samples)."""
    starts = np.arange(len(index) + 1) * index.shape[1]
    return csr_array((weight.ravel(), index.ravel(), starts), (len(index), samples))
