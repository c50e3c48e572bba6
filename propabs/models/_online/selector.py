"""The loop of suggesting and observing, for a fitted model or from nothing."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from propabs._checks import check_integer, check_num_beams
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._pose import check_orientation
from propabs._records import Users
from propabs._types import IntArray, as_real
from propabs.models import Change, SmoothProPABS, Watch
from propabs.models._area import already_checked
from propabs.models._guarantees import has_promise_on_readings
from propabs.models._inputs import check_pairs, check_positions, check_power
from propabs.models._online.explorer import Explorer
from propabs.models._online.storage import read_learner, write_learner


class OnlineSelector:
    """Suggests pairs to probe, and learns from their powers alone.

    Given a model that was fitted with powers, it notices when the readings change, and corrects the model. Given any
    other, or none, it explores.

    Args:
        model: A `SmoothProPABS`, fitted or not; it is copied. Without one, the other arguments make it.
        half_life: While it explores: after how many further users a user's probes count half. None never forgets.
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
        if has_promise_on_readings(model):
            warnings.warn(
                "Lists that were calibrated with measured are not kept to their risk online. Calibrate without it.",
                stacklevel=2,
            )
        learner = Watch if "readings" in model.inputs_used() else Explorer
        self._learner: Watch | Explorer = learner(copy.deepcopy(model))
        self._rng = np.random.default_rng(model.random_state)

    @property
    def model_(self) -> SmoothProPABS:
        """The selector as learned so far. Ask again after `observe`, as a correction makes a new one.

        It keeps the guarantees that the model came with. From nothing, it is fitted once 20 users have been observed.
        """
        return self._learner.model

    @model_.setter
    def model_(self, model: SmoothProPABS) -> None:
        self._learner = Watch(model) if "readings" in model.inputs_used() else Explorer(model)

    @property
    def stale(self) -> bool:
        """Whether the readings contradict the model, and its correction has not yet proved itself."""
        return self._learner.stale

    @property
    def change(self) -> Change | None:
        """What seems to have changed since the fit; None while the fitted model serves as it came."""
        return self._learner.change

    def suggest(
        self, position: Any, k: int, measured: Any = None, *, orientation_deg: Any = None, context: Any = None
    ) -> IntArray:
        """`k` distinct pairs to probe for the user at `position` [m].

        Args:
            measured: What this user's probes have read so far, shape (pairs,), with NaN for the others. It then gives
                unprobed pairs.
            orientation_deg: The handset's yaw, pitch and roll. They count if the model came fitted with poses.
            context: It is ignored.
        """
        user, left = self._user(position, orientation_deg), self._num_pairs
        if measured is not None:
            read = as_real(measured, "measured")
            read = check_power(read[0] if read.shape == (1, left) else read, (left,), "measured").astype(float)
            user, left = replace(user, measured=read[None]), int(np.isnan(read).sum())
        check_integer("k", k, at_most=left)
        with already_checked():
            return self._learner.suggest(user, int(k), self._rng)

    def observe(
        self, position: Any, beams: Any, power: Any, *, orientation_deg: Any = None, context: Any = None
    ) -> None:
        """Learn from one user: all its probed pairs' indices, and their linear powers, in the unit of the fit.

        A probe that was too weak to be read has the power 0. NaN is a lost reading; only while exploring does it
        count as 0. A user with every pair read also checks the model's guarantees, and moves them to keep their risk.
        """
        user = self._user(position, orientation_deg)
        pairs = check_pairs(beams, as_real(beams, "beams").size, self._num_pairs)
        if not len(pairs) or len(set(pairs.tolist())) < len(pairs):
            raise PropabsError("beams must list the probed pairs, each once.")
        measured = np.full((1, self._num_pairs), np.nan)
        read, explores = check_power(power, pairs.shape), isinstance(self._learner, Explorer)
        measured[0, pairs] = np.nan_to_num(read) if explores else read
        if (measured > 0 if explores else measured >= 0).any():
            with already_checked():
                self._learner.observe(replace(user, measured=measured))

    def save(self, path: PathLike) -> None:
        """Write its whole state, atomically and without pickle. After `load`, it goes on as if it had not stopped."""
        write_learner(path, self._learner, self._rng)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """The selector that `save` wrote."""
        selector = cls.__new__(cls)
        selector._learner, selector._rng = read_learner(path)  # noqa: SLF001
        return selector

    @property
    def _num_pairs(self) -> int:
        tx, rx = check_num_beams(self.model_.num_beams)
        return tx * rx

    def _user(self, position: Any, orientation_deg: Any) -> Users:
        if position is None:
            raise PropabsError("Learning from probes needs each user's position. Skip a user who has none.")
        point = check_positions(as_real(position, "position").reshape(1, -1)).copy()  # the caller may use it again
        if not (model := self.model_).__sklearn_is_fitted__():
            return Users(point)
        if point.shape[1] < model.dimensions_:
            raise PropabsError("This model was fitted on positions of varying height. Give x, y and z.")
        if model.area_:
            model.area_.warn_if_far(point[:, : model.dimensions_])
        if "pose" not in model.inputs_used():
            return Users(point)
        pose = np.full(3, np.nan) if orientation_deg is None else as_real(orientation_deg, "orientation_deg")
        return Users(point, orientation_deg=check_orientation(pose.reshape(1, -1), 1).copy())
