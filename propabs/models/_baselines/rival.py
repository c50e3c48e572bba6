"""What the strong rivals share: the powers as soft labels, and the position as the mast sees it."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from propabs._checks import check_number
from propabs._records import Users
from propabs._types import Arrays, FloatArray
from propabs.models._base import Selector
from propabs.models._inputs import Samples, check_mast
from propabs.models._ranking import smoothed_shares

_NEAR_FIELD_M = 5.0  # keeps the logarithm of the range finite under the mast
_LEAST_LABEL = 0.01  # weaker entries are dropped: they are noise, and would fill the model's file
_LEARNED_FROM = 0.3  # a pair whose label never reaches this gets no output of its own
_FILL_WEIGHT = 1e-6  # of the overall ranking: enough to order what the learner leaves tied


class Rival(Selector):
    """A regression from features of the position to soft labels.

    Args:
        bs_position: The base station, in the coordinates of the positions.
        soft_pairs: Relative powers are raised to the exponent at which a typical sweep sums to this. With 1, or
            without powers, the best pair alone counts.
    """

    _can_use_height = True
    bs_position: Sequence[float] | None
    soft_pairs: float

    @property
    def _optional_inputs(self) -> tuple[str, ...]:
        return "powers", "mast position"

    def _check_settings(self) -> None:
        super()._check_settings()
        check_mast(self.bs_position, self.num_beams[0])
        check_number("soft_pairs", self.soft_pairs, at_least=1)

    def _fit(self, samples: Samples) -> None:
        labels = soft_labels(samples, self.beams_.pairs, self.soft_pairs)
        self._overall = smoothed_shares(labels.sum(axis=0, dtype=float))
        self._outputs = np.flatnonzero(labels.max(axis=0) > _LEARNED_FROM)
        self._learn(self._features(samples.positions), labels[:, self._outputs])

    def _features(self, points: FloatArray) -> FloatArray:
        """The coordinates and, with a base station, the azimuth, its cosine and sine, and the log range."""
        if self.bs_position is None:
            return points
        x, y = (points[:, :2] - np.asarray(self.bs_position, float)[:2]).T
        azimuth, log_range = np.arctan2(y, x), np.log(np.hypot(x, y) + _NEAR_FIELD_M)
        return np.column_stack([x, y, points[:, 2:], azimuth, np.cos(azimuth), np.sin(azimuth), log_range])

    def _probabilities(self, users: Users) -> FloatArray:
        scores = np.tile(_FILL_WEIGHT * self._overall, (len(users), 1))
        scores[:, self._outputs] += self._predict(self._features(users.positions))
        return scores / scores.sum(axis=1, keepdims=True)

    def _state(self) -> Arrays:
        return {"overall": self._overall, "outputs": self._outputs, **self._learned()}

    def _restore(self, state: Arrays) -> None:
        self._overall, self._outputs = state["overall"], state["outputs"]
        self._adopt(state)

    @abstractmethod
    def _learn(self, features: FloatArray, labels: FloatArray) -> None: ...

    @abstractmethod
    def _predict(self, features: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _learned(self) -> Arrays: ...

    @abstractmethod
    def _adopt(self, state: Arrays) -> None: ...


def soft_labels(samples: Samples, num_pairs: int, soft_pairs: float) -> FloatArray:
    """From 0 to 1, shape (n, pairs). The exponent follows the data, as measured beams overlap far more than DFT's."""
    if samples.power is None or soft_pairs == 1:
        labels = np.zeros((len(samples), num_pairs), np.float32)
        labels[np.arange(len(samples)), samples.beams] = 1
        return labels
    relative = samples.relative_power().astype(np.float32)
    typical, exponents = relative[:: len(relative) // 300 + 1], np.geomspace(0.5, 128, 25).tolist()
    narrow = (exponent for exponent in exponents if np.median((typical**exponent).sum(axis=1)) <= soft_pairs)
    labels = relative ** next(narrow, exponents[-1])
    return labels * (labels >= _LEAST_LABEL)
