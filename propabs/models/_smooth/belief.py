"""One belief about the best pair: the position starts it, and a pose and readings sharpen it."""

import uuid
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from propabs._errors import PropabsError
from propabs._records import Beams, Users
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.models._ranking import chunks, top_k, unprobed_places
from propabs.models._smooth import constants, equations
from propabs.models._smooth.labels import Sweeps
from propabs.models._smooth.pose.predictor import PosePredictor
from propabs.models._smooth.predictor import Predictor
from propabs.models._smooth.probes.memory import Remembered
from propabs.models._smooth.probes.pattern import Pattern, floor_of
from propabs.models._smooth.training import Fit, Settings
from propabs.models._smooth.trend import fit_fan
from propabs.models._tracker import Step, folded

if TYPE_CHECKING:
    from propabs.models._released import ReleasedSmooth
    from propabs.models._smooth.probes.index import SweepIndex
    from propabs.models._smooth.probes.posterior import Scatter
    from propabs.models._smooth.probes.power import PowerPredictor
    from propabs.models._smooth.probes.prober import Prober
    from propabs.models._smooth.probes.tracking import Trail


class Memory(NamedTuple):
    """What a model without a pose reads by: its whole sweeps, its latest samples, and what it was given."""

    remembered: Remembered | None
    recent: Sweeps
    settings: Settings
    tx_pattern: FloatArray | None
    scatter: "Scatter | None"


