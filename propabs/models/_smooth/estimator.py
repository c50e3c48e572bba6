"""The selector for real use."""

from collections.abc import Sequence
from dataclasses import astuple, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from propabs._checks import check_choice, check_integer, check_number
from propabs._types import Arrays, FloatArray, IntArray, as_real
from propabs.models._inputs import Samples, check_mast
from propabs.models._smooth.evidence import Reading, Sweeps
from propabs.models._streaming import StreamingSelector

if TYPE_CHECKING:
    from propabs.models._smooth.predictor import Predictor
    from propabs.models._smooth.training import Plan

_USER_HEIGHT_M = 1.5  # assumed where the base station has a height and the users have none
_RECENT = 400
_STEP = 100  # samples in one EM step at most, and between two looks at the line of sight


class SmoothProPABS(StreamingSelector):
    """A mixture of heavy-tailed regions, each with its own beam pairs and its share of the line of sight.

    Where users cross a fan of beams one after another, as on a road, the regions hold beams relative to a trend.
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
    """

    _name = "propabs_smooth"
    _can_use_height = True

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
        mass = np.concatenate([member.mass for member in self._learned.members])
        return mass / mass.sum()

    @property
    def centres_(self) -> FloatArray:
        self._require_fitted()
        return self._learned.frame.places(np.vstack([member.centre for member in self._learned.members]))

    def _check_settings(self) -> None:
        super()._check_settings()
        check_integer("starts", self.starts, at_most=100)
        check_integer("max_rank", self.max_rank, at_most=100_000)
        check_choice("line_of_sight", self.line_of_sight, (True, False))
        if self.samples_per_component is not None:
            check_number("samples_per_component", self.samples_per_component, at_least=1)
        check_mast(self.bs_position)

    def _make_plan(self) -> "Plan":
        from propabs.models._smooth.training import Plan

        station = None
        if self.bs_position is not None:
            station = np.append(as_real(self.bs_position, "bs_position"), self._user_height)[:3]
        rank = max(1, min(self.max_rank, 2**24 // self._num_pairs))  # bounds the tables' memory
        return Plan(self._shape, station, self.starts, rank, self.samples_per_component, self.line_of_sight)

    @property
    def _user_height(self) -> float:
        return _USER_HEIGHT_M if self._height is None else self._height

    def _in_space(self, points: FloatArray) -> FloatArray:
        full = np.empty((len(points), 3))
        full[:, 2] = self._user_height
        full[:, : points.shape[1]] = points
        return full

    def _sweeps(self, samples: Samples) -> Sweeps:
        return Sweeps.of(replace(samples, positions=self._in_space(samples.positions)), self._num_pairs)

    def _fit(self, samples: Samples) -> None:
        self._fit_sweeps(self._sweeps(samples))

    def _fit_sweeps(self, sweeps: Sweeps) -> None:
        from propabs.models._smooth.streaming import thinned
        from propabs.models._smooth.training import train

        self._plan, rng = self._make_plan(), np.random.default_rng(self._seed)
        self._learned, rows = train(sweeps, self._plan, rng), np.arange(len(sweeps))
        self._recent, self._trained_on = sweeps[rows[-_RECENT:]], len(sweeps)
        # A trend cannot be updated, only fitted again, so a model that has had one keeps older samples too.
        self._older = thinned(sweeps[rows[:-_RECENT]], rng) if self._learned.slide else None
        self._extent = np.array([sweeps.positions.min(axis=0), sweeps.positions.max(axis=0)])
        self._refresh()

    def _training_points(self, positions: FloatArray) -> FloatArray:
        """Heights are kept even while they play no part: later samples may show that they do."""
        points = self._points(positions)
        return points if self._height is None else positions

    def _update(self, samples: Samples) -> None:
        self._update_sweeps(self._sweeps(samples))

    def _update_sweeps(self, sweeps: Sweeps) -> None:
        corners = np.vstack([self._extent, sweeps.positions])
        self._extent = np.array([corners.min(axis=0), corners.max(axis=0)])
        for start in range(0, len(sweeps), _STEP):
            self._step(sweeps[start : start + _STEP], self._seen + start)
        self._refresh()

    def _step(self, batch: Sweeps, before: int) -> None:
        from propabs.models._smooth.streaming import absorb, relearn_sight, remembered, thinned
        from propabs.models._smooth.training import train

        seen, rng = before + len(batch), np.random.default_rng([self._seed, before])
        window = Sweeps.join([self._recent, batch])
        self._recent, weighted = window[-_RECENT:], replace(window, weight=window.weight * self._recency(len(window)))
        recent, takes_stock = weighted[-_RECENT:], seen // _STEP > before // _STEP
        if self._older is not None:
            older = replace(
                self._older, weight=self._older.weight * self._share_kept(len(batch), self._older.weight.sum())
            )
            self._older = thinned(Sweeps.join([older, weighted[:-_RECENT]]), rng)
        if seen <= _RECENT and seen >= 1.5 * self._trained_on:  # still so young that all of it is at hand
            self._learned, self._trained_on = train(recent, self._plan, rng), seen
            self._older = recent[:0] if self._learned.slide else None
        elif self._older is not None and takes_stock and self._trend_is_stale(seen):
            self._learned, self._trained_on = train(remembered(self._older, recent), self._plan, rng), seen
        else:
            if takes_stock:
                relearn_sight(self._learned, recent, self._plan)
            held = float(self._learned.members[0].mass.sum())
            absorb(self._learned, batch, recent, self._plan, self._share_kept(len(batch), held), rng)

    def _trend_is_stale(self, seen: int) -> bool:
        slide, latest = self._learned.slide, self._recent.positions[-_STEP:]
        return seen - self._trained_on >= (self.half_life or np.inf) or bool(slide and slide.outgrown_by(latest))

    def _refresh(self) -> None:
        learned = self._learned
        uses_height = learned.frame.axes[2, 2] or (learned.sight and (learned.blend.sight or learned.blend.tilt))
        self._dimensions = 3 if uses_height and np.ptp(self._extent[:, 2]) > 1e-3 else 2
        self.__dict__.pop("_predictor", None)

    @cached_property
    def _predictor(self) -> "Predictor":
        return self._learned.predictor(self._plan)

    def _probabilities(self, points: FloatArray) -> FloatArray:
        return self._predictor.probabilities(self._in_space(points))

    def _all_lists(self, points: FloatArray, k: int) -> IntArray:
        return self._predictor.lists(self._in_space(points), k, with_gains=False)[0]

    def _lists_with_worth(self, points: FloatArray) -> tuple[IntArray, FloatArray]:
        return self._predictor.lists(self._in_space(points), self._num_pairs, with_gains=True)

    def _components(self, positions: FloatArray, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For the largest components: their weights, their shares at `positions`, and their beam pairs."""
        from propabs.models._smooth.sliding import SlidingPredictor

        largest = np.argsort(-self.weights_, kind="stable")[:count]
        parts = np.array_split(self._in_space(self._points(positions)), 16)
        membership = np.vstack([self._predictor.membership(part)[:, largest] for part in parts])
        tables = np.vstack([member.table for member in self._learned.members])[largest]
        if isinstance(self._predictor, SlidingPredictor):
            tables = self._predictor.at(self.centres_[largest], tables)
        return self.weights_[largest], membership, tables / np.maximum(tables.sum(axis=1, keepdims=True), 1e-30)

    def _state(self) -> Arrays:
        from propabs.models._smooth.mixture import Mixture

        learned = self._learned
        state = {
            "reading": np.array(astuple(learned.reading)),
            "blend": np.array(astuple(learned.blend)),
            "samples_per_component": np.array(learned.samples_per_component),
            "ranks": np.array([len(member) for member in learned.members]),
            "trained_on": np.array(self._trained_on),
            "extent": self._extent,
            "station": np.empty(0) if self._plan.station is None else self._plan.station,
        }
        parts = {
            "frame": learned.frame,
            "sight": learned.sight,
            "slide": learned.slide,
            "recent": self._recent,
            "older": self._older,
        }
        for prefix, part in (parts | {"mixture": Mixture.join(learned.members)}).items():
            if part is not None:
                state |= {f"{prefix}.{name}": np.asarray(value) for name, value in vars(part).items()}
        return state

    def _restore(self, state: Arrays) -> None:
        from propabs.models._smooth.frame import Frame
        from propabs.models._smooth.mixture import Mixture
        from propabs.models._smooth.predictor import Blend
        from propabs.models._smooth.sight import Sight
        from propabs.models._smooth.slide import Slide
        from propabs.models._smooth.training import State

        def parts(prefix: str, kind: type) -> list[np.ndarray]:
            return [state[f"{prefix}.{field.name}"] for field in fields(kind)]

        pooled, ends = Mixture(*parts("mixture", Mixture)), np.cumsum(state["ranks"])
        sight = Sight(*parts("sight", Sight)) if "sight.sizes" in state else None
        slide = Slide(*parts("slide", Slide)) if "slide.trend" in state else None
        polar, origin, axes = parts("frame", Frame)
        self._plan = replace(self._make_plan(), station=state["station"].reshape(3) if state["station"].size else None)
        self._recent = Sweeps(*parts("recent", Sweeps))
        self._older = Sweeps(*parts("older", Sweeps)) if "older.pairs" in state else None
        # The compiled kernels do not check bounds.
        pooled.check(self._num_pairs * (2 if slide else 1))
        for sweeps in (self._recent, self._older):
            if sweeps is not None:
                sweeps.check(self._num_pairs)
        for geometry in (sight, slide):
            if geometry is not None:
                geometry.check(self._shape)
        members = [pooled[np.arange(end - rank, end)] for rank, end in zip(state["ranks"], ends, strict=True)]
        frame, blend = Frame(bool(polar), origin.reshape(3), axes.reshape(3, 3)), Blend(*state["blend"].tolist())
        size = float(state["samples_per_component"])
        self._learned = State(Reading(*state["reading"].tolist()), frame, sight, size, blend, members, slide)
        self._trained_on, self._extent = int(state["trained_on"]), state["extent"].reshape(2, 3)
