"""Learning where no sweep has been seen: a Gaussian process chooses the probes, and their readings teach a model."""

from dataclasses import asdict, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from propabs._checks import check_num_beams
from propabs._errors import PropabsError
from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray, as_real
from propabs.models import SmoothProPABS
from propabs.models._online import constants
from propabs.models._online.layout import BeamKernel, Layout
from propabs.models._online.memory import Memory
from propabs.models._online.posterior import Posterior


class Explorer:
    """A model that came fitted, on labels alone, fills the larger half of each list. Nothing tells it of a change."""

    stale, change = False, None

    def __init__(self, model: SmoothProPABS) -> None:
        shape = check_num_beams(model.num_beams)
        if max(shape) > constants.MOST_BEAMS:
            raise PropabsError(
                f"Learning from probes takes at most {constants.MOST_BEAMS:,} beams at each end. Use fewer."
            )
        self.model, self._num_pairs, self._came_fitted = model, shape[0] * shape[1], model.__sklearn_is_fitted__()
        masts = as_real(() if model.bs_position is None else model.bs_position, "bs_position")
        is_one = masts.size in (2, 3)  # several stations share no one centre
        self._memory, self._kernel = Memory(masts.ravel()[:2] if is_one else None), BeamKernel.before_any_probe(shape)
        self._lessons, self._confidence = list[Users](), list[float]()

    def suggest(self, user: Users, k: int, rng: np.random.Generator) -> IntArray:
        measured = np.full(self._num_pairs, np.nan) if user.measured is None else user.measured[0]
        probed = np.flatnonzero(measured >= 0)
        head = user.hand_to(self.model.next_beams, k // 2 + 1)[0].tolist() if self._came_fitted else []
        prior = constants.TIE_BREAK * rng.standard_normal(self._num_pairs)
        return np.array(self._posterior(user, prior, probed).optimistic_list(head, k, probed))

    def _posterior(self, user: Users, prior: FloatArray, probed: IntArray) -> Posterior:
        """Given the neighbours' probes, and the user's own of the pairs `probed`."""
        power = np.empty(0) if user.measured is None else user.measured[0, probed]
        near = self._memory.near(user.positions, self.model.half_life, probed, power)
        with _blas().limit(limits=1):
            return Posterior.given(self._kernel, prior, near)

    def observe(self, user: Users) -> None:
        assert user.measured is not None
        probed = np.flatnonzero(user.measured[0] >= 0)
        self._memory.add(user.positions, probed, user.measured[0, probed])
        # The probes stand in for a sweep, as far as the best of them is likely to be the best pair.
        posterior = self._posterior(user, np.zeros(self._num_pairs), probed[:0])
        self._confidence.append(posterior.confidence(int(np.nanargmax(user.measured)), probed))
        self._lessons.append(user)
        if len(self._lessons) == constants.BATCH:
            taught, weight = self._joined_lessons(), self._confidence
            self._lessons, self._confidence = [], []
            assert taught.measured is not None
            taught.hand_to(
                self.model.partial_fit, np.nanargmax(taught.measured, axis=1), taught.measured, sample_weight=weight
            )
            self._kernel = self._kernel.fitted(self._memory.latest(constants.LAYOUT_USERS))

    def _joined_lessons(self) -> Users:
        dimensions = min(each.positions.shape[1] for each in self._lessons)
        return Users.join([replace(each, positions=each.positions[:, :dimensions]) for each in self._lessons])

    def state(self) -> tuple[dict[str, Any], Arrays]:
        """All but the model. `restore` takes it back."""
        lessons = self._joined_lessons().arrays() | {"confidence": np.array(self._confidence)} if self._lessons else {}
        return {"came_fitted": self._came_fitted, "kernel": asdict(self._kernel)}, self._memory.arrays() | lessons

    def restore(self, meta: dict[str, Any], arrays: Arrays) -> None:
        kernel, self._came_fitted = meta["kernel"], bool(meta["came_fitted"])
        self._kernel = BeamKernel(Layout(**kernel["tx"]), Layout(**kernel["rx"]), kernel["spread_db"])
        self._memory.restore(arrays)
        if "positions" in arrays:
            users = Users(arrays["positions"], None, arrays.get("orientation_deg"), arrays["measured"])
            self._lessons = [users[row : row + 1] for row in range(len(users))]
            self._confidence = arrays["confidence"].reshape(len(users)).tolist()


@cache
def _blas() -> ThreadpoolController:
    """Threads only slow down matrices this small."""
    return ThreadpoolController()
