"""A map's streets as straight pieces, and the buildings that span them."""

from collections import Counter
from typing import Any

import numpy as np
import shapely

from propabs._types import FloatArray
from propabs.scenes._georeference import MapStreets
from propabs.scenes._osm.elements import Tags
from propabs.scenes._osm.features import Feature
from propabs.scenes._osm.status import street_users, why_no_street
from propabs.scenes._osm.tags import is_set, lowest

_BESIDE_M = 0.1  # a street that is no deeper in a building runs along its wall


def streets_in(area: Any, ways: list[Feature], xy: FloatArray, left_out: Counter[str]) -> MapStreets:
    """The pieces that reach into `area`, cut to it. `left_out` gains the other ways there, by reason."""
    ends, users = [np.empty((0, 2), np.int64)], [np.empty((0, 2), bool)]
    is_inside = shapely.intersects_xy(area, xy)
    for way in ways:
        (line,), reason = way.lines, way.left_out or why_no_street(way.tags)
        if (reason or line.min() < 0) and (is_inside[line].any() or line.max() < 0):
            left_out[reason or "with missing nodes"] += 1
        if not reason:
            ends.append(np.c_[line[:-1], line[1:]])
            users.append(np.tile(street_users(way.tags), (len(ends[-1]), 1)))
    pieces = xy[np.vstack(ends)]
    known = np.linalg.norm(pieces[:, 1] - pieces[:, 0], axis=1) > 0  # false for a missing node, too
    cut = shapely.intersection(shapely.linestrings(pieces[known]), area)
    inside = shapely.length(cut) > 0
    pieces = np.stack([shapely.get_coordinates(shapely.get_point(cut[inside], end)) for end in (0, -1)], axis=1)
    return MapStreets(pieces.round(3), *np.vstack(users)[known][inside].T)


class GroundWays:
    """The streets at ground level, also where they pass under a building."""

    def __init__(self, ways: list[Feature], xy: FloatArray) -> None:
        lines = [way.lines[0] for way in ways if not way.left_out and _is_on_the_ground(way.tags)]
        ends = np.vstack([np.empty((0, 2), np.int64), *(np.c_[line[:-1], line[1:]] for line in lines)])
        self._pieces = shapely.linestrings(xy[ends[(ends >= 0).all(axis=1)]])
        self._tree = shapely.STRtree(self._pieces)

    def crossings(self, area: Any) -> list[float]:
        """The length [m] of each street that enters `area` and leaves it again."""
        near = shapely.union_all(self._pieces[self._tree.query(area, "intersects")])
        core = area.buffer(-_BESIDE_M)
        parts = [part for part in shapely.get_parts(near.intersection(core)) if part.length]
        runs = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(parts)))
        return [
            run.length + 2 * _BESIDE_M
            for run in runs
            if not run.is_closed and all(core.boundary.distance(end) < _BESIDE_M for end in run.boundary.geoms)
        ]


def _is_on_the_ground(tags: Tags) -> bool:
    is_passage = tags.get("tunnel") == "building_passage"
    if is_set(tags, "bridge") or (lowest(tags, "layer") != 0 and not is_passage):
        return False
    return why_no_street(tags | {"tunnel": "no"} if is_passage else tags) is None
