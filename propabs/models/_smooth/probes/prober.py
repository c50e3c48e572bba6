"""Probabilities and doubts for users with readings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numba import typeof

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._ranking import chunks
from propabs.models._smooth import constants, equations
from propabs.models._smooth.predictor import Predictor
from propabs.models._smooth.probes import kernel
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.posterior import Lookalikes, Match, Readings, Scatter
from propabs.models._smooth.probes.rehearsal import Source, rehearsed
from propabs.models._smooth.training import Design


class Prober:
    """`prior` gives the probabilities before any reading. Positions have the shape (n, 3), and may be NaN."""

    def __init__(self, source: Source, prior: Callable[[Users], FloatArray], scatter: Scatter | None) -> None:
        self.source, self.prior, self._rules = source, prior, source.rules
        self.scatter, self._temper, self._spread, self.unexplained = rehearsed(source, scatter)

    def match(self, alike: Lookalikes, readings: Readings) -> Match:
        return kernel.weigh(alike, readings, self.scatter, self._rules)

    def votes(self, alike: Lookalikes, readings: Readings, found: Match) -> FloatArray:
        return kernel.vote(alike, readings, found, self.scatter, self._rules, self.source.num_pairs, -1.0)[0]

    def unread_votes(self, alike: Lookalikes) -> FloatArray:
        return kernel.unread_votes(alike, self.scatter, self._rules, self.source.num_pairs)

    def probabilities(self, users: Users) -> FloatArray:
        return self.doubting_position(users, constants.LOST)

    def doubting_position(self, users: Users, lost: float) -> FloatArray:
        """The probabilities, where a position is wrong with the chance `lost`."""
        chances = np.empty((len(users), self.source.num_pairs))
        for rows, readings in self.parts(users):
            chances[rows] = self.chances(users[rows], readings, lost)
        return chances

    def doubt(self, users: Users, loss_db: float) -> FloatArray:
        """The chance that each user's best reading is over `loss_db` below its best pair.

        It is infinite where no calibration may let a search stop: the readings are unexplained, or a loss is likely.
        """
        doubt = np.empty(len(users))
        for rows, readings in self.parts(users):
            alike = self.source.lookalikes(users[rows], readings.pairs, constants.LOST)
            found = self.match(alike, readings)
            chance = kernel.vote(alike, readings, found, self.scatter, self._rules, self.source.num_pairs, loss_db)[1]
            doubt[rows] = np.where((chance > 0.5) | (found.surprise(readings) > self.unexplained), np.inf, chance)
        return doubt

    def chances(self, users: Users, readings: Readings, lost: float) -> FloatArray:
        """For users that lack the same inputs."""
        alike = self.source.lookalikes(users, readings.pairs, lost)
        found, before = self.match(alike, readings), self.unread_votes(alike)
        after = self.votes(alike, readings, found)
        if np.isnan(users.positions).any():
            return equations.probabilities(after + 1e-6 * before + 1e-15, self._temper, self._spread)
        kernel.combine(after, before, np.ascontiguousarray(self.prior(users), float), self._rules)
        chances, astray = equations.probabilities(after, self._temper, self._spread), self.source.astray(found.weight)
        if len(rows := np.flatnonzero(astray > constants.ASTRAY)):
            chances[rows] += astray[rows, None] * (self._anywhere(users[rows], readings, rows) - chances[rows])
        return chances

    def _anywhere(self, users: Users, readings: Readings, rows: IntArray) -> FloatArray:
        """The chances without a position, for the `rows` of `readings`."""
        users = replace(users, positions=np.full(users.positions.shape, np.nan))
        parts = chunks(len(rows), self.source.size(users) * (constants.VOTING_PAIRS + readings.pairs.shape[1]))
        return np.vstack([self.chances(users[part], readings.of_users(rows[part]), 1.0) for part in parts])

    def parts(self, users: Users, asked: int = 0) -> Iterator[tuple[IntArray, Readings]]:
        """Users that lack the same inputs, a few megabytes' work at a time, also with so many more pairs `asked`."""
        assert users.measured is not None
        pose = np.full(len(users), np.nan) if users.orientation_deg is None else users.orientation_deg[:, 0]
        lacks = 2 * np.isnan(users.positions).any(axis=1) + np.isnan(pose)
        width = constants.VOTING_PAIRS + asked + int((users.measured >= 0).sum(axis=1).max(initial=0))
        for kind in np.unique(lacks):
            alike = np.flatnonzero(lacks == kind)
            for part in chunks(len(alike), self.source.size(users[alike[:1]]) * width):
                yield alike[part], Readings.of(users.measured[alike[part]], self.source.lowest_db)


class CompiledProber(Prober):
    """The same, but the usual users go through the stages in one call. `regions` gives the scores behind `prior`."""

    def __init__(
        self,
        source: SweepIndex,
        prior: Callable[[Users], FloatArray],
        scatter: Scatter | None,
        regions: Predictor,
        design: Design,
    ) -> None:
        super().__init__(source, prior, scatter)
        numbers = np.array([source.lowest_db, design.temper, design.spread, self._temper, self._spread])
        self._regions, self._fixed = regions, (source.tables, self._rules, self.scatter, numbers, source.strangers)

    @cached_property
    def _kernel(self) -> Callable[..., int]:
        """Numba would look up the arguments' types at every call, which takes as long as one user's work."""
        table = np.empty((0, 0))
        examples = *self._fixed, table, table, table.astype(np.float32), table
        return kernel.fill_chances.compile(tuple(map(typeof, examples)))  # type: ignore[attr-defined]

    def probabilities(self, users: Users) -> FloatArray:
        if math.isnan(users.positions.sum()):
            return super().probabilities(users)
        measured, scores = np.ascontiguousarray(users.measured, float), self._regions.scores(users.positions)
        chances = np.empty(measured.shape)
        if self._kernel(*self._fixed, measured, np.ascontiguousarray(users.positions), scores, chances):
            unusual = np.isnan(chances[:, 0])
            chances[unusual] = super().probabilities(users[unusual])
        return chances
