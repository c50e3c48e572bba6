"""Where a map's ways and relations lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from propabs._types import FloatArray, IntArray
from propabs.scenes._osm.elements import NOWHERE, Element, Elements, Member, Place, Tags
from propabs.scenes._osm.status import DELETED


@dataclass(frozen=True, eq=False)
class Feature:
    """A way, or a relation's ways.

    Attributes:
        lines: Each way's nodes, as rows of `Map.degrees`; -1 for a node, or a whole way, that the file lacks.
        inner: Whether each way is the edge of a courtyard.
        left_out: Why it is of no use, where the file shows that and not its tags.
    """

    tags: Tags
    lines: list[IntArray]
    inner: list[bool]
    left_out: str | None = None


class WayFinder:
    """Finds where ways lie: by their nodes, or by the places that the file gives inside them."""

    def __init__(self, elements: Elements) -> None:
        self._ways = elements.ways
        self._ids, self._nodes = elements.nodes()
        self._nodes[~(np.abs(self._nodes) <= (90, 180)).all(axis=1)] = np.nan
        self._added: list[Place] = []

    def degrees(self) -> FloatArray:
        return np.vstack([self._nodes, np.reshape(self._added, (-1, 2)), NOWHERE])

    def of_way(self, number: int, tags: Tags) -> Feature:
        way = self._ways[number]
        if not (way.nodes or way.places):
            return self.of_point(replace(way, tags=tags))
        return Feature(tags, [self._rows(Member(number, ""))], [False], DELETED if way.deleted else None)

    def of_members(self, relation: Element, members: list[Member], tags: Tags) -> Feature:
        lines = [self._rows(member) if not self.is_deleted(member) else None for member in members]
        kept = [(line, member.role == "inner") for line, member in zip(lines, members, strict=True) if line is not None]
        if not any((line >= 0).any() for line, _ in kept):
            return self.of_point(replace(relation, tags=tags, deleted=relation.deleted or bool(members and not kept)))
        left_out = DELETED if relation.deleted else None
        return Feature(tags, [line for line, _ in kept], [inner for _, inner in kept], left_out)

    def of_point(self, element: Element) -> Feature:
        reason = DELETED if element.deleted else "without an outline"
        return Feature(element.tags, [self._add([element.centre])], [False], reason)

    def is_deleted(self, member: Member) -> bool:
        return member.way in self._ways and self._ways[member.way].deleted

    def is_closed(self, member: Member) -> bool:
        places = self._places(member)
        return len(places) > 3 and bool((places[0] == places[-1]).all()) and not np.isnan(places).any()

    def holds(self, ring: Member, other: Member) -> bool:
        """Whether `other` lies in the closed way `ring`. What the file lacks may."""
        places = self._places(other)
        places = places[~np.isnan(places[:, 0])]
        inside = shapely.intersects_xy(shapely.Polygon(self._places(ring)), places)
        return ring.way != other.way and 2 * inside.sum() > len(places) - (not len(places))

    def _places(self, member: Member) -> FloatArray:
        count = len(self._nodes)
        rows = self._rows(member).tolist()
        return np.array([NOWHERE if n < 0 else self._nodes[n] if n < count else self._added[n - count] for n in rows])

    def _rows(self, member: Member) -> IntArray:
        way, rows = self._ways.get(member.way, Element({})), np.array([-1])
        if way.nodes and len(self._ids):
            wanted = np.array(way.nodes, np.int64)
            found = np.searchsorted(self._ids, wanted).clip(max=len(self._ids) - 1)
            rows = np.where((self._ids[found] == wanted) & ~np.isnan(self._nodes[found, 0]), found, -1)
        for places in (way.places, member.places):
            if places and (rows < 0).any():
                given = self._add(places)
                rows = np.where(rows < 0, given, rows) if len(given) == len(rows) else given
        return rows

    def _add(self, places: Sequence[Place]) -> IntArray:
        first = len(self._nodes) + len(self._added)
        is_known = [abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in places]
        self._added += [place if known else NOWHERE for place, known in zip(places, is_known, strict=True)]
        return np.where(is_known, first + np.arange(len(places)), -1)
