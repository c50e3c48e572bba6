"""The loop of suggesting and observing, and how far it leans on the model that it teaches."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from propabs._checks import check_integer, check_num_beams
from propabs._errors import PropabsError
from propabs._pose import check_orientation
from propabs._records import Users
from propabs._types import FloatArray, IntArray, as_real
from propabs.models import SmoothProPABS
from propabs.models._area import already_checked
from propabs.models._inputs import check_pairs, check_positions, check_power
from propabs.models._online import constants
from propabs.models._online.layout import BeamKernel
from propabs.models._online.memory import Memory
from propabs.models._online.posterior import Posterior


class OnlineSelector:
    """Suggests pairs to probe, and learns from their powers alone.

    Args:
        model: A `SmoothProPABS`, fitted or not; it is copied. Without one, the other arguments make it.
        half_life: After how many further users a user's probes count half. None never forgets.

    Attributes:
        model_: The selector as learned so far. It is fitted once 20 users have been observed, and can be saved.
    """

    def __init__(
        self,
        model: SmoothProPABS | None = None,
        *,
        num_beams: tuple[int, int] | None = None,
        bs_position: Sequence[float] | None = None,
        half_life: float | None = None,
        random_state: int | None = None,
    ) -> None:
        if model is None:
            model = SmoothProPABS(
                num_beams=num_beams or (64, 4), bs_position=bs_position, half_life=half_life, random_state=random_state
            )
        elif any(setting is not None for setting in (num_beams, bs_position, half_life, random_state)):
            raise PropabsError("Give either a model or its settings. To change one, use model.set_params(...) first.")
        if not isinstance(model, SmoothProPABS):
            raise PropabsError(
                f"Learning from probes needs SmoothProPABS (propabs_smooth), not {type(model).__name__}."
            )
        model.check_can_fit()
        shape = check_num_beams(model.num_beams)
        if max(shape) > constants.MOST_BEAMS:
            raise PropabsError(
                f"Learning from probes takes at most {constants.MOST_BEAMS:,} beams at each end. Use fewer."
            )
        self.model_, self._num_pairs = copy.deepcopy(model), shape[0] * shape[1]
        masts = (
            np.empty((0, 2)) if model.bs_position is None else np.atleast_2d(as_real(model.bs_position, "bs_position"))
        )
        self._memory = Memory(masts[0][:2] if len(masts) == 1 else None)  # several stations share no one centre
        self._kernel, self._observed = BeamKernel.before_any_probe(shape), 0
        self._came_fitted, self._surprises = model.__sklearn_is_fitted__(), 0.0
        self._uses_pose = self._came_fitted and "pose" in model.inputs_used()
        self._rng = np.random.default_rng(model.random_state)
        self._lessons: list[tuple[Users, FloatArray, float]] = []

    def suggest(self, position: Any, k: int, *, orientation_deg: Any = None, context: Any = None) -> IntArray:
        """`k` distinct pairs to probe for the user at `position` [m]: a trusted model's best, then promising ones.

        The handset's yaw, pitch and roll count if the model came fitted with poses. It ignores `context`.
        """
        check_integer("k", k, at_most=self._num_pairs)
        user = self._user(position, orientation_deg)
        with already_checked():
            head = self._head(user, k) if self._trusts_model else []
        return np.array(self._posterior(user.positions).optimistic_list(head, int(k)))

    def observe(
        self, position: Any, beams: Any, power: Any, *, orientation_deg: Any = None, context: Any = None
    ) -> None:
        """Learn from one user: the probed pairs' indices, and their linear powers, in one unit for all users."""
        user = self._user(position, orientation_deg)
        pairs = check_pairs(beams, as_real(beams, "beams").size, self._num_pairs)
        measured = np.nan_to_num(check_power(power, pairs.shape).astype(float))  # too weak to be read
        if not len(pairs) or len(set(pairs.tolist())) < len(pairs):
            raise PropabsError("beams must list the probed pairs, each once.")
        if measured.any():
            with already_checked():
                self._learn(user, pairs, measured)

    def _learn(self, user: Users, pairs: IntArray, measured: FloatArray) -> None:
        self._count_surprise(user, pairs, measured)
        self._memory.add(user.positions, pairs, measured)
        self._teach_model(user, pairs, measured)
        self._observed += 1
        if self._observed % constants.BATCH == 0:
            self._kernel = self._kernel.fitted(self._memory.latest(constants.LAYOUT_USERS))

    @property
    def _trusts_model(self) -> bool:
        """A model from full sweeps knows more than probes can tell, until the site changes."""
        return self._came_fitted and self._surprises < constants.MOST_SURPRISES

    def _count_surprise(self, user: Users, pairs: IntArray, power: FloatArray) -> None:
        if self._came_fitted and (head := np.isin(pairs, self._head(user, len(pairs)))).any():
            is_surprised = power.max() > constants.SURPRISE * power[head].max()
            self._surprises += (is_surprised - self._surprises) / constants.SURPRISE_USERS

    def _head(self, user: Users, k: int) -> list[int]:
        """The part of a list that a trusted model fills."""
        return user.hand_to(self.model_.rank_beams, max(1, int(constants.HEAD_SHARE * k)))[0].tolist()

    def _posterior(self, point: FloatArray) -> Posterior:
        prior = constants.TIE_BREAK * self._rng.standard_normal(self._num_pairs)
        with _blas().limit(limits=1):
            return Posterior.given(self._kernel, prior, self._memory.near(point, self.model_.half_life))

    def _teach_model(self, user: Users, pairs: IntArray, power: FloatArray) -> None:
        """The probes stand in for a sweep, as far as the best of them is likely to be the best pair."""
        sweep = np.zeros(self._num_pairs)
        sweep[pairs] = power / power.max()
        self._lessons.append((user, sweep, self._posterior(user.positions).confidence(pairs[power.argmax()], pairs)))
        if len(self._lessons) < constants.BATCH:
            return
        users, sweeps, confidence = zip(*self._lessons, strict=True)
        self._lessons, batch, dimensions = [], np.array(sweeps), min(each.positions.shape[1] for each in users)
        taught = Users.join([replace(each, positions=each.positions[:, :dimensions]) for each in users])
        taught.hand_to(self.model_.partial_fit, batch.argmax(axis=1), batch, sample_weight=confidence)

    def _user(self, position: Any, orientation_deg: Any) -> Users:
        if position is None:
            raise PropabsError("Learning from probes needs each user's position. Skip a user who has none.")
        point = check_positions(as_real(position, "position").reshape(1, -1)).copy()  # the caller may use it again
        if self.model_.__sklearn_is_fitted__():
            if point.shape[1] < self.model_.dimensions_:
                raise PropabsError("This model was fitted on positions of varying height. Give x, y and z.")
            if self.model_.area_:
                self.model_.area_.warn_if_far(point[:, : self.model_.dimensions_])
        if not self._uses_pose:
            return Users(point)
        pose = np.full(3, np.nan) if orientation_deg is None else as_real(orientation_deg, "orientation_deg")
        return Users(point, orientation_deg=check_orientation(pose.reshape(1, -1), 1))


@cache
def _blas() -> ThreadpoolController:
    """Threads only slow down matrices this small."""
    return ThreadpoolController()
