"""Stage 9. From the cases that may hold for a user to scores and lists."""

from dataclasses import dataclass

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._ranking import top_k
from propabs.models._smooth import constants
from propabs.models._smooth.pose.kernels import sum_cases


@dataclass(frozen=True, eq=False)
class Cases:
    """For each user: how well a few transmit beams serve with each receive beam, if it is like one of its neighbours.

    Attributes:
        weight: Of each neighbour, shape (n, neighbours). The poses weigh alike.
        tx: Each neighbour's transmit beams, shape (n, neighbours, waves).
        labels: From 0 to 1, shape (n, poses, neighbours, waves, rx).
    """

    weight: FloatArray
    tx: IntArray
    labels: FloatArray
    tx_beams: int

    def summed(self, labels: FloatArray) -> FloatArray:
        """The weighted sum over the neighbours, for an array like `labels`; shape (n, poses, tx, rx)."""
        return sum_cases(labels, self.weight, self.tx, self.tx_beams)

    @property
    def _weights(self) -> FloatArray:
        return self.weight[:, None, :, None, None]

    def of_regions(self, tx_scores: FloatArray) -> FloatArray:
        """One more case for each pose: the regions' transmit beams, each with the neighbours' receive beams for it.

        The regions know the line of sight and see further than the neighbours. The shape is (n, poses, pairs).
        """
        overall = (self.labels.max(axis=3, keepdims=True) * self._weights).sum(axis=2)
        shares = self.summed(self.labels) + constants.UNHEARD * overall / overall.max(axis=3, keepdims=True)
        served = (tx_scores / tx_scores.max(axis=1, keepdims=True)) ** (constants.SOFTNESS)
        shares *= served[:, None, :, None] / shares.max(axis=3, keepdims=True)
        return shares.reshape(*shares.shape[:2], -1)

    def scores(self, of_regions: FloatArray | None = None) -> FloatArray:
        """Equation 10. Each pair's expected label, shape (n, pairs)."""
        own = self.summed(self.labels).mean(axis=1).reshape(len(self.tx), -1)
        share = constants.REGIONS_SHARE
        return own if of_regions is None else (1 - share) * own + share * of_regions.mean(axis=1)

    def lists(self, of_regions: FloatArray, k: int) -> tuple[IntArray, FloatArray]:
        """Greedy lists, and what each entry adds. Each pair serves the cases that the earlier ones leave."""
        users, rx, greedy = np.arange(len(self.tx)), self.labels.shape[4], min(k, constants.GREEDY_PLACES)
        left, rest, listed = self, of_regions, np.zeros(of_regions[:, 0].shape, bool)
        lists, gains = np.empty((len(users), k), np.int64), np.empty((len(users), k), np.float32)
        for place in range(greedy):
            scores = np.where(listed, -1, left.scores(rest))
            if place == greedy - 1:
                lists[:, place:] = top_k(scores, k - place)
                gains[:, place:] = np.take_along_axis(scores, lists[:, place:], axis=1)
                break
            lists[:, place] = best = scores.argmax(axis=1)
            gains[:, place], listed[users, best] = scores[users, best], True
            is_best = (self.tx == (best // rx)[:, None, None])[:, None]
            served = (self.labels[users, ..., best % rx] * is_best).max(axis=3)[..., None, None]
            labels = np.minimum(left.labels, _unserved(self.labels, served))
            rest = np.minimum(rest, _unserved(of_regions, of_regions[users, :, best][..., None]))
            left = Cases(self.weight, self.tx, labels, self.tx_beams)
        return lists, gains


def _unserved(labels: FloatArray, served: FloatArray) -> FloatArray:
    """What each pair adds to one with the label `served`. A trace is left, which orders the end of a long list."""
    return np.maximum(labels - np.float32(constants.SERVED) * served, np.float32(1e-3) * labels)
