"""What the selectors that can learn from a stream share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from propabs._checks import check_number
from propabs._types import FloatArray
from propabs.models._base import Selector
from propabs.models._inputs import Samples, check_samples


class StreamingSelector(Selector):
    half_life: float | None

    def partial_fit(
        self,
        positions: Any,
        beams: Any,
        power: Any = None,
        *,
        orientation_deg: Any = None,
        groups: Any = None,
        context: Any = None,
    ) -> Self:
        """Learn from further beam sweeps, at a cost that does not grow with the history. The arguments are `fit`'s.

        It ends a guarantee from `calibrate`, which held for the model as it was.
        """
        return self._continue(positions, beams, power, groups, orientation_deg, context)

    def _continue(
        self,
        positions: Any,
        beams: Any,
        power: Any,
        groups: Any,
        pose: Any,
        context: Any,
        weight: FloatArray | None = None,
    ) -> Self:
        if not self.__sklearn_is_fitted__():
            return self._start(positions, beams, power, groups, pose, context, weight)
        self._check_settings()
        pose = self._given_pose(positions, pose)
        samples = check_samples(self._in_order(positions), beams, power, groups, pose, context, self.beams_.pairs)
        users = replace(samples.users, positions=self._training_points(samples.positions), context=None)
        self._update(replace(samples, users=users, weight=weight))
        self._seen += len(samples)
        self.area_ = self.area_ and self.area_.with_more(samples.positions)
        self._guarantee = self._stopping = None
        return self

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.half_life is not None:
            check_number("half_life", self.half_life, at_least=1)

    def _training_points(self, positions: FloatArray) -> FloatArray:
        return self._users(positions).positions

    def _decay(self, age: Any) -> Any:
        return np.maximum(0.5 ** (age / (self.half_life or np.inf)), 1e-12)

    def _recency(self, count: int) -> FloatArray:
        """The weights of the latest `count` samples, oldest first."""
        return self._decay(np.arange(count)[::-1])

    def _share_kept(self, count: int, held: float) -> float:
        """How much is left of `held` samples after `count` more.

        `fit` weighs all its samples alike, so the first update also shrinks them to what a stream would hold.
        """
        memory = (self.half_life or np.inf) / np.log(2)
        return float(self._decay(count)) * min(1.0, memory / max(held, 1e-300))

    @abstractmethod
    def _update(self, samples: Samples) -> None: ...
