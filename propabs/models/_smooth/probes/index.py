"""Which of the remembered sweeps, and on a road which directions, a user may resemble."""

from functools import cached_property

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._ranking import top_k
from propabs.models._smooth import constants
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.probes.kernel import Rules, Tables, gather, place
from propabs.models._smooth.probes.memory import Remembered, from_anywhere, left_out_together
from propabs.models._smooth.probes.pattern import Pattern, floor_of
from propabs.models._smooth.probes.posterior import Lookalikes
from propabs.models._smooth.probes.rendering_kernel import block
from propabs.models._smooth.probes.road import Road
from propabs.models._smooth.trend import Trend


class SweepIndex:
    """With a `fan`, the site may be a road. `given` is a pattern from elsewhere, of shape (beams, directions).

    Elsewhere, nearness is judged in the regions' `frame` if that is the mast's view, and else in metres. A sweep
    is a table of so many `columns`, in which one wave is a row times a column. With one column, waves cannot be parted.

    Attributes:
        floor: Each pair's, linear.
        road: None for any other site.
    """

    def __init__(
        self, sweeps: Remembered, fan: Trend | None, given: FloatArray | None, frame: Frame, columns: int
    ) -> None:
        self.frame, self.columns = frame, columns
        self.sweeps, self.positions, self.weight = sweeps, sweeps.positions, sweeps.weight
        self.units, self.num_pairs, self.rules = (
            left_out_together(sweeps.groups),
            sweeps.below.shape[1],
            Rules.current(),
        )
        power = sweeps.power()
        self.floor = floor_of(power[from_anywhere(len(power), constants.STREAM_SWEEPS)])
        signal, self.road = np.nan_to_num(power - self.floor), None
        if fan and self.floor.all() and (signal.max(axis=1) > 0).any():
            self.road = Road.of(Pattern.learned(signal, given), fan, sweeps.positions, signal, sweeps.weight)
        self.strangers = from_anywhere(len(sweeps), constants.STRANGERS)[: 0 if self.road else None]
        self.tables = self._tables(signal)
        if self.road:  # the regions have a say as far as the sweeps have
            say = 2 * (1 - self.tables.pattern_share)
            self.rules = self.rules._replace(prior_pull=say * self.rules.prior_pull, unseen=say * self.rules.unseen)
        self.lowest_db = float(np.median(self.tables.bound))

    def _tables(self, signal: FloatArray) -> Tables:
        sweeps, road, none = self.sweeps, self.road, np.empty(0)
        levels = sweeps.below.astype(np.float32) + sweeps.peak[:, None]
        peak, bound = (
            np.maximum(10 * np.log10(np.maximum(signal.max(axis=1), 1e-300)), sweeps.peak - 20.0),
            np.fmin.reduce(levels, axis=1),
        )
        if not road and 1 < self.columns < self.num_pairs:
            blocked = self._blocked(levels)
            levels, peak = np.vstack([levels, blocked]), np.append(peak, np.fmax.reduce(blocked, axis=1))
        pattern = road.pattern if road else Pattern(none, np.empty((0, self.num_pairs)))
        every = np.nan_to_num(np.vstack([levels, 10 * np.log10(pattern.gains + 1e-8, dtype=np.float32)]), nan=-1e4)
        pairs = top_k(every, min(constants.VOTING_PAIRS, self.num_pairs))
        mast: FloatArray = none
        stretch = np.pad(road.stretch, (0, 1)) if road else np.eye(4)
        if self.frame.polar and not road:
            mast, stretch = self.frame.view
        # The sweeps hold each place's own ripples. They earn half of the weight once they lie densely.
        share = 1 - 0.5 * sweeps.weight.sum() / (sweeps.weight.sum() + constants.LOOKALIKES)
        tables = Tables(
            mast,
            stretch,
            place(np.ascontiguousarray(sweeps.positions, float), mast, stretch, constants.NEAR_FIELD_M),
            levels,
            pairs.astype(np.int32),
            np.take_along_axis(every, pairs, axis=1),
            bound,
            self.floor,
            peak,
            sweeps.weight.astype(float),
            self.units,
            pattern.gains,
            pattern.directions,
            float(share),
            np.array([*road.fan.mast[:2], road.fan.heading, *road.fan.slopes[0]]) if road else none,
            road.residual if road else none,
            road.inlier if road else none,
        )
        return Tables._make(np.ascontiguousarray(each) if np.ndim(each) else each for each in tables)

    def _blocked(self, levels: FloatArray) -> FloatArray:
        """These sweeps [dB], had something stood in their strongest wave."""
        peak = self.sweeps.peak[:, None]
        relative = np.float32(10) ** ((levels - peak) / 10)
        floor = np.minimum(relative, self.floor / 10 ** (peak.astype(float) / 10), dtype=np.float32)
        signal = np.nan_to_num(relative - floor)
        block(signal.reshape(len(signal), -1, self.columns), 10 ** (-constants.BLOCKED_DB / 10))
        return np.asarray(10 * np.log10(signal + floor + np.float32(1e-12)) + peak)

    def __len__(self) -> int:
        return len(self.sweeps)

    def size(self, users: Users) -> int:
        """About how many sweeps one of these users is compared with."""
        return constants.WITHOUT_POSITION if np.isnan(users.positions).any() else 3 * constants.LOOKALIKES

    @cached_property
    def before(self) -> IntArray:
        """Each sweep's predecessor in its drive, or itself."""
        groups = self.sweeps.groups
        order, before = np.argsort(groups, kind="stable"), np.arange(len(groups))
        follows = groups[order[1:]] == groups[order[:-1]]
        before[order[1:][follows]] = order[:-1][follows]
        return before

    @cached_property
    def steps(self) -> tuple[FloatArray, FloatArray]:
        assert self.road
        return self.road.steps(self.before)

    def lookalikes(
        self,
        users: Users,
        asked: IntArray,
        lost: float,
        left_out: IntArray | None = None,
        aims: FloatArray | None = None,
    ) -> Lookalikes:
        """For users that all have a position, or all lack it.

        Args:
            asked: The pairs whose powers are wanted, shape (n, asked).
            lost: The chance that a position is wrong.
            left_out: The sweeps that these users are. Those and their drives then weigh next to nothing.
            aims: On a road, each user's direction and its spread [beams], shape (n, 2). NaN is filled in.
        """
        positions, strangers = np.ascontiguousarray(users.positions, float), self.strangers
        if np.isnan(positions).any():
            positions, strangers, lost = positions * np.nan, from_anywhere(len(self), constants.WITHOUT_POSITION), 1.0
        own = np.full(len(users), -1) if left_out is None else left_out.astype(np.int64)
        aims = np.full((len(users), 2), np.nan) if aims is None else aims
        return gather(
            self.tables, self.rules, positions, np.ascontiguousarray(asked), strangers, float(lost), own, aims
        )

    def astray(self, weight: FloatArray) -> FloatArray:
        """The share of these weights that the sweeps from anywhere hold."""
        near = min(constants.LOOKALIKES, len(self))
        return np.asarray(weight[:, near : near + len(self.strangers)].sum(axis=1))

    def as_users(self, rows: IntArray) -> tuple[Users, FloatArray]:
        """These sweeps as users, with their linear powers."""
        return Users(self.positions[rows]), self.sweeps[rows].power()
