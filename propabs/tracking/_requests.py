"""How a served model answers a request, be it one of our selectors or a user's estimator."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException

from propabs._checks import check_integer
from propabs._context import Context, context_in
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._pose import check_orientation
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models import Adapted, follow_routes, next_where_left, pose_in, readings_in, routes_in
from propabs.tracking._signature import DEFAULT_LENGTH

_LOG = logging.getLogger("propabs")
_QUANTILES = {"power_db": 0.5, "power_low_db": 0.1, "power_high_db": 0.9}


@dataclass(frozen=True)
class Service:
    """`selector` takes the positions in `columns`. `area` is where it was fitted."""

    selector: Adapted
    columns: list[str]
    projection: Projection | None
    num_beams: tuple[int, int]
    cells: tuple[str, ...]
    takes_pose: bool
    context: Context
    area: Any = None

    def answer(self, request: pd.DataFrame, params: dict[str, Any]) -> Any:
        try:
            return self._answer(request, params)
        except PropabsError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None

    def _answer(self, request: pd.DataFrame, params: dict[str, Any]) -> Any:
        pairs = self.num_beams[0] * self.num_beams[1]
        k, ahead = params.get("k", min(DEFAULT_LENGTH, pairs)), params.get("ahead", 0)
        check_integer("k", k)
        if k > pairs:
            raise PropabsError(f"k={k} is more than the {pairs} beam pairs. Ask for fewer.")
        if params.get("track") and params.get("next"):
            raise PropabsError("next uses a row's own readings, and track those of earlier rows. Choose one.")
        if ahead and not params.get("track"):
            raise PropabsError("ahead counts steps along a route. Set track to true.")
        extras = self._extras(params)
        context = context_in(request, self.context) if self.context else None
        users = Users(self._positions(request), None, self._pose(request), readings_in(request, pairs), context)
        if missing := [name for name in self.columns[:2] if name not in request]:
            if users.measured is None:
                raise PropabsError(f"The request is missing inputs {missing}, and has no readings to go by instead.")
            _LOG.warning("The request has no column %s, so its answer rests on the readings alone.", missing[0])
        with self._watching(users.positions) as remarks:
            if params.get("next"):
                table = self._next(users, k, pairs)
            elif params.get("guaranteed"):
                table = self._table(self._guaranteed(users, pairs))
            else:
                if params.get("track"):
                    routes = follow_routes(self.selector, replace(users, groups=routes_in(request)), k, ahead)
                    lists = np.array(list(routes))
                else:
                    lists = self._lists(users, k, pairs)
                if not (self.cells or extras):
                    return lists
                table = self._table(list(lists))
            if extras:
                table = table.assign(**self._of_listed(users, table["beam"].tolist(), pairs, extras))
        return table.assign(warning=pd.Series(remarks, dtype=object)) if remarks else table

    @contextmanager
    def _watching(self, positions: FloatArray) -> Iterator[list[str | None]]:
        """Warns once for the whole request. If any row is far, it yields a remark or None for each."""
        if self.area is None:
            yield []
            return
        remarks: list[str | None] = []
        if (distances := self.area.distances_if_far(positions)).any():
            _LOG.warning(self.area.describe(distances))  # Python shows a warning only once, and a server lives long
            remarks = [self.area.describe(distances[[row]]) if far else None for row, far in enumerate(distances)]
        with self.area.checked(positions):
            yield remarks

    def _lists(self, users: Users, k: int, pairs: int) -> IntArray:
        if users.measured is None and not np.isnan(users.positions).any():  # spares a table of users x pairs
            return self.selector.rank_beams(users, k)
        lists = np.empty((len(users), k), np.int64)
        for rows, alike in _by_readings(users, pairs):
            lists[rows] = self.selector.rank_beams(_as_given(alike), k)
        return lists

    def _extras(self, params: dict[str, Any]) -> list[str]:
        """What the answer holds beside the pairs. Refuses an option that this model cannot honour."""
        can, asked = self.selector.can, [name for name in ("probabilities", "power", "guaranteed") if params.get(name)]
        if asked and params.get("track"):
            raise PropabsError(f"A tracker gives pairs alone. Leave out {asked[0]}, or track.")
        if params.get("guaranteed") and params.get("next"):
            raise PropabsError("guaranteed gives a whole list. A search keeps its promise by the answer's done.")
        able = {"probabilities": can.predict_proba, "power": self.selector.predicts_power, "guaranteed": can.guarantee}
        if lacking := [name for name in asked if not able[name]]:
            raise PropabsError(f"This model cannot answer {lacking[0]}. Leave it out, or fit propabs_smooth on powers.")
        return [name for name in asked if name != "guaranteed"]

    def _guaranteed(self, users: Users, pairs: int) -> list[IntArray]:
        lists: list[IntArray] = [np.empty(0, np.int64)] * len(users)
        for rows, alike in _by_readings(users, pairs):
            for row, listed in zip(rows, self.selector.beam_sets(_as_given(alike)), strict=True):
                lists[row] = listed
        return lists

    def _of_listed(self, users: Users, lists: list[list[int]], pairs: int, extras: list[str]) -> dict[str, Any]:
        """A list of numbers for each user, one for each of its pairs."""
        columns: dict[str, dict[int, list[float]]] = {}
        for rows, alike in _by_readings(users, pairs):
            width = max(1, *(len(lists[row]) for row in rows))
            listed, tables = np.array([lists[row] + [0] * (width - len(lists[row])) for row in rows]), {}
            if "probabilities" in extras:
                tables["probability"] = np.take_along_axis(self.selector.scores(_as_given(alike)), listed, 1).clip(0)
            if "power" in extras:
                read = np.take_along_axis(np.asarray(alike.measured), listed, axis=1)
                power = self.selector.power_at(_as_given(alike), listed, tuple(_QUANTILES.values()))
                tables |= zip(_QUANTILES, 10 * np.log10(np.where(read > 0, read, power)), strict=True)
            for name, table in tables.items():
                own = {row: values[: len(lists[row])] for row, values in zip(rows, table.tolist(), strict=True)}
                columns.setdefault(name, {}).update(own)
        return {name: pd.Series(own, dtype=object) for name, own in columns.items()}

    def _next(self, users: Users, k: int, pairs: int) -> pd.DataFrame:
        lists: list[IntArray] = [np.empty(0, np.int64)] * len(users)
        done, can_stop = np.zeros(len(users), bool), self.selector.fact("can_stop", False)
        for rows, alike in _by_readings(users, pairs):
            for row, listed in zip(rows, next_where_left(self.selector, alike, k), strict=True):
                lists[row] = listed
            if can_stop:
                done[rows] = self.selector.search_done(alike)
        return self._table(lists).assign(done=done) if can_stop else self._table(lists)

    def _positions(self, request: pd.DataFrame) -> FloatArray:
        positions = request.reindex(columns=self.columns).to_numpy(dtype=float, copy=True, na_value=np.nan)
        known = ~np.isnan(positions[:, :2]).any(axis=1)
        if len(flat := np.flatnonzero(known & np.isnan(positions).any(axis=1))):
            raise PropabsError(f"Row {flat[0]} is missing its z, and this model uses the height. Give it.")
        positions[~known] = np.nan
        if self.projection:
            positions[known, :2] = self.projection.to_metres(positions[known, 0], positions[known, 1])
        return positions

    def _pose(self, request: pd.DataFrame) -> FloatArray | None:
        if not self.takes_pose:
            return None
        given = pose_in(request)
        return np.full((len(request), 3), np.nan) if given is None else check_orientation(given, len(given))

    def _table(self, lists: list[IntArray]) -> pd.DataFrame:
        """Each user's pairs and, for several stations, their cells and beams."""
        columns = {"beam": lists}
        if self.cells:
            rx, per_cell = self.num_beams[1], self.num_beams[0] // len(self.cells)
            columns["cell"] = [np.array(self.cells)[pairs // rx // per_cell] for pairs in lists]
            columns["cell_beam"] = [pairs // rx % per_cell for pairs in lists]
            columns["rx_beam"] = [pairs % rx for pairs in lists]
        return pd.DataFrame({name: [each.tolist() for each in rows] for name, rows in columns.items()})


def _as_given(alike: Users) -> Users:
    """Without the table of readings if it is empty. A user without a position goes by that even so."""
    is_bare = np.isnan(np.asarray(alike.measured)).all() and not np.isnan(alike.positions).any()
    return replace(alike, measured=None) if is_bare else alike


def _by_readings(users: Users, pairs: int) -> Iterator[tuple[IntArray, Users]]:
    """The rows that have the same inputs, together. A model then takes each row as it would take it alone."""
    measured = np.full((len(users), pairs), np.nan) if users.measured is None else users.measured
    kinds = 2 * np.isnan(users.positions).any(axis=1) + np.isnan(measured).all(axis=1)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        yield rows, replace(users, measured=measured)[rows]
