"""Probabilities and doubts for users with readings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numba import typeof

from propabs._pose import rotations
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._ranking import chunks
from propabs.models._smooth import constants, equations
from propabs.models._smooth.predictor import Predictor
from propabs.models._smooth.probes import kernel
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.posterior import Lookalikes, Match, Readings, Scatter
from propabs.models._smooth.probes.rehearsal import Source, rehearsed
from propabs.models._smooth.probes.rendering_kernel import fill_posed_chances


class Prober:
    """`prior` gives the probabilities before any reading. Positions have the shape (n, 3), and may be NaN."""

    def __init__(self, source: Source, prior: Callable[[Users], FloatArray], scatter: Scatter | None) -> None:
        self.source, self.prior, self._rules = source, prior, source.rules
        self.scatter, self._temper, self._spread, self.unexplained = rehearsed(source, scatter)

    def match(self, alike: Lookalikes, readings: Readings) -> Match:
        return kernel.weigh(alike, readings, self.scatter, self._rules)

    def votes(self, alike: Lookalikes, readings: Readings, found: Match, margin_db: float = 0.0) -> FloatArray:
        return kernel.vote(alike, readings, found, self.scatter, self._rules, self.source.num_pairs, -1.0, margin_db)[0]

    def with_regions(self, votes: FloatArray, alike: Lookalikes, users: Users) -> FloatArray:
        """Equation 14, in place. Without a position, the regions have no say."""
        if np.isnan(users.positions).any():
            return votes + 1e-6 * self.unread_votes(alike) + 1e-15
        kernel.combine(votes, self.unread_votes(alike), np.ascontiguousarray(self.prior(users), float), self._rules)
        return votes

    def unread_votes(self, alike: Lookalikes) -> FloatArray:
        return kernel.unread_votes(alike, self.scatter, self._rules, self.source.num_pairs)

    def probabilities(self, users: Users, margin_db: float = 0.0) -> FloatArray:
        """With a margin, each pair's share of the gain that a probe may bring."""
        return self.doubting_position(users, constants.LOST, margin_db)

    @property
    def margin_db(self) -> float:
        """For the next probe. On a road all that matters is which of a few like beams is the best."""
        return 0.0 if self.source.road else constants.MARGIN_DB

    def doubting_position(self, users: Users, lost: float, margin_db: float) -> FloatArray:
        """The same, where a position is wrong with the chance `lost`."""
        chances = np.empty((len(users), self.source.num_pairs))
        for rows, readings in self.parts(users):
            chances[rows] = self.chances(users[rows], readings, lost, margin_db)
        return chances

    def doubt(self, users: Users, loss_db: float) -> FloatArray:
        """The chance that each user's best reading is over `loss_db` below its best pair.

        It is infinite where no calibration may let a search stop: the readings are unexplained, or a loss is likely.
        """
        doubt = np.empty(len(users))
        for rows, readings in self.parts(users):
            alike = self.source.lookalikes(users[rows], readings.pairs, constants.LOST)
            found = self.match(alike, readings)
            chance = kernel.vote(
                alike, readings, found, self.scatter, self._rules, self.source.num_pairs, loss_db, 0.0
            )[1]
            doubt[rows] = np.where((chance > 0.5) | (found.surprise(readings) > self.unexplained), np.inf, chance)
        return doubt

    def chances(self, users: Users, readings: Readings, lost: float, margin_db: float) -> FloatArray:
        """For users that lack the same inputs."""
        alike = self.source.lookalikes(users, readings.pairs, lost)
        found = self.match(alike, readings)
        votes = self.with_regions(self.votes(alike, readings, found, margin_db), alike, users)
        chances = equations.probabilities(votes, self._temper, self._spread)
        if np.isnan(users.positions).any():
            return chances
        astray = self.source.astray(found.weight)
        if len(rows := np.flatnonzero(astray > constants.ASTRAY)):
            anywhere = self._anywhere(users[rows], readings.of_users(rows), margin_db)
            chances[rows] += astray[rows, None] * (anywhere - chances[rows])
        return chances

    def _anywhere(self, users: Users, readings: Readings, margin_db: float) -> FloatArray:
        """The chances without a position."""
        users = replace(users, positions=np.full(users.positions.shape, np.nan))
        parts = chunks(len(users), self.source.size(users) * (constants.VOTING_PAIRS + readings.pairs.shape[1]))
        return np.vstack([self.chances(users[part], readings.of_users(part), 1.0, margin_db) for part in parts])

    def parts(self, users: Users, asked: int = 0) -> Iterator[tuple[IntArray, Readings]]:
        """`alike_users` with their readings, where so many more pairs are `asked`."""
        assert users.measured is not None
        for rows in self.alike_users(users, asked + int((users.measured >= 0).sum(axis=1).max(initial=0))):
            yield rows, Readings.of(users.measured[rows], self.source.lowest_db)

    def alike_users(self, users: Users, asked: int) -> Iterator[IntArray]:
        """The rows of users that lack the same inputs, a few megabytes' work at a time."""
        pose = np.full(len(users), np.nan) if users.orientation_deg is None else users.orientation_deg[:, 0]
        lacks = 2 * np.isnan(users.positions).any(axis=1) + np.isnan(pose)
        for kind in np.unique(lacks):
            alike = np.flatnonzero(lacks == kind)
            for part in chunks(len(alike), self.source.size(users[alike[:1]]) * (constants.VOTING_PAIRS + asked)):
                yield alike[part]


class CompiledProber(Prober):
    """The same, but the usual users go through the stages in one call.

    `regions` gives the scores behind `prior`, and `calibration` is the temper and the spread of that.
    """

    def __init__(
        self,
        source: Source,
        prior: Callable[[Users], FloatArray],
        scatter: Scatter | None,
        regions: Predictor,
        calibration: tuple[float, float],
    ) -> None:
        super().__init__(source, prior, scatter)
        self._regions, self._numbers = regions, np.array([*calibration, self._temper, self._spread])
        self._is_posed = not isinstance(source, SweepIndex)

    @cached_property
    def _kernel(self) -> Callable[..., None]:
        """Numba would look up the arguments' types at every call, which takes as long as one user's work."""
        fixed = self.source.tables, self.source.strangers, self._rules, self.scatter, self._numbers
        table, turns = np.empty((0, 0)), [np.empty((0, 1, 3, 3), np.float32)] * self._is_posed
        examples = *fixed, table, table, table.astype(np.float32), table, 0.0, *turns
        function: Any = fill_posed_chances if self._is_posed else kernel.fill_chances
        return partial(function.compile(tuple(map(typeof, examples))), *fixed)

    def probabilities(self, users: Users, margin_db: float = 0.0) -> FloatArray:
        pose, turns = users.orientation_deg, []
        if self._is_posed:
            if pose is None or math.isnan(pose.sum()) or self.source.num_pairs == len(self._regions.model.favour):
                return super().probabilities(users, margin_db)
            turns = [np.ascontiguousarray(rotations(pose[:, None]), np.float32)]
        if math.isnan(users.positions.sum()):
            return super().probabilities(users, margin_db)
        measured, scores = np.ascontiguousarray(users.measured, float), self._regions.scores(users.positions)
        chances = np.empty(measured.shape)
        self._kernel(measured, np.ascontiguousarray(users.positions), scores, chances, margin_db, *turns)
        if (unusual := np.isnan(chances[:, 0])).any():
            chances[unusual] = super().probabilities(users[unusual], margin_db)
        return chances
