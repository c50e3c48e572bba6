"""Stage 15. What belongs to the day: the floor, the level, and how the reported positions miss.

They are the values under which the latest users' own readings are likeliest.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from propabs._records import Users
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.models._smooth import constants
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.memory import from_anywhere
from propabs.models._smooth.probes.posterior import Lookalikes, Readings
from propabs.models._smooth.probes.prober import Prober
from propabs.models._smooth.probes.rehearsal import Source
from propabs.models._smooth.today.change import Change

_USERS = 80  # of them judge each tried value: ample for two or three numbers
GAINS_DB = np.arange(-30, 31, 2.0)  # tried first, as another receiver setting can move all powers that far
_MOST_APART_DB = 15.0  # of the changes of floor and level: by then one of them is no longer seen
_IMPOSSIBLE = -1e12


class Day:
    """The users' readings, held against a model's lookalikes. The users all have the same inputs.

    Attributes:
        change: As estimated.
    """

    def __init__(self, prober: Prober, source: Source, users: Users, readings: Readings) -> None:
        self._prober, self._source, self._users, self._readings = prober, source, users, readings
        self._judges, self._aims, self.change = from_anywhere(len(users), _USERS), np.empty(0), Change()
        if isinstance(source, SweepIndex) and source.road:
            self._on_road(source)
        else:
            self._in_town()

    def is_odd(self) -> BoolArray:
        """Whose readings even this change does not explain, or only by a level far off."""
        found = self._prober.match(self._lookalikes(self.change, np.arange(len(self._users))), self._readings)
        is_far_off = np.abs(found.mean(found.peak_db)) > constants.BREAK_DB[0]
        return np.asarray(is_far_off | (found.surprise(self._readings) > self._prober.unexplained))

    def completed(self, rows: IntArray) -> FloatArray:
        """For these users, a whole sweep that would have given their readings: linear, shape (n, pairs)."""
        found = self._prober.match(self._lookalikes(self.change, rows), self._readings.of_users(rows))
        middle = (found.weight.cumsum(axis=1) < 0.5).sum(axis=1, keepdims=True)
        whole = self._lookalikes(self.change, rows, np.tile(np.arange(self._source.num_pairs), (len(rows), 1)))
        whole = Lookalikes._make(each[np.arange(len(rows))[:, None], middle] for each in whole)
        level_db = np.take_along_axis(found.level_db, middle, axis=1)
        return np.asarray(10 ** (whole.moved(0.0, level_db).expected[:, 0].astype(float) / 10))

    def _lookalikes(self, change: Change, rows: IntArray, asked: IntArray | None = None) -> Lookalikes:
        users = replace(self._users[rows], positions=self._users.positions[rows] - [*change.shift_m, 0])
        asked = self._readings.pairs[rows] if asked is None else asked
        if isinstance(self._source, SweepIndex) and self._source.road:
            alike = self._source.lookalikes(users, asked, constants.LOST, aims=self._aims[rows])
            lone_waves = slice(-len(self._source.road.pattern.directions), None)  # the sweeps lie at outdated places
            alike = alike.among(lone_waves)
        else:
            alike = self._source.lookalikes(users, asked, constants.LOST)
        return alike.moved(change.floor_db, change.level_db)

    def _level_evidence(self) -> Callable[[float, float], float]:
        alike = self._lookalikes(replace(self.change, floor_db=0.0, level_db=0.0), self._judges)
        # With the blocked copies, too high a level would pass as well: most users would just count as blocked.
        alike = alike.among(alike.rows[0] >= 0)
        readings = self._readings.of_users(self._judges)

        def evidence(floor_db: float, level_db: float) -> float:
            if abs(floor_db - level_db) > _MOST_APART_DB:
                return _IMPOSSIBLE
            return float(self._prober.match(alike.moved(floor_db, level_db), readings).evidence.sum())

        return evidence

    def _in_town(self) -> None:
        """Readings lie far above the floor there, and cannot tell it from the level."""
        evidence, judges = self._level_evidence(), from_anywhere(len(self._users), constants.REHEARSALS)
        readings = self._readings.of_users(judges)
        start = max(GAINS_DB, key=lambda db: evidence(db, db))
        (level,) = _clearly_better(lambda db: evidence(db, db), [start], 1.0)
        self.change = Change(level, level)

        tree = KDTree(self._source.positions)
        spacing = np.median(tree.query(self._users.positions[judges])[0]) + 1e-3

        def of_shift(east: float, north: float) -> float:
            # Far from all sweeps, each is about as near as any other, and some will match whatever is read.
            if np.median(tree.query(self._users.positions[judges] - [east, north, 0])[0]) > 2 * spacing:
                return _IMPOSSIBLE
            alike = self._lookalikes(replace(self.change, shift_m=(east, north)), judges)
            return float(self._prober.match(alike, readings).evidence.sum())

        east, north = _clearly_better(of_shift, [0.0, 0.0], 3 * spacing)
        self.change = replace(self.change, shift_m=(east, north))

    def _on_road(self, source: SweepIndex) -> None:
        """In turn: the floor and the level; and how far the users' directions lie from those of the fit."""
        assert source.road
        everyone, directions = np.arange(len(self._users)), source.road.pattern.directions
        self._aims = np.full((len(everyone), 2), np.nan)
        source.lookalikes(self._users, self._readings.pairs, constants.LOST, aims=self._aims)
        then, self._aims[:, 1] = self._aims[:, 0].clip(directions[0], directions[-1]), source.num_pairs / 8
        # A lone reading cannot tell the floor from the level, and a floor far down would explain any.
        evidence, shows_floor = self._level_evidence(), np.median(self._readings.is_current.sum(axis=1)) > 1
        levels = [max(GAINS_DB, key=lambda db: evidence(db, db))] * 2
        for step in range(constants.OFFSET_STEPS):
            evidence = self._level_evidence() if step else evidence
            if shows_floor:
                levels = _clearly_better(evidence, levels, 1.5)
            else:
                levels = _clearly_better(lambda db, of=evidence: of(db, db), levels[:1], 1.5) * 2
            self.change = Change(levels[0], levels[1])
            found = self._prober.match(self._lookalikes(self.change, everyone), self._readings)
            offset = directions[(found.weight.cumsum(axis=1) < 0.5).sum(axis=1)] - then
            typical = float(np.median(offset))
            self._aims[:, 0], self._aims[:, 1] = then + typical, np.abs(offset - typical).mean() + 1.5
        if abs(typical) > 1:
            self.change = replace(self.change, turn_deg=-float(np.degrees(typical / source.road.fan.slopes[0, 0])))


def _clearly_better(evidence: Callable[..., float], start: list[float], step: float) -> list[float]:
    """The arguments with the most evidence, or zeros unless they beat those clearly."""
    simplex = np.array(start) + step * np.vstack([np.zeros(len(start)), np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": step / 10, "fatol": 1.0, "maxfev": 40}
    best = minimize(lambda tried: -evidence(*tried), start, method="Nelder-Mead", options=options)
    zeros = [0.0] * len(start)
    return best.x.tolist() if -best.fun > evidence(*zeros) + constants.EVIDENCE else zeros
