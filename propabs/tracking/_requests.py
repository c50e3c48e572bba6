"""How a served model answers a request, be it one of our selectors or a user's estimator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._pose import check_orientation
from propabs._records import Users
from propabs._types import FloatArray, IntArray
from propabs.models import follow_routes, next_where_left, pose_in, readings_in, routes_in
from propabs.tracking._flavor import DEFAULT_LENGTH


@dataclass(frozen=True)
class Service:
    """`model` has a selector's methods, and takes the positions in `columns`."""

    model: Any
    columns: list[str]
    projection: Projection | None
    num_beams: tuple[int, int]
    cells: tuple[str, ...]
    takes_pose: bool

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
        users = Users(self._positions(request), None, self._pose(request), readings_in(request, pairs))
        if params.get("next"):
            return self._next(users, k, pairs)
        if params.get("track"):
            lists = np.array(list(follow_routes(self.model, replace(users, groups=routes_in(request)), k, ahead)))
        else:
            lists = users.hand_to(self.model.rank_beams, k)
        return self._table(list(lists)) if self.cells else lists

    def _next(self, users: Users, k: int, pairs: int) -> pd.DataFrame:
        if users.measured is None:
            users = replace(users, measured=np.full((len(users), pairs), np.nan))
        table = self._table(next_where_left(self.model, users, k))
        return table.assign(done=users.hand_to(self.model.search_done)) if self.model.can_stop else table

    def _positions(self, request: pd.DataFrame) -> FloatArray:
        positions = request[self.columns].to_numpy(dtype=float, copy=True)
        known = ~np.isnan(positions).any(axis=1)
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