class Belief:
    """Sends each user to the stages that its inputs allow. Positions have the shape (n, 3).

    Args:
        regions: What `fit` predicts with.
        posed: For a model that uses the pose.
    """

    def __init__(
        self,
        fit: Fit,
        regions: "Predictor | ReleasedSmooth",
        posed: PosePredictor | None,
        memory: Memory,
        num_pairs: int,
    ) -> None:
        self._fit, self._regions, self._posed, self._memory = fit, regions, posed, memory
        self._num_pairs, self._name = num_pairs, uuid.uuid4().hex  # a tracker's trail holds for one state of a model
        self.can_read = bool(np.isfinite(posed.handsets.heard.peak).any() if posed else memory.remembered)

    @cached_property
    def prober(self) -> "Prober":
        """It learns how readings scatter when it is first needed, so a model that only lists does not pay for it."""
        from propabs.models._smooth.probes.prober import CompiledProber
        from propabs.models._smooth.probes.rendering import Rendered

        posed, regions = self._posed, self._fit.predictor()
        source = Rendered(posed.handsets, posed.antenna) if posed else self._index
        tuned = posed.handsets if posed else self._fit.design
        return CompiledProber(source, self._prior, self._memory.scatter, regions, (tuned.temper, tuned.spread))

    @cached_property
    def _index(self) -> "SweepIndex":
        from propabs.models._smooth.probes.index import SweepIndex

        (sweeps, recent, settings, given, _), design = self._memory, self._fit.design
        assert sweeps
        fan, is_one_station = None, settings.mast is None or len(settings.mast) == 3
        if settings.beams.rx == 1 and is_one_station and len(sweeps) >= constants.FEWEST_FOR_FAN:
            fan = design.trend if design.trend.reach else None
            fan = fan or fit_fan(recent, design.labelling, settings.mast, settings.beams, is_sure=given is not None)
        # One wave's powers are a product over the two ends or, with one receive beam, over the axes of a grid.
        columns = settings.beams.rx if settings.beams.rx > 1 or design.trend.reach else int(design.trend.sizes[1])
        return SweepIndex(sweeps, fan, given, design.frame, columns)

    def index_on_road(self) -> bool:
        return bool(self._memory.remembered and self._index.road)

    @cached_property
    def power(self) -> "PowerPredictor":
        from propabs.models._smooth.probes.power import PowerPredictor

        return PowerPredictor(self.prober, self._fit.design.trend)

    def tx_pattern(self, beams: Beams) -> FloatArray | None:
        if not (sweeps := self._memory.remembered):
            return None
        if self._index.road:
            return self._index.road.pattern.gains.T.copy()
        power = np.nan_to_num(sweeps.power()).reshape(-1, *beams.shape).max(axis=2)
        signal = power - floor_of(power)
        return Pattern.learned(signal, None).gains.T if (signal > 0).any() else None

    def trail(self, steps: tuple[Step, ...], placed: Callable[[Step], Users]) -> "Trail":
        from propabs.models._smooth.probes.tracking import Trail, followed

        return folded(steps, self._name, Trail(), lambda trail, step: followed(self.prober, trail, placed(step)))

    def probabilities(self, users: Users) -> FloatArray:
        if (probed := self._probed(users)) is None:
            return self._prior(users)
        chances = np.empty((len(users), self._num_pairs))
        chances[probed] = self.prober.probabilities(users[probed])
        if not probed.all():
            chances[~probed] = self._prior(users[~probed])
        return chances

    def lists(self, users: Users, k: int, with_worth: bool) -> tuple[IntArray, FloatArray]:
        if (probed := self._probed(users)) is None:
            return self._prior_lists(users, k, with_worth)
        lists, worth = np.empty((len(users), k), np.int64), np.empty((len(users), k))
        for part in chunks(len(users), self._num_pairs):
            if len(rows := part.start + np.flatnonzero(probed[part])):
                chances = self.prober.probabilities(users[rows])
                lists[rows] = top_k(chances, k)
                worth[rows] = np.take_along_axis(chances, lists[rows], axis=1)
        if not probed.all():
            unread = Users(users.positions, orientation_deg=users.orientation_deg)[~probed]
            lists[~probed], worth[~probed] = self._prior_lists(unread, k, with_worth=True)
        return lists, worth

    def next_lists(self, users: Users, k: int, most_probed: int) -> IntArray:
        assert users.measured is not None
        is_probed = users.measured >= 0
        if len(users) == 1 and most_probed and self.can_read:  # the same in half the time, for a live search
            return top_k(np.where(is_probed, -1, self.prober.probabilities(users, self.prober.margin_db)), k)
        lists, is_read = np.empty((len(users), k), np.int64), np.asarray(is_probed.any(axis=1) & self.can_read)
        for part in chunks(len(users), self._num_pairs):
            if len(rows := part.start + np.flatnonzero(is_read[part])):
                worth = self.prober.probabilities(users[rows], self.prober.margin_db)
                lists[rows] = top_k(np.where(is_probed[rows], -1, worth), k)
        if not is_read.all():
            rest = self.lists(users[~is_read], min(k + most_probed, self._num_pairs), with_worth=False)[0]
            lists[~is_read] = np.take_along_axis(rest, unprobed_places(rest, is_probed[~is_read])[:, :k], axis=1)
        return lists

    def _prior(self, users: Users) -> FloatArray:
        if self._posed:
            handsets = self._posed.handsets
            return equations.probabilities(self._posed.scores(users), handsets.temper, handsets.spread)
        design = self._fit.design
        return equations.probabilities(self._regions.scores(users.positions), design.temper, design.spread)

    def _prior_lists(self, users: Users, k: int, with_worth: bool) -> tuple[IntArray, FloatArray]:
        return self._posed.lists(users, k) if self._posed else self._regions.lists(users.positions, k, with_worth)

    def _probed(self, users: Users) -> BoolArray | None:
        """The users that the prober serves: those with a reading, or without a position. None if there are none."""
        if users.measured is None:
            return None
        is_lost = np.isnan(users.positions.sum(axis=1))
        if self.can_read:
            probed: BoolArray = is_lost | (users.measured >= 0).any(axis=1)
            return probed if probed.any() else None
        if is_lost.any():
            raise PropabsError("A position is NaN, and this model cannot use readings instead. Fit it with power.")
        return None
