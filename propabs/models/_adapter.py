"""Any estimator as a beam selector: ours, a user's own, or a plain scikit-learn classifier.

All else drives an `Adapted`, and never asks what it has inside.
"""

import copy
import inspect
import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from sklearn.base import clone

from propabs._checks import check_num_beams
from propabs._context import Context
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._records import Beams, Notation, Users, arguments_of
from propabs._types import BoolArray, FloatArray, IntArray, as_real
from propabs.models._abilities import Abilities
from propabs.models._inputs import check_lists, check_power
from propabs.models._power import power_at
from propabs.models._ranking import chunks, top_k, unprobed_places


class TrainingData(Protocol):
    """What a fit needs of a `BeamDataset`."""

    @property
    def users(self) -> Users: ...
    @property
    def beams(self) -> IntArray: ...
    @property
    def power(self) -> FloatArray | None: ...
    @property
    def projection(self) -> Projection | None: ...
    @property
    def cells(self) -> tuple[str, ...] | None: ...
    @property
    def notation(self) -> Notation | None: ...
    @property
    def context_columns(self) -> Context: ...


def adapt(estimator: Any, beams: Beams | None = None) -> "Adapted":
    """Without `beams`, it chooses among those of the estimator's `num_beams`."""
    return estimator if isinstance(estimator, Adapted) else Adapted(estimator, beams)


