"""The selector for real use.

The stages that need Numba are imported inside the methods, so that other selectors start without it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from propabs._checks import check_choice, check_integer, check_number
from propabs._records import Users
from propabs._types import Arrays, FloatArray, IntArray, as_real
from propabs.models._inputs import Samples, check_mast, check_weight
from propabs.models._smooth import constants, equations
from propabs.models._smooth.labels import Sweeps
from propabs.models._streaming import StreamingSelector

if TYPE_CHECKING:
    from propabs.models._released import ReleasedSmooth
    from propabs.models._smooth.predictor import Predictor
    from propabs.models._smooth.training import Settings

_MOST_TABLE_ENTRIES = 2**24  # in one start: 64 MB


class SmoothProPABS(StreamingSelector):
    """A mixture of heavy-tailed regions, each with its own beam pairs and its offsets from the direct beam.

    It tunes itself on the training data. A list starts with the likeliest pair; each further pair is the one that
    best serves the cases that the earlier ones leave, so later places need not follow `predict_proba`. Given `power`,
    it takes the labels from that.

    Args:
        bs_position: The base station, in the coordinates of the positions. It allows coordinates as the base
            station sees them, and a line of sight.
        starts: How many mixtures are fitted from random starts and pooled.
        max_rank: The most components in each.
        samples_per_component: Sets the starting rank. None lets validation choose.
        line_of_sight: Whether to learn the arrays' geometry, given `bs_position`.
        half_life: For `partial_fit`: after how many further samples a sample counts half. None never forgets.

    Attributes:
        rank_: The number of components, over all starts.
        weights_: Their shares of the samples, shape (rank,).
        centres_: Their centres (x, y) [m], shape (rank, 2).
        extent_: The lowest and the highest (x, y, z) in training [m], shape (2, 3).
    """

    selector_name = "propabs_smooth"
    _can_use_height = True
    _format_version = 2
    _released: "ReleasedSmooth | None" = None  # a version 1 file's own predictions, until the model learns more

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[float] | None = None,
        starts: int = 4,
        max_rank: int = 1500,
        samples_per_component: float | None = None,
        line_of_sight: bool = True,
        half_life: float | None = None,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.starts = starts
        self.max_rank = max_rank
        self.samples_per_component = samples_per_component
        self.line_of_sight = line_of_sight
        self.half_life = half_life
        self.random_state = random_state

    @property
    def _optional_inputs(self) -> tuple[str, ...]:
        return "powers", "mast position"

    @property
    def rank_(self) -> int:
        return len(self.weights_)

    @property
    def weights_(self) -> FloatArray:
        self._require_fitted()
        mass = np.concatenate([start.mass for start in self._learned.starts])
        return mass / mass.sum()

    @property
    def centres_(self) -> FloatArray:
        self._require_fitted()
        return self._learned.design.frame.places(np.vstack([start.centre for start in self._learned.starts]))

    def partial_fit(
        self,
        positions: Any,
        beams: Any,
        power: Any = None,
        *,
        orientation_deg: Any = None,
        groups: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        """Learn from further sweeps, at a cost that does not grow with the history. It ends a guarantee.

        The arguments are `fit`'s, and `sample_weight`: how much each sweep counts, shape (n,).
        """
        weight = None if sample_weight is None else check_weight(sample_weight, len(as_real(beams, "beams").ravel()))
        return self._continue(positions, beams, power, groups, orientation_deg, weight)

    def components(self, positions: FloatArray, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For the largest components: their weights, their shares at `positions`, and the pairs at their centres."""
        largest, model = np.argsort(-self.weights_, kind="stable")[:count], self._learned.predictor().model
        parts = np.array_split(self._in_space(self._users(positions).positions), 16)
        shares = np.vstack([equations.shares(model.frame, model.gates, part)[:, largest] for part in parts])
        return self.weights_[largest], shares, self.predict_proba(self._in_space(self.centres_[largest]))

    def regions(self) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
        """The regions of the first start, which cover all the users. Each other start covers them again.

        Returns:
            Their shares of the samples, shape (r,); their centres (x, y) [m], shape (r, 2); two conjugate half-axes
            (x, y) [m] of the ellipse that holds 3/4 of each, shape (r, 2, 2); and the likeliest pair at each
            centre, shape (r,).
        """
        self._require_fitted()
        first, model = self._learned.starts[0], self._learned.predictor().model
        centres = model.frame.places(first.centre)
        half_axes = equations.half_axes(model.frame, model.gates)[: len(centres)]
        pairs = self.predict_proba(self._in_space(centres)).argmax(axis=1)
        return first.mass / first.mass.sum(), centres, half_axes, pairs

    def tensorflow_answer(self, tf: Any, positions: Any, k: int) -> tuple[Any, Any]:
        """`predict_proba` and `rank_beams` as TensorFlow operations."""
        xp, design = tf.experimental.numpy, self._learned.design
        height = positions[:, 2] if self.dimensions_ == 3 else 0 * positions[:, 0] + self._user_height
        scores, lists, _ = self._predictor.plain(tf.stack([positions[:, 0], positions[:, 1], height], 1), k, xp)
        return equations.probabilities(scores, design.temper, design.spread, xp), tf.cast(lists, tf.int32)

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("starts", self.starts, at_most=100)
        check_integer("max_rank", self.max_rank, at_most=100_000)
        check_choice("line_of_sight", self.line_of_sight, (True, False))
        if self.samples_per_component is not None:
            check_number("samples_per_component", self.samples_per_component, at_least=1)
        check_mast(self.bs_position, self.num_beams[0])

    def _make_settings(self, mast: Any) -> "Settings":
        from propabs.models._smooth.training import Settings

        mast = None if mast is None else np.append(mast, self._user_height)[:3]
        rank = max(1, min(self.max_rank, _MOST_TABLE_ENTRIES // self.beams_.pairs))
        return Settings(self.beams_, mast, self.starts, rank, self.samples_per_component, self.line_of_sight)

    @property
    def _user_height(self) -> float:
        return constants.USER_HEIGHT_M if self._height is None else self._height

    def _in_space(self, points: FloatArray) -> FloatArray:
        full = np.empty((len(points), 3))
        full[:, 2] = self._user_height
        full[:, : points.shape[1]] = points
        return full

    def _fit(self, samples: Samples) -> None:
        from propabs.models._smooth.validation import train

        sweeps = Sweeps.of(samples, self._in_space(samples.positions), self.beams_.pairs)
        self._settings = self._make_settings(self.beams_.bs_position)
        self._learned = train(sweeps, self._settings, np.random.default_rng(self._seed))
        self._recent, self._trained_on = sweeps[np.arange(len(sweeps))[-constants.RECENT :]], len(sweeps)
        self._refresh(sweeps.positions)

    def _training_points(self, positions: FloatArray) -> FloatArray:
        """Heights are kept even while they play no part: later samples may show that they do."""
        points = self._users(positions).positions
        return points if self._height is None else positions

    def _update(self, samples: Samples) -> None:
        sweeps = Sweeps.of(samples, self._in_space(samples.positions), self.beams_.pairs)
        if self._released:
            self._learned = self._released.ready_to_learn(self._learned, self._settings, self._seed)
        for start in range(0, len(sweeps), constants.STEP):
            self._step(sweeps[start : start + constants.STEP], self._seen + start)
        self._refresh(np.vstack([self.extent_, sweeps.positions]))

    def _step(self, batch: Sweeps, before: int) -> None:
        """A model so young that all its samples are at hand is fitted again. An older one absorbs the batch."""
        from propabs.models._smooth.streaming import absorbed, with_current_trend
        from propabs.models._smooth.validation import train

        seen, rng = before + len(batch), np.random.default_rng([self._seed, before])
        self._recent = Sweeps.join([self._recent, batch])[-constants.RECENT :]
        recent = replace(self._recent, weight=self._recent.weight * self._recency(len(self._recent)))
        if constants.GROWTH * self._trained_on <= seen <= constants.RECENT:
            self._learned, self._trained_on = train(recent, self._settings, rng), seen
            return
        if seen // constants.STEP > before // constants.STEP:
            self._learned = with_current_trend(self._learned, recent, self._settings)
        keep = self._share_kept(len(batch), float(self._learned.starts[0].mass.sum()))
        self._learned = absorbed(self._learned, batch, recent, self._settings, keep, rng)

    def _refresh(self, covered: FloatArray) -> None:
        design, self.extent_ = self._learned.design, np.array([covered.min(axis=0), covered.max(axis=0)])
        uses_height = design.frame.dimensions == 3 or design.trend.width
        self.dimensions_, self._released = 3 if uses_height and np.ptp(covered[:, 2]) > 1e-3 else 2, None
        self.__dict__.pop("_predictor", None)

    @cached_property
    def _predictor(self) -> "Predictor | ReleasedSmooth":
        return self._released or self._learned.predictor()

    def _probabilities(self, users: Users) -> FloatArray:
        scores, design = self._predictor.scores(self._in_space(users.positions)), self._learned.design
        return equations.probabilities(scores, design.temper, design.spread)

    def _all_lists(self, users: Users, k: int) -> IntArray:
        return self._predictor.lists(self._in_space(users.positions), k, with_gains=False)[0]

    def _lists_with_worth(self, users: Users) -> tuple[IntArray, FloatArray]:
        return self._predictor.lists(self._in_space(users.positions), self.beams_.pairs, with_gains=True)

    def _state(self) -> Arrays:
        from propabs.models._smooth.storage import to_arrays

        mast = np.empty(0) if self._settings.mast is None else self._settings.mast
        state = {"trained_on": np.array(self._trained_on), "extent": self.extent_, "station": mast}
        return state | (self._released.arrays if self._released else to_arrays(self._learned, self._recent))

    def _restore(self, state: Arrays) -> None:
        from propabs.models._released import ReleasedSmooth
        from propabs.models._smooth.storage import from_arrays

        self._released = ReleasedSmooth.found_in(state, self.beams_)
        self._learned, self._recent = from_arrays(self._released.upgraded() if self._released else state, self.beams_)
        self._settings = self._make_settings(state["station"].reshape(3) if state["station"].size else None)
        self._trained_on, self.extent_ = int(state["trained_on"]), state["extent"].reshape(2, 3)
