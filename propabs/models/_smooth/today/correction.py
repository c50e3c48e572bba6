"""Stage 16. Today's model: the remembered sweeps as they would read now, and the latest users' completed ones."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from propabs._records import Users
from propabs._types import BoolArray, FloatArray, IntArray
from propabs.models._inputs import Samples
from propabs.models._ranking import chunks, top_k
from propabs.models._smooth import constants
from propabs.models._smooth.estimator import SmoothProPABS
from propabs.models._smooth.probes.index import SweepIndex
from propabs.models._smooth.probes.posterior import Readings
from propabs.models._smooth.probes.rehearsal import only
from propabs.models._smooth.today.change import Change
from propabs.models._smooth.today.day import Day
from propabs.models._smooth.today.insides import Insides
from propabs.models._smooth.today.turn import TxWaves

_FIRST_NEW_DRIVE = 2**32  # above the number of any drive of a fit


class Corrector:
    """Corrects one model, which stays as it is."""

    def __init__(self, model: Insides) -> None:
        self._model, self._prober, source = model, model.prober, model.prober.source
        has_grid = isinstance(source, SweepIndex) and not source.road and model.grid
        self._waves = TxWaves(source, model.grid) if has_grid else None  # type: ignore[arg-type]

    def corrected(self, users: Users) -> tuple[SmoothProPABS, Change]:
        """`users` have positions and readings, and come in the order of their arrival."""
        users, source, turn_deg = _with_like_inputs(users), self._prober.source, 0.0
        assert users.measured is not None
        readings = Readings.of(_telling(users.measured), source.lowest_db)
        if self._waves and (turn_deg := self._waves.likeliest_turn(self._prober, users, readings)):
            source = self._waves.turned(turn_deg)
        day = Day(self._prober, source, users, readings)
        change = replace(day.change, turn_deg=turn_deg or day.change.turn_deg)
        # Off a road a few probes tell less than the old sweeps do, unless those have failed.
        is_odd = np.ones(len(users), bool) if source.road else day.is_odd()
        rows = np.flatnonzero(is_odd | (users.measured >= 0).all(axis=1))
        power = users.measured[rows]
        for part in chunks(len(rows), source.size(users) * source.num_pairs):
            power[part] = np.where(power[part] >= 0, power[part], day.completed(rows[part]))
        drives = _FIRST_NEW_DRIVE + rows // constants.CORRECTIONS[2]  # validation then holds out runs of users
        known = replace(users[rows], groups=drives, measured=None)
        new = Samples(known, np.nan_to_num(power).argmax(axis=1), power, np.ones(len(rows)))
        change = change if source.road else replace(change, area=_area(users.positions, is_odd))
        if not isinstance(source, SweepIndex):
            return self._model.shifted(change, new), change
        return self._model.refitted(Samples.join([_as_today(source, change), new])), change


def _with_like_inputs(users: Users) -> Users:
    """Those with a pose or, if they are fewer, those without."""
    if users.orientation_deg is None:
        return users
    has_pose = ~np.isnan(users.orientation_deg[:, 0])
    return users[has_pose == (has_pose.mean() >= 0.5)]


def _telling(measured: FloatArray) -> FloatArray:
    """Of many readings, the strongest tell the direction, and the weakest the floor."""
    strongest = top_k(np.nan_to_num(measured, nan=-1), min(constants.VOTING_PAIRS, measured.shape[1]))
    return only(measured, np.column_stack([strongest, np.nanargmin(measured, axis=1)]))


def _as_today(source: SweepIndex, change: Change) -> Samples:
    floor, level = 10 ** (change.floor_db / 10), 10 ** (change.level_db / 10)
    power = source.sweeps.power()
    below = np.minimum(power, source.floor)
    power = floor * below + level * (power - below)
    users = Users(source.positions + np.array([*change.shift_m, 0]), source.sweeps.groups)
    is_outdated = np.full(len(source), bool(source.road))  # a road's directions change with every GPS error
    if change.area:
        is_outdated = np.linalg.norm(users.positions[:, :2] - change.area[:2], axis=1) <= change.area[2]
    weight = source.weight * np.where(is_outdated, constants.OUTDATED, 1)
    return Samples(users, np.nanargmax(power, axis=1), power, weight)


def _area(positions: FloatArray, is_odd: BoolArray) -> tuple[float, float, float] | None:
    """Kulldorff's scan: the circle around a user in which odd users are most clearly more common than outside."""
    distance = np.linalg.norm(positions[:, None, :2] - positions[:, :2], axis=2)
    inside, total = np.arange(1, len(positions) + 1), int(is_odd.sum())
    odd: IntArray = np.cumsum(is_odd.astype(int)[np.argsort(distance, axis=1)], axis=1)

    def likelihood(hits: IntArray | int, users: IntArray) -> FloatArray:
        share = hits / np.maximum(users, 1)
        return np.asarray(xlogy(hits, share) + xlogy(users - hits, 1 - share))

    gain = likelihood(odd, inside) + likelihood(total - odd, inside[-1] - inside) - likelihood(total, inside[-1])
    gain *= odd / inside > total / inside[-1]
    centre, count = np.unravel_index(gain.argmax(), gain.shape)
    if gain.max() < 2 * constants.EVIDENCE:  # the best of so many circles gains much by chance
        return None
    return float(positions[centre, 0]), float(positions[centre, 1]), float(np.sort(distance[centre])[count])
