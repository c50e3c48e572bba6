"""Decision trees as plain arrays, so that their file needs no pickle."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from propabs._types import Arrays, FloatArray, IntArray


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees, one after another. A node's children come after it; a leaf is its own child.

    Attributes:
        roots: Each tree's first node.
        feature, threshold: A sample goes `left` where that feature is at most the threshold, else `right`.
    """

    roots: IntArray
    feature: IntArray
    threshold: FloatArray
    left: IntArray
    right: IntArray

    @classmethod
    def of(cls, estimators: Sequence[Any]) -> "Forest":
        """From scikit-learn's fitted trees."""
        trees = [estimator.tree_ for estimator in estimators]
        roots = np.cumsum([0, *(tree.node_count for tree in trees)])[:-1]

        def children(side: str) -> IntArray:
            own = [np.maximum(getattr(tree, side), np.arange(tree.node_count)) for tree in trees]
            return np.concatenate([root + nodes for root, nodes in zip(roots, own, strict=True)]).astype(np.int32)

        feature = np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int32)
        threshold = np.concatenate([tree.threshold for tree in trees])
        return cls(roots, feature, threshold, children("children_left"), children("children_right"))

    @classmethod
    def from_arrays(cls, state: Arrays) -> "Forest":
        forest = cls(*(state[field.name] for field in fields(cls)))
        if (np.minimum(forest.left, forest.right) < np.arange(len(forest.left))).any():
            raise ValueError("its trees have a loop")
        return forest

    def leaves(self, features: FloatArray) -> csr_array:
        """A 1 at each leaf that a sample reaches, shape (n, nodes)."""
        count, trees = len(features), len(self.roots)
        node, sample = np.tile(self.roots, count), np.repeat(np.arange(count), trees)
        values, moving = features.astype(np.float32), np.arange(len(node))  # scikit-learn splits in single precision
        while len(moving):
            at = node[moving]
            goes_left = values[sample[moving], self.feature[at]] <= self.threshold[at]
            node[moving] = np.where(goes_left, self.left[at], self.right[at])
            moving = moving[node[moving] != at]
        return csr_array((np.ones(len(node), np.float32), node, np.arange(count + 1) * trees), (count, len(self.left)))


def sketch(targets: FloatArray, rng: np.random.Generator, width: int) -> FloatArray:
    """Random sums of the columns. They keep distances between rows, so a tree finds the same splits sooner."""
    if targets.shape[1] <= width:
        return targets
    return targets @ rng.standard_normal((targets.shape[1], width), np.float32)
