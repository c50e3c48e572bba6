"""What every selector shares: it is fitted on sweeps, and gives probabilities and lists."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError

from propabs._archive import write_archive
from propabs._checks import check_integer, check_num_beams
from propabs._context import Context, ContextColumn, context_in, names_of, unnamed_columns, width_of
from propabs._display import as_html
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._geo import Projection
from propabs._pose import check_pattern
from propabs._records import Beams, Notation, Users, as_stations
from propabs._types import Arrays, FloatArray, IntArray, as_real
from propabs.models._area import Area
from propabs.models._frames import pose_in, position_columns, take_columns, without_height
from propabs.models._guarantees import Guarantees
from propabs.models._inputs import Samples, check_context, check_positions, check_power, check_samples, known_pose
from propabs.models._ranking import chunks, distinct_rows, top_k, unprobed_places
from propabs.models._sklearn import renumbered_pairs
from propabs.models._storage import attributes_in, model_contents, settings_in


class _NotFitted(PropabsError, NotFittedError):
    pass


class Selector(ClassifierMixin, BaseEstimator, Guarantees):
    """A scikit-learn classifier of beam pairs.

    Attributes:
        classes_: Every pair index, seen in training or not.
        beams_: The beams that it was fitted for.
        area_: Where it was fitted. Each method warns of positions far from there, unless an old file left this None.
        dimensions_: The coordinates that a prediction needs: 3 if it uses the height, else 2.
        n_features_in_, feature_names_in_: The number of coordinates in training and, from a data frame, their names.
        projection_: For a model fitted by `propabs fit` or a run on degrees, what turns degrees into its metres.
        cells_: For a model fitted by `propabs fit` or a run on a log of several cells, their names in order.
        notation_: For a model fitted by `propabs fit` or a run on a table, how that wrote its powers.
        context_columns_: The columns of the context that it was fitted with.
    """

    num_beams: tuple[int, int]
    random_state: int | None
    projection_: Projection | None
    area_: Area | None = None
    cells_: tuple[str, ...] | None = None
    notation_: Notation | None = None
    context_columns_: Context = ()
    selector_name: ClassVar[str]
    _can_use_height: ClassVar[bool] = False
    _can_lack_position: ClassVar[bool] = False  # given readings
    _format_version: ClassVar[int] = 1  # the lowest that describes its file, if it has no pose and one station
    _had_power = True
    _had_pose = False
    _seen_pairs: IntArray | None = None  # set inside `cross_val_predict` alone, where they are the classes

    @property
    def _optional_inputs(self) -> tuple[str, ...]:
        return ()

    def fit(
        self,
        positions: Any,
        beams: Any,
        power: Any = None,
        *,
        orientation_deg: Any = None,
        groups: Any = None,
        context: Any = None,
    ) -> Self:
        """Learn from full beam sweeps.

        Args:
            positions: [m], shape (n, 2 or 3). A data frame's columns are taken by name, also those of a pose.
            beams: The best pair's index at each, shape (n,).
            power: Linear power of every pair in any unit, shape (n, pairs); NaN where not measured. Optional.
            orientation_deg: Each handset's yaw, pitch and roll, shape (n, 3); NaN where not known. Optional.
            groups: The drive of each row, shape (n,). Validation inside the fit then holds out whole drives.
            context: Inputs of your own, such as the speed, shape (n, m); NaN where not known. A selector that can
                use them needs them in every later call, and the others ignore them.
        """
        return self._start(positions, beams, power, groups, orientation_deg, context)

    def _start(
        self,
        positions: Any,
        beams: Any,
        power: Any,
        groups: Any,
        pose: Any,
        context: Any,
        weight: FloatArray | None = None,
    ) -> Self:
        self.check_can_fit()
        tx, rx = check_num_beams(self.num_beams)
        names, seen_pairs = position_columns(positions), renumbered_pairs()
        beams = beams if seen_pairs is None else seen_pairs[beams]
        pose = self._given_pose(positions, pose)
        samples = check_samples(positions[names] if names else positions, beams, power, groups, pose, context, tx * rx)
        self._fit_checked(replace(samples, weight=weight))
        if self.context_columns_ and hasattr(context, "columns"):
            self.context_columns_ = tuple(ContextColumn(str(name)) for name in context.columns)
        if names:
            self.feature_names_in_ = np.array(names, object)
        if seen_pairs is not None:
            self._seen_pairs, self.classes_ = seen_pairs, np.arange(len(seen_pairs))
        return self

    def inputs_used(self) -> tuple[str, ...]:
        """Of "position", "labels", "powers", "mast position", "pose", "receive pattern" and "context", those in use."""
        given = {
            "powers": self._had_power,
            "mast position": getattr(self, "bs_position", None) is not None,
            "pose": self._had_pose,
            "receive pattern": self._had_pose and getattr(self, "rx_pattern", None) is not None,
            "context": bool(self.context_columns_),
        }
        return ("position", "labels", *(name for name in self._optional_inputs if given[name]))

    def _fit_checked(self, samples: Samples) -> None:
        for name in ("classes_", "feature_names_in_", "_seen_pairs"):
            self.__dict__.pop(name, None)
        self.n_features_in_, self._had_power = samples.positions.shape[1], samples.power is not None
        self._had_pose = samples.users.orientation_deg is not None and "pose" in self._optional_inputs
        context = samples.users.context if "context" in self._optional_inputs else None
        self.context_columns_ = () if context is None else unnamed_columns(context.shape[1])
        heights = samples.positions[:, 2:]
        dimensions = 3 if self._can_use_height and heights.size and np.ptp(heights) > 1e-3 else 2
        seed = np.random.default_rng().integers(2**32) if self.random_state is None else self.random_state
        self._begin(check_num_beams(self.num_beams), dimensions, int(seed))
        self._height, self._seen = float(np.median(heights)) if heights.size else None, len(samples)
        self.area_ = Area.of(samples.positions)
        users = replace(samples.users, positions=samples.positions[:, :dimensions], context=context)
        self._fit(replace(samples, users=users))
        self.classes_ = np.arange(self.beams_.pairs)

    def predict_proba(
        self, positions: Any, *, orientation_deg: Any = None, measured: Any = None, context: Any = None
    ) -> FloatArray:
        """The chance that each pair is the best, shape (n, pairs).

        Args:
            positions: [m], shape (n, 2 or 3).
            orientation_deg: Each handset's yaw, pitch and roll, shape (n, 3); NaN where not known.
            measured: What probes have read, shape (n, pairs): linear power in the unit of the training data, and NaN
                for a pair that was not probed. A selector that cannot use these ignores them.
            context: As in `fit`. A data frame of positions may hold its columns instead.
        """
        users = self._users(positions, orientation_deg, measured, context)
        result = np.empty((len(users), self.beams_.pairs))
        for rows in chunks(len(users), self.beams_.pairs):
            result[rows] = self._probabilities(users[rows])
        if not (result.min(initial=0) >= 0 and np.abs(result.sum(axis=1) - 1).max(initial=0) < 1e-4):
            raise PropabsError("This model's numbers do not make probabilities. Fit it again.")
        if self._seen_pairs is not None:
            result = result[:, self._seen_pairs]
            result /= result.sum(axis=1, keepdims=True)
        return result

    def predict(
        self, positions: Any, *, orientation_deg: Any = None, measured: Any = None, context: Any = None
    ) -> IntArray:
        """The pair to try first, shape (n,)."""
        known = {"orientation_deg": orientation_deg, "measured": measured} | (
            {} if context is None else {"context": context}
        )
        if self._seen_pairs is not None:
            return self.predict_proba(positions, **known).argmax(axis=1)
        return self.rank_beams(positions, 1, **known)[:, 0]

    def rank_beams(
        self, positions: Any, k: int, *, orientation_deg: Any = None, measured: Any = None, context: Any = None
    ) -> IntArray:
        """The `k` pairs to try, probed or not, best first; shape (n, k). Of equal pairs the lower index comes first."""
        users = self._users(positions, orientation_deg, measured, context)
        if type(k) is not int or not 1 <= k <= self.beams_.pairs:
            check_integer("k, the list length,", k, at_most=self.beams_.pairs)
        return self._all_lists(users, int(k))

    def next_beams(
        self, positions: Any, k: int, *, orientation_deg: Any = None, measured: Any = None, context: Any = None
    ) -> IntArray:
        """The `k` unprobed pairs to probe in the next round, shape (n, k)."""
        users = self._users(positions, orientation_deg, measured, context)
        probed = self._most_probed(users, k)
        return self._next_lists(users, int(k), probed) if probed else self._all_lists(users, int(k))

    def _most_probed(self, users: Users, k: int) -> int:
        """The most pairs that any user has probed. It must leave `k` more."""
        probed = 0 if users.measured is None else int((users.measured >= 0).sum(axis=1).max(initial=0))
        if type(k) is not int or not 1 <= k <= self.beams_.pairs - probed:
            check_integer("k, the number of unprobed pairs to give,", k, at_most=self.beams_.pairs - probed)
        return probed

    def _next_lists(self, users: Users, k: int, most_probed: int) -> IntArray:
        """By default, the list's first pairs that `users.measured` does not hold."""
        assert users.measured is not None
        lists = self._all_lists(replace(users, measured=None), k + most_probed)
        return np.take_along_axis(lists, unprobed_places(lists, users.measured >= 0)[:, :k], axis=1)

    @property
    def can_lack_position(self) -> bool:
        """Whether it can go by readings alone, for a user whose position is NaN."""
        return self._can_lack_position and "readings" in self.inputs_used()

    def _all_lists(self, users: Users, k: int) -> IntArray:
        if len(users) == 1:
            return top_k(self._probabilities(users), k)
        inverse = None
        if len(users) and len(users.arrays()) == 1 and (cells := self._cells(users.positions)) is not None:
            first, inverse = distinct_rows(cells)
            users = users[first]
        lists = np.empty((len(users), k), np.int64)
        for rows in chunks(len(users), self.beams_.pairs):
            lists[rows] = top_k(self._probabilities(users[rows]), k)
        return lists if inverse is None else lists[inverse]

    def save(self, path: PathLike) -> None:
        """Write a versioned, pickle-free file for `load_model`, atomically."""
        write_archive(path, "model", *self._contents())

    def _contents(self) -> tuple[int, dict[str, Any], Arrays]:
        self._require_fitted()
        return model_contents(self.selector_name, self._format_version, self.get_params(), vars(self), self._state())

    @classmethod
    def restored(cls, meta: dict[str, Any], state: Arrays) -> Self:
        """The selector whose file holds `meta` and `state`."""
        model: Self = cls(**settings_in(meta, state))
        model._load(meta, state)
        return model

    def _load(self, meta: dict[str, Any], state: Arrays) -> None:
        self._check_settings()
        check_integer("dimensions", meta["dimensions"], 2, 3)
        self._begin(check_num_beams(meta["num_beams"]), meta["dimensions"], int(meta["seed"]))
        self.__dict__.update(attributes_in(meta))
        self._restore(state)
        self.classes_ = np.arange(self.beams_.pairs)

    def _begin(self, shape: tuple[int, int], dimensions: int, seed: int) -> None:
        mast, pattern = getattr(self, "bs_position", None), getattr(self, "rx_pattern", None)
        pattern = None if pattern is None else check_pattern(pattern, shape[1])
        self.beams_ = Beams(*shape, None if mast is None else as_stations(as_real(mast, "bs_position")), pattern)
        self.dimensions_, self._seed = dimensions, seed
        self.projection_ = self.cells_ = self.notation_ = self._guarantee = self._stopping = None

    def _check_settings(self) -> None:
        check_num_beams(self.num_beams)
        if self.random_state is not None:
            check_integer("random_state", self.random_state, 0)

    def check_can_fit(self) -> None:
        """Raise `PropabsError` for a bad setting or a missing extra."""
        self._check_settings()

    def _facts(self) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            return {"state": "not fitted"}
        facts = {
            "fitted on": f"{self._seen:,} samples",
            "uses": ", ".join(self.inputs_used()),
            "beams": f"{self.beams_.tx} transmit x {self.beams_.rx} receive",
            "needs": ", ".join("xyz"[: self.dimensions_]),
        }
        if hasattr(self, "rank_"):
            facts["rank"] = f"{self.rank_:,} components"
        if self.context_columns_:
            facts["needs"] += f", {names_of(self.context_columns_)}"
        if promise := self._guarantee:
            facts["guarantee"] = f"loses over {promise.loss_db:g} dB with a risk of at most {promise.risk:g}"
        return facts

    def _repr_html_(self) -> str:
        return as_html(repr(self), self._facts())

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def __sklearn_is_fitted__(self) -> bool:
        return "classes_" in self.__dict__

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise _NotFitted(f"This {type(self).__name__} is not fitted yet. Call fit first.")

    def _in_order(self, positions: Any) -> Any:
        if not hasattr(positions, "columns"):
            return positions
        return take_columns(positions, list(self.__dict__.get("feature_names_in_", ())), self.projection_)

    def _given_pose(self, positions: Any, orientation_deg: Any) -> Any:
        """The argument or, failing that, a data frame's columns."""
        is_in_frame = orientation_deg is None and hasattr(positions, "columns") and "pose" in self._optional_inputs
        return pose_in(positions) if is_in_frame else orientation_deg

    def _users(self, positions: Any, orientation_deg: Any = None, measured: Any = None, context: Any = None) -> Users:
        self._require_fitted()
        ordered = self._in_order(positions)
        if self.dimensions_ == 2 and hasattr(ordered, "columns"):
            ordered = without_height(ordered)
        points = check_positions(ordered, self._can_lack_position and measured is not None)
        if points.shape[1] < self.dimensions_:
            raise PropabsError("This model was fitted on positions of varying height. Give x, y and z.")
        given = self._given_pose(positions, orientation_deg) if self._had_pose else orientation_deg
        pose = known_pose(given, len(points))
        readings = None if measured is None else check_power(measured, (len(points), self.beams_.pairs), "measured")
        points = points[:, : self.dimensions_]
        if self.area_ is not None:
            self.area_.warn_if_far(points)
        own = self._given_context(positions, context, len(points)) if self.context_columns_ else None
        return Users(points, None, pose if self._had_pose else None, readings, own)

    def _given_context(self, positions: Any, context: Any, count: int) -> FloatArray:
        """The argument or, failing that, a data frame's columns."""
        if context is None and not hasattr(positions, "columns") and count:
            raise PropabsError(
                f"This model was fitted with the context {names_of(self.context_columns_)}. "
                "Give it too, with NaN for a value that is not known."
            )
        given = positions if context is None else context
        if hasattr(given, "columns"):
            given = context_in(given.rename(columns=str), self.context_columns_)
        width = width_of(self.context_columns_)
        return check_context(given, count, width) if count else np.empty((0, width))

    def _cells(self, points: FloatArray) -> IntArray | None:
        """For a selector on a grid, rows that are equal wherever the prediction is."""
        return None

    @abstractmethod
    def _fit(self, samples: Samples) -> None: ...

    @abstractmethod
    def _probabilities(self, users: Users) -> FloatArray: ...

    @abstractmethod
    def _state(self) -> Arrays:
        """All that was learned. `_restore` takes it back."""

    @abstractmethod
    def _restore(self, state: Arrays) -> None: ...


def contents_of(model: Selector) -> tuple[int, dict[str, Any], Arrays]:
    """What `save` writes, for a file that holds more than the model."""
    return model._contents()  # noqa: SLF001