class Adapted:
    """Each of the estimator's methods gets the fields of `Users` that it has an argument for.

    Attributes:
        estimator: It is fitted in place.
        can: Its abilities.
    """

    def __init__(self, estimator: Any, beams: Beams | None) -> None:
        self.estimator, self.can, self._beams = estimator, Abilities.of(estimator), beams
        self.name = type(estimator).__name__

    @property
    def num_pairs(self) -> int | None:
        """None if nobody has said."""
        if self._beams:
            return self._beams.pairs
        return None if (shape := self.fact("num_beams")) is None else math.prod(check_num_beams(shape))

    def fact(self, attribute: str, default: Any = None) -> Any:
        """An attribute that only some estimators have, such as `rank_`."""
        return getattr(self.estimator, attribute, default)

    def check(self) -> None:
        """Refuse an estimator for other beams than those that it is to choose among."""
        if self._beams:
            self.complete(num_beams=self._beams.shape)
        if self._beams and tuple(own := self.fact("num_beams", self._beams.shape)) != self._beams.shape:
            raise PropabsError(f"The model has num_beams={own}; give it the data's, {self._beams.shape}.")

    def fresh(self) -> "Adapted":
        """A copy with its settings. If it follows scikit-learn, the copy has learned nothing."""
        return Adapted(clone(self.estimator, safe=False), self._beams)

    def copy(self) -> "Adapted":
        return Adapted(copy.deepcopy(self.estimator), self._beams)

    def configure(self, beams: Beams | None = None, **settings: Any) -> None:
        """Give it other `beams`, and those of the settings that its constructor takes."""
        if beams is not None:
            self._beams, settings = beams, settings | {"num_beams": beams.shape}
        settings = {name: value for name, value in settings.items() if name in arguments_of(type(self.estimator))}
        if set_params := self.fact("set_params"):
            set_params(**settings)
        else:
            for name, value in settings.items():
                setattr(self.estimator, name, value)

    def complete(self, **settings: Any) -> None:
        """Fill in those of the settings that it has left at None."""
        for name, value in settings.items():
            if self.fact(name, ...) is None:
                setattr(self.estimator, name, value)

    def fit(self, data: TrainingData, rows: IntArray, weights: FloatArray | None = None) -> None:
        """Fit on these rows of the data. If it `can.weigh`, `weights` may have a value for each row of the data."""
        self._train("fit" if weights is None else "partial_fit", data, rows, weights)

    def learn(self, data: TrainingData, rows: IntArray) -> None:
        """Add these rows to what it knows."""
        self._train("partial_fit", data, rows, None)

    def _train(self, name: str, data: TrainingData, rows: IntArray, weights: FloatArray | None) -> None:
        method, users = getattr(self.estimator, name), data.users
        arguments, given = arguments_of(method), dict[str, Any]()
        if users.groups is not None and "groups" in arguments:
            rows = _in_time_order(rows, users.groups)
        is_whole = len(rows) == len(users) and (np.diff(rows) > 0).all() and self.can.be_trusted
        part = slice(None) if is_whole else rows  # a slice copies nothing
        if data.power is not None and "power" in arguments:
            given["power"] = data.power[part] if self.can.take_gaps else _filled(data.power[part])
        if users.context is None and "context" in arguments and not self.can.save and _needs(method, "context"):
            raise PropabsError(f"{self.name} needs a context, and the data has none. Name it with data.context=[...].")
        if weights is not None:
            given["sample_weight"] = weights[part]
        if name == "partial_fit" and "classes" in arguments:
            given["classes"] = np.arange(self.num_pairs or 0)
        users[part].hand_to(method, data.beams[part], **given)
        if self.can.save:  # so that later input can be read as the data was
            model = self.estimator
            model.projection_, model.cells_, model.notation_ = data.projection, data.cells, data.notation
            model.context_columns_ = model.context_columns_ and data.context_columns

    def observe(self, user: Users, pairs: IntArray, readings: FloatArray) -> None:
        """If it `can.observe`: tell it what one user's probes of `pairs` have read."""
        user.hand_to(self.estimator.observe, pairs, readings)

    def observe_readings(self, user: Users) -> None:
        """The same, for the pairs that `user.measured` holds."""
        assert user.measured is not None
        pairs = np.flatnonzero(user.measured[0] >= 0)
        self.observe(replace(user, measured=None), pairs, user.measured[0, pairs])

    def become(self, other: "Adapted") -> None:
        """Take over what another estimator of its class has learned, so that whoever holds this one has that too."""
        if not hasattr(self.estimator, "__dict__"):
            self.estimator = other.estimator
        elif other.estimator is not self.estimator:
            vars(self.estimator).clear()
            vars(self.estimator).update(vars(other.estimator))

    def rank_beams(self, users: Users, k: int) -> IntArray:
        """Each user's `k` best pairs, from the first that it has of `rank_beams`, `predict_proba` and `suggest`."""
        self._check_placed(users)
        if self.can.rank:
            return self._checked(users.hand_to(self.estimator.rank_beams, k), len(users), k)
        if self.can.predict_proba:
            return np.vstack([top_k(self.scores(users[rows]), k) for rows in chunks(len(users), self.num_pairs or 1)])
        unread = replace(users, measured=None)  # with readings it would leave out the probed pairs
        lists = [unread[row].hand_to(self.estimator.suggest, k) for row in range(len(users))]
        return self._checked(np.array(lists), len(users), k)

    def scores(self, users: Users) -> FloatArray:
        """If it `can.predict_proba`: that, with -1 for a pair that a classifier never saw."""
        known = as_real(users.hand_to(self.estimator.predict_proba), "predict_proba's result")
        num_pairs = self.num_pairs or known.shape[1]
        # A scikit-learn classifier has columns only for the pairs that it saw.
        columns = np.arange(num_pairs) if known.shape[1] == num_pairs else self.fact("classes_", ())
        if len(columns) != known.shape[1] or np.isnan(known).any():
            raise PropabsError(f"predict_proba must give a number for each of the {num_pairs} pairs, or of classes_.")
        scores = np.full((len(known), num_pairs), -1.0)
        scores[:, columns] = known
        return scores

    def next_beams(self, users: Users, k: int) -> IntArray:
        """`k` pairs that `users.measured` does not hold: from its `next_beams`, or else the first of its list."""
        if users.measured is None:
            return self.rank_beams(users, k)
        if self.can.choose_probes and self.can.be_trusted:
            return np.asarray(users.hand_to(self.estimator.next_beams, k))
        probed = ~np.isnan(users.measured)
        self._check_placed(users)
        if self.can.choose_probes:
            pairs = users.hand_to(self.estimator.next_beams, k)
        elif self.can.suggest_probes and not (self.can.rank or self.can.predict_proba):
            pairs = np.array([users[row].hand_to(self.estimator.suggest, k) for row in range(len(users))])
        else:
            known = users if probed.any() else replace(users, measured=None)
            lists = self.rank_beams(known, k + int(probed.sum(axis=1).max()))
            pairs = np.take_along_axis(lists, unprobed_places(lists, probed)[:, :k], axis=1)
        pairs = self._checked(pairs, len(users), k, distinct=True)
        if np.take_along_axis(probed, pairs, axis=1).any():
            raise PropabsError(f"{self.name} asked for a pair that it had probed. It must give unprobed pairs.")
        return pairs

    def beams_after(self, steps: tuple[Any, ...], user: Users, k: int, ahead: int) -> IntArray:
        """If it `can.track`: one user's `k` pairs after these steps."""
        return self._checked(np.asarray([self.estimator.beams_after(steps, user, k, ahead)]), 1, k, distinct=True)[0]

    @property
    def predicts_power(self) -> bool:
        """Whether it does, as it was fitted."""
        return self.can.predict_power and bool(self.fact("can_predict_power", True))

    def power_at(self, users: Users, pairs: IntArray, quantiles: tuple[float, ...]) -> FloatArray:
        """If it `predicts_power`: linear, at the `pairs` of each user, shape (n, m); shape (quantiles, n, m)."""
        if self.can.be_trusted:
            return power_at(self.estimator, users, pairs, np.array(quantiles))
        shape, name = (len(users), self.num_pairs or 0), f"{self.name}.predict_power's result"
        tables = [check_power(users.hand_to(self.estimator.predict_power, quantile=q), shape, name) for q in quantiles]
        if not ((power := np.take_along_axis(np.array(tables), pairs[None], axis=2)) > 0).all():
            raise PropabsError(f"{self.name}.predict_power must give a linear power above 0 for each pair.")
        return power

    def _check_placed(self, users: Users) -> None:
        if not (self.can.be_trusted or np.isfinite(users.positions).all()):
            raise PropabsError("A position is missing or infinite. Leave that row out.")

    def _checked(self, pairs: Any, users: int, k: int, distinct: bool = False) -> IntArray:
        if self.can.be_trusted:
            return np.asarray(pairs)
        lists = check_lists(pairs, users, self.num_pairs)
        if lists.shape[1] != k:
            raise PropabsError(f"{self.name} returned {lists.shape[1]} pairs, not the {k} asked.")
        if distinct and not np.diff(np.sort(lists, axis=1), axis=1).all():
            raise PropabsError(f"{self.name} must give {k} different pairs to probe for each user.")
        return lists

    def calibrate(self, users: Users, power: FloatArray, loss_db: float, risk: float, for_search: bool) -> None:
        users.hand_to(self.estimator.calibrate_search if for_search else self.estimator.calibrate, power, loss_db, risk)

    def beam_sets(self, users: Users) -> list[IntArray]:
        sets = list(users.hand_to(self.estimator.beam_sets))
        if self.can.be_trusted:
            return sets
        if len(sets) != len(users) or any(np.ndim(own) != 1 or np.asarray(own).dtype == bool for own in sets):
            raise PropabsError(f"{self.name}.beam_sets must give each user a list of pair indices.")
        return [check_lists([own], 1, self.num_pairs)[0] if len(own) else np.empty(0, np.int64) for own in sets]

    def search_done(self, users: Users) -> BoolArray:
        return np.asarray(users.hand_to(self.estimator.search_done), bool)

    def inputs(self, data: TrainingData) -> tuple[str, ...]:
        """What it got of the data and can use before any probe. One that does not say is judged by its arguments."""
        if said := self.fact("inputs_used"):
            return tuple(name for name in said() if name != "readings")
        users, of_fit, settings = data.users, arguments_of(self.estimator.fit), arguments_of(type(self.estimator))
        offered = self._beams.arguments() if self._beams else {}
        known = {name for name in settings & offered.keys() if self.fact(name, offered[name]) is not None}
        given = {
            "powers": data.power is not None and "power" in of_fit,
            "mast position": "bs_position" in known,
            "pose": users.orientation_deg is not None and "orientation_deg" in of_fit,
            "receive pattern": "rx_pattern" in known,
            "transmit pattern": "tx_pattern" in known,
            "context": users.context is not None and "context" in of_fit,
        }
        return ("position", "labels", *(name for name, is_given in given.items() if is_given))

    def uses_readings(self, in_tracking: bool = False) -> bool:
        """Whether it does, as it was fitted."""
        if (said := self.fact("inputs_used")) and "readings" not in said() and not self.can.read_by_itself:
            return False
        return self.can.track if in_tracking else self.can.read

    def notes(self, data: TrainingData) -> list[str]:
        """Where it got less than the data holds, or something else."""
        notes = self.unused_parts()
        is_filled = not self.can.take_gaps and "power" in arguments_of(self.estimator.fit)
        if is_filled and data.power is not None and np.isnan(data.power).any():
            notes.append(
                f"{self.name} was given half the weakest measured power in place of each unmeasured one. "
                "To be given NaN there, set its attribute accepts_unmeasured = True."
            )
        if self._beams and self._beams.tx_pattern is not None and "transmit pattern" not in self.inputs(data):
            notes.append(f"warning: {self.name} does not use tx_pattern here.")
        if data.users.context is not None and "context" not in self.inputs(data):
            notes.append(f"{self.name} does not use the context.")
        if data.users.context is None and not self.can.save and "context" in arguments_of(self.estimator.fit):
            notes.append(f"{self.name} has an argument context, and got none. Name its columns with data.context.")
        return notes

    def unused_parts(self) -> list[str]:
        """A sentence for each part of a user's class that looks as if it got something, and does not."""
        if self.can.be_trusted:
            return []
        notes = []
        if self.fact("next_beams") and not self.can.choose_probes:
            notes.append(f"{self.name}.next_beams is never called, as it has no argument named measured.")
        for method, example in (("__init__", "bs_position"), ("fit", "power")):
            function = getattr(type(self.estimator), method, None)
            is_open = inspect.isfunction(function) and inspect.getfullargspec(function).varkw
            if is_open and function and example not in arguments_of(function):
                notes.append(f"{self.name}.{method} gets nothing through **. Name what it needs, such as {example}.")
        return notes


def _needs(method: Any, argument: str) -> bool:
    return inspect.signature(method).parameters[argument].default is inspect.Parameter.empty


def _in_time_order(rows: IntArray, groups: IntArray) -> IntArray:
    """Each group's rows in the dataset's order. They keep their places among the others, so groups stay mixed."""
    ordered = np.empty_like(rows)
    ordered[np.argsort(groups[rows], kind="stable")] = rows[np.lexsort((rows, groups[rows]))]
    return ordered


def _filled(power: FloatArray) -> FloatArray:
    """With each unmeasured power at half the weakest measured one: below them all, yet finite in dB."""
    missing = np.isnan(power)
    if not missing.any():
        return power
    positive = power[power > 0]
    return np.where(missing, positive.min() / 2 if len(positive) else 0, power)
