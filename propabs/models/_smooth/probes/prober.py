"""Probabilities and doubts for users with readings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numba import typeof

from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models._ranking import chunks, top_k
from propabs.models._smooth import constants, equations
from propabs.models._smooth.predictor import Predictor
from propabs.models._smooth.probes import posterior
from propabs.models._smooth.probes.kernel import VoteRules, VoteTables, fill_chances
from propabs.models._smooth.probes.memory import SweepIndex
from propabs.models._smooth.probes.posterior import Readings
from propabs.models._smooth.probes.rehearsal import rehearsed
from propabs.models._smooth.probes.rendering import Rendered
from propabs.models._smooth.training import Design


class Prober:
    """`prior` gives the probabilities before any reading. Positions have the shape (n, 3), and may be NaN."""

    def __init__(self, source: SweepIndex | Rendered, prior: Callable[[Users], FloatArray]) -> None:
        self.source, self._prior = source, prior
        self.scatter, self._temper, self._spread = rehearsed(source)

    def probabilities(self, users: Users) -> FloatArray:
        chances = np.empty((len(users), self.source.num_pairs))
        for rows, readings in self._parts(users):
            chances[rows] = self.chances(users[rows], readings)
        return chances

    def doubt(self, users: Users, loss_db: float) -> FloatArray:
        """The chance that each user's best reading is over `loss_db` below its best pair."""
        doubt = np.empty(len(users))
        for rows, readings in self._parts(users):
            alike = self.source.lookalikes(users[rows], readings, constants.LOST)
            found = posterior.match(alike, readings, self.scatter)
            levels = posterior.with_readings(alike, readings, found, self.scatter)[1]
            doubt[rows] = posterior.shortfall(levels, found.weight, self.scatter, loss_db)
        return doubt

    def chances(self, users: Users, readings: Readings, lost: float = constants.LOST) -> FloatArray:
        """For users that lack the same inputs. `lost` is the chance that a position is wrong."""
        scatter, pairs = self.scatter, self.source.num_pairs
        alike, softness = self.source.lookalikes(users, readings, lost), constants.VOTE_SOFTNESS * scatter.reading_db
        found = posterior.match(alike, readings, scatter)
        after = posterior.votes_after(alike, readings, found, scatter, pairs)
        has_many = ((readings.trust > 0) & (readings.age == 0)).sum(axis=1) >= constants.ADJUSTED_FROM
        if alike.levels_at and has_many.any():
            moved = posterior.adjusted(
                alike, readings, found, scatter, top_k(after, min(constants.ADJUSTED_PAIRS, pairs))
            )
            again = posterior.votes_after(moved, readings, found, scatter, pairs)
            after = np.where(has_many[:, None], again + constants.TRACE * after, after)
        before = posterior.votes(alike.pairs, alike.levels, alike.weight, softness, pairs)
        if np.isnan(users.positions).any():
            return equations.probabilities(after + 1e-6 * before + 1e-15, self._temper, self._spread)
        chances = equations.probabilities(
            posterior.combined(after, before, self._prior(users)), self._temper, self._spread
        )
        astray = found.weight @ alike.is_stranger
        if len(rows := np.flatnonzero(astray > constants.ASTRAY)):
            chances[rows] += astray[rows, None] * (self._anywhere(users[rows], readings, rows) - chances[rows])
        return chances

    def _anywhere(self, users: Users, readings: Readings, rows: IntArray) -> FloatArray:
        """The chances without a position, for the `rows` of `readings`."""
        users = replace(users, positions=np.full(users.positions.shape, np.nan))
        parts = chunks(len(rows), self.source.size(users) * (constants.VOTING_PAIRS + readings.pairs.shape[1]))
        return np.vstack(
            [self.chances(users[part], Readings._make(each[rows[part]] for each in readings)) for part in parts]
        )

    def _parts(self, users: Users) -> Iterator[tuple[IntArray, Readings]]:
        """Users that lack the same inputs, a few megabytes' work at a time."""
        assert users.measured is not None
        pose = np.full(len(users), np.nan) if users.orientation_deg is None else users.orientation_deg[:, 0]
        lacks = 2 * np.isnan(users.positions).any(axis=1) + np.isnan(pose)
        width = constants.VOTING_PAIRS + int((users.measured >= 0).sum(axis=1).max(initial=0))
        for kind in np.unique(lacks):
            alike = np.flatnonzero(lacks == kind)
            for part in chunks(len(alike), self.source.size(users[alike[:1]]) * width):
                yield alike[part], Readings.of(users.measured[alike[part]], self.source.lowest_db)


class CompiledProber(Prober):
    """The same, but the usual users go through `kernel`. `regions` gives the scores behind `prior`."""

    def __init__(
        self, source: SweepIndex, prior: Callable[[Users], FloatArray], regions: Predictor, design: Design
    ) -> None:
        super().__init__(source, prior)
        self._regions = regions
        sweeps = source.sweeps
        arrays = sweeps.positions.T, source.levels, source.pairs, source.strongest, source.bound, sweeps.weight
        numbers = source.lowest_db, *self.scatter, self._temper, self._spread, design.temper, design.spread
        self._site = VoteTables(*map(np.ascontiguousarray, arrays), source.strangers, *map(float, numbers))  # type: ignore[arg-type,call-arg]
        self._rules, table = VoteRules.current(), np.empty((0, 0))
        # Numba would look up these types at every call, which takes as long as one user's work.
        examples = self._site, self._rules, table, table, table.astype(np.float32), table
        self._kernel = fill_chances.compile(tuple(map(typeof, examples)))  # type: ignore[attr-defined]

    def probabilities(self, users: Users) -> FloatArray:
        if math.isnan(users.positions.sum()):
            return super().probabilities(users)
        measured, scores = np.ascontiguousarray(users.measured, float), self._regions.scores(users.positions)
        chances = np.empty(measured.shape)
        if self._kernel(self._site, self._rules, measured, np.ascontiguousarray(users.positions), scores, chances):
            unusual = np.isnan(chances[:, 0])
            chances[unusual] = super().probabilities(users[unusual])
        return chances
