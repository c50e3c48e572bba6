"""The floor: no use of the position."""

import numpy as np

from propabs._records import Users
from propabs._types import Arrays, FloatArray
from propabs.models._base import Selector
from propabs.models._inputs import Samples
from propabs.models._ranking import smoothed_shares


class Prior(Selector):
    """Ranks pairs by how often they were best anywhere."""

    selector_name = "prior"

    def __init__(self, *, num_beams: tuple[int, int] = (64, 4), random_state: int | None = None) -> None:
        self.num_beams = num_beams
        self.random_state = random_state

    def inputs_used(self) -> tuple[str, ...]:
        return super().inputs_used()[1:]

    def _fit(self, samples: Samples) -> None:
        self._shares = smoothed_shares(np.bincount(samples.beams, minlength=self.beams_.pairs).astype(float))

    def _probabilities(self, users: Users) -> FloatArray:
        return np.tile(self._shares, (len(users), 1))

    def _state(self) -> Arrays:
        return {"shares": self._shares}

    def _restore(self, state: Arrays) -> None:
        self._shares = state["shares"]
