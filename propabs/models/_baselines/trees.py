"""Extra trees and gradient boosting. Scikit-learn grows the trees, each for all pairs at once."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from propabs._checks import check_integer, check_number
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._baselines.features import Features, as_table
from propabs.models._baselines.forest import Forest, sketch
from propabs.models._baselines.power import PowerRival
from propabs.models._baselines.rival import Predictor, Rival
from propabs.models._ranking import top_k

_SKETCH_WIDTH = 24  # each tree draws its own sketch, so their errors average out
_ALIKE = 256  # training sweeps behind a predicted power; further ones share hardly a leaf with the user


class ExtraTrees(PowerRival):
    """Extremely randomised trees, whose leaves hold the mean soft label.

    Args:
        num_trees: The number of trees.
        min_samples_leaf: The fewest samples in a leaf.
        max_features: The share of the features that a split chooses among.
    """

    selector_name = "trees"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        soft_pairs: float = 3.0,
        num_trees: int = 150,
        min_samples_leaf: int = 2,
        max_features: float = 0.6,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.soft_pairs = soft_pairs
        self.num_trees = num_trees
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("num_trees", self.num_trees, at_most=10_000)
        check_integer("min_samples_leaf", self.min_samples_leaf)
        check_number("max_features", self.max_features, above=0, below=1.000001)

    def _learn(self, features: FloatArray, labels: FloatArray) -> Arrays:
        origin = features.mean(axis=0)
        forest = self._grown(features - origin, lambda rng: sketch(labels, rng, _SKETCH_WIDTH))
        return vars(forest) | {"features": features, "labels": labels, "origin": origin}

    def _grown(self, features: FloatArray, targets: Callable[[np.random.Generator], FloatArray]) -> Forest:
        from sklearn.tree import ExtraTreeRegressor

        rng = np.random.default_rng(self._seed)
        settings = {"min_samples_leaf": self.min_samples_leaf, "max_features": float(self.max_features)}
        return Forest.of(
            [
                ExtraTreeRegressor(**settings, random_state=rng.integers(2**31)).fit(features, targets(rng))
                for _ in range(self.num_trees)
            ]
        )

    @cached_property
    def _alike_index(self) -> tuple[Forest, FloatArray, csr_array]:
        """A quantile forest (Meinshausen, 2006), grown at first use. A sweep's peak counts as much as its shape."""
        features = as_table(self._site.position_features(self._arrays["power_positions"]))
        origin, peak, shape = features.mean(axis=0), self._arrays["power_peak"], self._arrays["power_db"].astype("f4")

        def targets(rng: np.random.Generator) -> FloatArray:
            drawn = sketch(shape, rng, _SKETCH_WIDTH)
            return np.hstack([peak / (peak.std() + 1e-9), drawn / np.sqrt(drawn.var(axis=0).sum() + 1e-9)])

        forest = self._grown(features - origin, targets)
        members = forest.leaves(features - origin)
        return forest, origin, (members / np.maximum(members.sum(axis=0), 1)).T.tocsr()

    def _alike(self, positions: FloatArray) -> tuple[IntArray, FloatArray]:
        forest, origin, shares = self._alike_index
        weight = (forest.leaves(as_table(self._site.position_features(positions)) - origin) @ shares).toarray()
        index = top_k(weight, min(_ALIKE, weight.shape[1]))
        return index, np.take_along_axis(weight, index, axis=1)

    def _predictor(self, learned: Arrays, layout: Features) -> Predictor:
        """The samples are far smaller than the leaves' means, so a leaf is kept as the samples in it."""
        forest, origin = Forest.from_arrays(learned), learned["origin"]
        members = forest.leaves(learned["features"] - origin)
        shares = (members / (np.maximum(members.sum(axis=0), 1) * len(forest.roots))).T.tocsr()
        return partial(_leaf_means, forest, origin, shares, csr_array(learned["labels"]))


def _leaf_means(
    forest: Forest, origin: FloatArray, shares: csr_array, labels: csr_array, features: FloatArray
) -> FloatArray:
    return (forest.leaves(features - origin) @ shares @ labels).toarray()


class BoostedTrees(Rival):
    """Gradient boosting of the cross-entropy, with a Newton step for every pair in each leaf.

    Args:
        rounds: The number of trees.
        learning_rate: The share of each tree's step that is taken.
        max_leaves: The most leaves of a tree.
        l2: The penalty on a leaf's values, in samples.
    """

    selector_name = "boosting"

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[Any] | None = None,
        rx_pattern: FloatArray | None = None,
        soft_pairs: float = 3.0,
        rounds: int = 60,
        learning_rate: float = 0.15,
        max_leaves: int = 32,
        l2: float = 1.0,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.soft_pairs = soft_pairs
        self.rounds = rounds
        self.learning_rate = learning_rate
        self.max_leaves = max_leaves
        self.l2 = l2
        self.random_state = random_state

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("rounds", self.rounds, at_most=10_000)
        check_number("learning_rate", self.learning_rate, above=0, below=10)
        check_integer("max_leaves", self.max_leaves, 2, 10_000)
        check_number("l2", self.l2, above=0)

    def _learn(self, features: FloatArray, labels: FloatArray) -> Arrays:
        from sklearn.tree import ExtraTreeRegressor

        rng, origin = np.random.default_rng(self._seed), features.mean(axis=0)
        targets, features = labels / labels.sum(axis=1, keepdims=True), features - origin
        start = np.log(targets.mean(axis=0))
        logits, trees, values = np.tile(start, (len(targets), 1)), [], []
        for _ in range(self.rounds):
            chances = softmax(logits, axis=1)
            tree = ExtraTreeRegressor(max_leaf_nodes=self.max_leaves, random_state=rng.integers(2**31))
            trees.append(tree.fit(features, sketch(targets - chances, rng, _SKETCH_WIDTH)))
            leaves = Forest.of([tree]).leaves(features)
            newton = (leaves.T @ (targets - chances)) / (leaves.T @ (chances * (1 - chances)) + np.float32(self.l2))
            values.append(np.float32(self.learning_rate) * newton)
            logits += leaves @ values[-1]
        return vars(Forest.of(trees)) | {"origin": origin, "start": start, "values": np.vstack(values)}

    def _predictor(self, learned: Arrays, layout: Features) -> Predictor:
        return partial(_boosted, Forest.from_arrays(learned), learned["origin"], learned["start"], learned["values"])


def _boosted(
    forest: Forest, origin: FloatArray, start: FloatArray, values: FloatArray, features: FloatArray
) -> FloatArray:
    return softmax(start + forest.leaves(features - origin) @ values, axis=1)
