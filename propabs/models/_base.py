"""What every selector shares: checks, lists and the model file."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError

from propabs._archive import write_archive
from propabs._checks import check_integer, check_num_beams
from propabs._errors import PropabsError
from propabs._files import PathLike
from propabs._geo import Projection
from propabs._types import Arrays, FloatArray, IntArray
from propabs.models._inputs import Samples, check_positions, check_samples
from propabs.models._ranking import chunks, distinct_rows, top_k

FORMAT_VERSION = 1


class _NotFitted(PropabsError, NotFittedError):
    pass


class Selector(ClassifierMixin, BaseEstimator, ABC):
    """A scikit-learn classifier of beam pairs.

    Attributes:
        classes_: Every pair index, seen in training or not.
        projection_: For a model fitted by `propabs fit` or a run on degrees, what turns degrees into its metres.
    """

    num_beams: tuple[int, int]
    random_state: int | None
    projection_: Projection | None
    _name: ClassVar[str]
    _can_use_height: ClassVar[bool] = False

    def fit(self, positions: Any, beams: Any, power: Any = None) -> Self:
        """Learn from full beam sweeps.

        Args:
            positions: [m], shape (n, 2 or 3).
            beams: The best pair's index at each, shape (n,).
            power: Linear power of every pair in any unit, shape (n, pairs). Optional.
        """
        self._check_can_fit()
        tx, rx = check_num_beams(self.num_beams)
        samples = check_samples(positions, beams, power, tx * rx)
        self.__dict__.pop("classes_", None)
        height_varies = samples.positions.shape[1] == 3 and np.ptp(samples.positions[:, 2]) > 1e-3
        seed = np.random.default_rng().integers(2**32) if self.random_state is None else self.random_state
        self._begin((tx, rx), 3 if self._can_use_height and height_varies else 2, int(seed))
        self._fit(Samples(samples.positions[:, : self._dimensions], samples.beams, samples.power))
        self.classes_ = np.arange(tx * rx)
        return self

    def predict_proba(self, positions: Any) -> FloatArray:
        """The chance that each pair is the best, shape (n, pairs)."""
        points = self._points(positions)
        result = np.empty((len(points), self._num_pairs))
        for rows in chunks(len(points), self._num_pairs):
            result[rows] = self._probabilities(points[rows])
        return result

    def predict(self, positions: Any) -> IntArray:
        """The pair to try first, shape (n,)."""
        return self.rank_beams(positions, 1)[:, 0]

    def rank_beams(self, positions: Any, k: int) -> IntArray:
        """The `k` pairs to try, best first, shape (n, k). Of equally likely pairs the lower index comes first."""
        points = self._points(positions)
        if type(k) is not int or not 1 <= k <= self._num_pairs:
            check_integer("k, the list length,", k, at_most=self._num_pairs)
        if len(points) == 1:
            return self._lists(points, k)
        inverse = None
        if len(points) and (cells := self._cells(points)) is not None:
            first, inverse = distinct_rows(cells)
            points = points[first]
        lists = np.empty((len(points), k), np.int64)
        for rows in chunks(len(points), self._num_pairs):
            lists[rows] = self._lists(points[rows], k)
        return lists if inverse is None else lists[inverse]

    def save(self, path: PathLike) -> None:
        """Write a versioned, pickle-free file for `load_model`, atomically."""
        self._require_fitted()
        meta = {
            "selector": self._name,
            "settings": self.get_params(),
            "num_beams": self._shape,
            "dimensions": self._dimensions,
            "seed": self._seed,
            "projection": self.projection_ and asdict(self.projection_),
        }
        write_archive(path, "model", FORMAT_VERSION, meta, self._state())

    def _load(self, meta: dict[str, Any], state: Arrays) -> None:
        self._check_settings()
        check_integer("dimensions", meta["dimensions"], 2, 3)
        self._begin(check_num_beams(meta["num_beams"]), meta["dimensions"], int(meta["seed"]))
        self.projection_ = Projection(**meta["projection"]) if meta["projection"] else None
        self._restore(state)
        self.classes_ = np.arange(self._num_pairs)

    def _begin(self, shape: tuple[int, int], dimensions: int, seed: int) -> None:
        self._shape, self._num_pairs, self._dimensions, self._seed = shape, shape[0] * shape[1], dimensions, seed
        self.projection_ = None

    def _check_settings(self) -> None:
        check_num_beams(self.num_beams)
        if self.random_state is not None:
            check_integer("random_state", self.random_state, 0)

    def _check_can_fit(self) -> None:
        self._check_settings()

    def __sklearn_is_fitted__(self) -> bool:
        return "classes_" in self.__dict__

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise _NotFitted(f"This {type(self).__name__} is not fitted yet. Call fit first.")

    def _points(self, positions: Any) -> FloatArray:
        self._require_fitted()
        points = check_positions(positions)
        if points.shape[1] < self._dimensions:
            raise PropabsError("This model was fitted on positions of varying height. Give x, y and z.")
        return points[:, : self._dimensions]

    def _lists(self, points: FloatArray, k: int) -> IntArray:
        return top_k(self._probabilities(points), k)

    def _cells(self, points: FloatArray) -> IntArray | None:
        """For a selector on a grid, rows that are equal wherever the prediction is."""
        return None

    @abstractmethod
    def _fit(self, samples: Samples) -> None: ...

    @abstractmethod
    def _probabilities(self, points: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _state(self) -> Arrays:
        """All that was learned. `_restore` takes it back."""

    @abstractmethod
    def _restore(self, state: Arrays) -> None: ...
