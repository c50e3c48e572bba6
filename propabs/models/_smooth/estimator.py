"""The selector for real use.

The stages that need Numba are imported inside the methods, so that other selectors start without it.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from propabs._checks import check_choice, check_integer, check_number
from propabs._errors import PropabsError
from propabs._pose import check_pattern, check_tx_pattern
from propabs._records import Beams, Users
from propabs._types import Arrays, FloatArray, IntArray, as_real
from propabs.models._inputs import Samples, check_groups, check_mast, check_weight
from propabs.models._power import PredictsPower
from propabs.models._ranking import top_k
from propabs.models._smooth import constants, equations
from propabs.models._smooth.labels import Sweeps
from propabs.models._smooth.pose.waves import Heard, transmit_only
from propabs.models._smooth.probes.memory import HeldOut, Remembered
from propabs.models._streaming import StreamingSelector
from propabs.models._tracker import Step, extrapolated

if TYPE_CHECKING:
    from propabs.models._released import ReleasedSmooth
    from propabs.models._smooth.belief import Belief
    from propabs.models._smooth.pose.handsets import Handsets
    from propabs.models._smooth.predictor import Predictor
    from propabs.models._smooth.probes.posterior import Scatter
    from propabs.models._smooth.training import Settings

_MOST_TABLE_ENTRIES = 2**24  # in one start: 64 MB


class SmoothProPABS(StreamingSelector, PredictsPower):
    """A mixture of heavy-tailed regions, each with its own beam pairs and its offsets from the direct beam.

    It tunes itself on the training data. A list starts with the likeliest pair; each further pair is the one that
    best serves the cases that the earlier ones leave, so later places need not follow `predict_proba`. Given `power`,
    it takes the labels from that.

    Args:
        bs_position: The base station, in the coordinates of the positions. It allows coordinates as the base
            station sees them, and a line of sight. Several stations have a row each, and equally many beams.
        rx_pattern: The handset's linear gains in its own frame, shape (receive beams, n_theta, n_phi), for use with
            `orientation_deg`. Without it they are learned. Set another after a fit, to serve another handset.
        tx_pattern: The transmit beams' linear gains, shape (transmit beams, directions), in any order of directions:
            another model's `tx_pattern_`, several side by side, or a test chamber's measurement. With it, a few
            sweeps of a road are enough for searches and tracking.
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
        tx_pattern_: The transmit beams' gains as learned, without the noise floor and with a peak of 1 in each
            direction; shape (transmit beams, directions). None for a model that holds no whole sweeps.
    """

    selector_name = "propabs_smooth"
    _can_use_height = True
    _can_lack_position = True
    _format_version = 3
    _released: "ReleasedSmooth | None" = None  # a version 1 file's own predictions, until the model learns more
    _handsets: "Handsets | None" = None  # with these, the regions hold the transmit beams alone
    _served_pattern: Any = None
    _scatter: "Scatter | None" = None  # a corrected model's, whose completed sweeps would seem too exact
    tx_pattern: Any = None
    _remembered: Remembered | None = None  # whole sweeps, for readings; with handsets, their waves serve instead
    _held_out: HeldOut | None = None

    def __init__(
        self,
        *,
        num_beams: tuple[int, int] = (64, 4),
        bs_position: Sequence[float] | Sequence[Sequence[float]] | None = None,
        rx_pattern: Any = None,
        tx_pattern: Any = None,
        starts: int = 4,
        max_rank: int = 1500,
        samples_per_component: float | None = None,
        line_of_sight: bool = True,
        half_life: float | None = None,
        random_state: int | None = None,
    ) -> None:
        self.num_beams = num_beams
        self.bs_position = bs_position
        self.rx_pattern = rx_pattern
        self.tx_pattern = tx_pattern
        self.starts = starts
        self.max_rank = max_rank
        self.samples_per_component = samples_per_component
        self.line_of_sight = line_of_sight
        self.half_life = half_life
        self.random_state = random_state

    @property
    def _optional_inputs(self) -> tuple[str, ...]:
        return "powers", "mast position", "pose", "receive pattern"

    def inputs_used(self) -> tuple[str, ...]:
        """Also "readings", once it has learned from powers and so can use `measured`."""
        can_read = self.__sklearn_is_fitted__() and self._belief.can_read
        has_pattern = can_read and self.tx_pattern is not None and not self._scatter and self._belief.index_on_road()
        return (*super().inputs_used(), *["transmit pattern"] * has_pattern, *["readings"] * can_read)

    def beams_after(self, steps: tuple[Step, ...], user: Users, k: int, ahead: int) -> IntArray:
        """What `BeamTracker` suggests."""
        from propabs.models._smooth.probes.tracking import worth_after

        later = extrapolated(steps, user, ahead)
        users = self._users(later.positions, later.orientation_deg, np.full((1, self.beams_.pairs), np.nan))
        check_integer("k", k, at_most=self.beams_.pairs)
        if not (self._belief.can_read and any(len(step.pairs) for step in steps)):
            return self._all_lists(users, k)[0]
        trail = self._belief.trail(steps, self._placed_step)
        return top_k(worth_after(self._belief.prober, trail, self._placed(users), ahead), k)[0]

    def _placed_step(self, step: Step) -> Users:
        measured = np.full((1, self.beams_.pairs), np.nan)
        measured[0, step.pairs] = step.power
        pose = step.user.orientation_deg if self._had_pose else None
        return self._placed(Users(step.user.positions[:, : self.dimensions_], None, pose, measured))

    @property
    def can_predict_power(self) -> bool:
        return "readings" in self.inputs_used()

    def _power_db(self, users: Users, pairs: IntArray, quantiles: FloatArray) -> FloatArray:
        return self._belief.power.predict(self._placed(users), pairs, quantiles)

    @property
    def tx_pattern_(self) -> FloatArray | None:
        self._require_fitted()
        return self._belief.tx_pattern(self.beams_)

    def set_params(self, **settings: Any) -> Self:
        """After a fit with poses, another `rx_pattern` takes effect at once: the model then serves that handset."""
        if self._handsets and settings.get("rx_pattern") is not None:
            check_pattern(settings["rx_pattern"])  # once it is stored, every later call would fail on it
        super().set_params(**settings)
        self._follow_pattern()
        if "tx_pattern" in settings and self.__sklearn_is_fitted__():
            self._check_settings()
            self._stopping, self._guarantee = None, None if self._guarantee_had_readings else self._guarantee
            self._drop_caches()
        return self

    def _follow_pattern(self) -> None:
        if self._handsets is None or self.rx_pattern is self._served_pattern or not self.__sklearn_is_fitted__():
            return
        pattern = None if self.rx_pattern is None else check_pattern(self.rx_pattern)
        rx = self._handsets.beams.rx if pattern is None else len(pattern)
        if not np.array_equal(pattern, self.beams_.rx_pattern):  # type: ignore[arg-type]
            self._guarantee = self._stopping = None
        self.beams_, self._served_pattern = replace(self.beams_, rx=rx, rx_pattern=pattern), self.rx_pattern
        self.num_beams, self.classes_ = self.beams_.shape, np.arange(self.beams_.pairs)
        self._drop_caches()

    def _require_fitted(self) -> None:
        super()._require_fitted()
        self._follow_pattern()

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
        context: Any = None,
    ) -> Self:
        """Learn from further sweeps, at a cost that does not grow with the history. It ends a guarantee.

        The arguments are `fit`'s, and `sample_weight`: how much each sweep counts, shape (n,).
        """
        weight = None if sample_weight is None else check_weight(sample_weight, len(as_real(beams, "beams").ravel()))
        return self._continue(positions, beams, power, groups, orientation_deg, context, weight)

    def components(self, positions: FloatArray, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For the largest components: their weights, their shares at `positions`, and the pairs at their centres."""
        largest, model = np.argsort(-self.weights_, kind="stable")[:count], self._learned.predictor().model
        parts = np.array_split(self._in_space(self._users(positions).positions), 16)
        shares = np.vstack([equations.shares(model.frame, model.gates, part)[:, largest] for part in parts])
        return self.weights_[largest], shares, self._probabilities(Users(self.centres_[largest]))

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
        pairs = self._probabilities(Users(centres)).argmax(axis=1)
        return first.mass / first.mass.sum(), centres, half_axes, pairs

    def tensorflow_answer(self, tf: Any, positions: Any, k: int) -> tuple[Any, Any]:
        """`predict_proba` and `rank_beams` as TensorFlow operations."""
        if self._handsets:
            raise PropabsError("A SavedModel takes positions alone, and this model uses the pose. Serve it by MLflow.")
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
        if self.rx_pattern is not None:
            check_pattern(self.rx_pattern, self.num_beams[1])
        if self.tx_pattern is not None:
            check_tx_pattern(self.tx_pattern, self.num_beams[0])

    def _make_settings(self, masts: FloatArray | None) -> "Settings":
        from propabs.models._smooth.training import Settings

        beams = Beams(self.beams_.tx, 1) if self._had_pose else self.beams_
        rank, mast = (
            max(1, min(self.max_rank, _MOST_TABLE_ENTRIES // beams.pairs)),
            None if masts is None else masts.ravel(),
        )
        return Settings(beams, mast, self.starts, rank, self.samples_per_component, self.line_of_sight)

    @property
    def _user_height(self) -> float:
        return constants.USER_HEIGHT_M if self._height is None else self._height

    def _in_space(self, points: FloatArray) -> FloatArray:
        full = np.empty((len(points), 3))
        full[:, 2] = self._user_height
        full[:, : points.shape[1]] = points
        return full

    def _sweeps(self, samples: Samples) -> Sweeps:
        if self._had_pose:
            samples = transmit_only(samples, self.beams_)
        return Sweeps.of(samples, self._in_space(samples.positions), self._settings.beams.pairs)

    def _fit(self, samples: Samples, is_road: bool = False) -> None:
        from propabs.models._smooth.pose.training import calibrated, handsets_worth_using
        from propabs.models._smooth.validation import train

        masts = None if self.beams_.stations is None else self._in_space(self.beams_.stations)
        self._handsets, self._served_pattern, self._scatter = None, self.rx_pattern, None
        if self._had_pose and self.beams_.rx > 1:
            heard = Heard.of(samples, self._in_space(samples.positions), self.beams_)
            self._handsets = handsets_worth_using(heard, masts, self.beams_)
        self._had_pose = self._handsets is not None
        self._settings = self._make_settings(masts)
        sweeps = self._sweeps(samples)
        self._remembered = None if self._handsets else Remembered.of(samples, sweeps.positions, self.beams_.pairs)
        self._learned = train(sweeps, self._settings, np.random.default_rng(self._seed), is_road)
        if self._handsets:
            rng = np.random.default_rng([self._seed, 1])
            self._handsets = calibrated(self._handsets, self._learned.design, self._settings, rng)
        self._recent, self._trained_on = sweeps[np.arange(len(sweeps))[-constants.RECENT :]], len(sweeps)
        self._refresh(sweeps.positions)
        if self.tx_pattern is not None and len(sweeps) >= constants.FEWEST_FOR_FAN and not self._belief.index_on_road():
            warnings.warn(
                "tx_pattern has no effect here. It needs whole sweeps with one receive beam, whose strongest beam "
                "follows the azimuth, and which look like the pattern. Check the order of its beams, or leave it out.",
                stacklevel=5,
            )

    def _training_points(self, positions: FloatArray) -> FloatArray:
        """Heights are kept even while they play no part: later samples may show that they do."""
        points = self._users(positions).positions
        return points if self._height is None else positions

    def _update(self, samples: Samples) -> None:
        from propabs.models._smooth.pose.training import updated

        sweeps = self._sweeps(samples)
        if self._handsets:
            heard = Heard.of(samples, sweeps.positions, self.beams_)
            keep, rng = float(self._decay(len(samples))), np.random.default_rng([self._seed, self._seen, 1])
            self._handsets = updated(
                self._handsets, heard, self.beams_, keep, self._learned.design, self._settings, rng
            )
        else:
            more, keep = Remembered.of(samples, sweeps.positions, self.beams_.pairs), float(self._decay(len(samples)))
            self._remembered = self._remembered.with_more(more, keep) if self._remembered else more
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
        uses_height = design.frame.dimensions == 3 or design.trend.width or self._handsets
        self.dimensions_, self._released = 3 if uses_height and np.ptp(covered[:, 2]) > 1e-3 else 2, None
        self._held_out = None
        self._drop_caches()

    def _was_calibrated_on(self, users: Users, power: FloatArray, groups: Any) -> None:
        drives = None if groups is None else check_groups(groups, len(users))
        self._held_out = HeldOut.of(Users(self._in_space(users.positions), drives, users.orientation_deg), power)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_belief"}

    def _drop_caches(self) -> None:
        for name in ("_predictor", "_belief"):
            self.__dict__.pop(name, None)

    @cached_property
    def _predictor(self) -> "Predictor | ReleasedSmooth":
        return self._released or self._learned.predictor()

    @cached_property
    def _belief(self) -> "Belief":
        from propabs.models._smooth.belief import Belief, Memory
        from propabs.models._smooth.pose.predictor import PosePredictor

        handsets, pattern = self._handsets, self.beams_.rx_pattern
        posed = PosePredictor(handsets, self._learned.predictor(), pattern) if handsets else None
        given = None if self.tx_pattern is None else check_tx_pattern(self.tx_pattern, self.beams_.tx)
        memory = Memory(self._remembered, self._recent, self._settings, given, self._scatter)
        return Belief(self._learned, self._predictor, posed, memory, self.beams_.pairs)

    def _placed(self, users: Users) -> Users:
        return Users(self._in_space(users.positions), None, users.orientation_deg, users.measured)

    def _probabilities(self, users: Users) -> FloatArray:
        return self._belief.probabilities(self._placed(users))

    def _all_lists(self, users: Users, k: int) -> IntArray:
        return self._belief.lists(self._placed(users), k, with_worth=False)[0]

    def _lists_with_worth(self, users: Users) -> tuple[IntArray, FloatArray]:
        return self._belief.lists(self._placed(users), self.beams_.pairs, with_worth=True)

    def _next_lists(self, users: Users, k: int, most_probed: int) -> IntArray:
        return self._belief.next_lists(self._placed(users), k, most_probed)

    def _doubt(self, users: Users, loss_db: float) -> tuple[IntArray, FloatArray]:
        assert users.measured is not None
        pairs = self._next_lists(users, 1, int((users.measured >= 0).sum(axis=1).max(initial=0)))[:, 0]
        if not self._belief.can_read:
            return super()._doubt(users, loss_db)
        return pairs, self._belief.prober.doubt(self._placed(users), loss_db)

    def _state(self) -> Arrays:
        from propabs.models._smooth.storage import handsets_to_arrays, remembered_to_arrays, to_arrays

        mast = np.empty(0) if self._settings.mast is None else self._settings.mast
        state = {"trained_on": np.array(self._trained_on), "extent": self.extent_, "station": mast}
        state["scatter"] = np.array(self._scatter or (0, 0, 0), float)  # it also marks this release's search
        state |= handsets_to_arrays(self._handsets) if self._handsets else {}
        state |= remembered_to_arrays(self._remembered) if self._remembered else {}
        if self._held_out and (self._guarantee or self._stopping):
            state |= remembered_to_arrays(self._held_out.sweeps, "held_out") | {"held_out.pose": self._held_out[1]}
        return state | (self._released.arrays if self._released else to_arrays(self._learned, self._recent))

    def _restore(self, state: Arrays) -> None:
        from propabs.models._released import ReleasedSmooth
        from propabs.models._smooth.probes.posterior import Scatter
        from propabs.models._smooth.storage import from_arrays, handsets_from_arrays, remembered_from_arrays

        self._released = ReleasedSmooth.found_in(state, self.beams_)
        masts = state["station"].reshape(-1, 3) if state["station"].size else None
        self._settings, self._served_pattern = self._make_settings(masts), self.rx_pattern
        arrays = self._released.upgraded() if self._released else state
        self._learned, self._recent = from_arrays(arrays, self._settings.beams)
        self._handsets = handsets_from_arrays(state, self.beams_.tx, masts) if self._had_pose else None
        self._remembered = remembered_from_arrays(state, self.beams_.pairs)
        if held_out := remembered_from_arrays(state, self.beams_.pairs, "held_out"):
            self._held_out = HeldOut(held_out, state["held_out.pose"].reshape(len(held_out), 3))
        self._trained_on, self.extent_ = int(state["trained_on"]), state["extent"].reshape(2, 3)
        self._scatter = Scatter(*state["scatter"].clip(1e-3, 1e3).tolist()) if np.any(state.get("scatter")) else None
        if "scatter" not in state and self._belief.can_read and (self._stopping or self._guarantee_had_readings):
            warnings.warn(
                "This model's promise for readings was calibrated on an earlier release's search, and may be a little "
                "off for this one's. Calibrate it again.",
                stacklevel=6,
            )
