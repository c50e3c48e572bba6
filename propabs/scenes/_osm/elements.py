"""A map's nodes, ways and relations, as every format's reader hands them over."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from propabs._types import FloatArray, IntArray

Tags = dict[str, str]
Place = tuple[float, float]  # latitude and longitude; NaN where the file has none
NOWHERE: Place = (np.nan, np.nan)


@dataclass(frozen=True)
class Member:
    """A way in a relation. Overpass's `out geom` gives its `places` there, and may leave the way itself out."""

    way: int
    role: str
    places: Sequence[Place] = ()


@dataclass(frozen=True, slots=True)
class Element:
    """A way, which has `nodes` or their `places` or both; a relation, which has `members`; or a tagged node.

    Attributes:
        version: 0 if the file has none. An editor's change, not yet uploaded, adds a half.
        centre: Where it is, if the file gives no more than that.
    """

    tags: Tags
    nodes: Sequence[int] = ()
    places: Sequence[Place] = ()
    members: Sequence[Member] = ()
    version: float = 0
    deleted: bool = False
    centre: Place = NOWHERE


@dataclass
class Elements:
    """They may come in any order and more than once: in several versions, or once with tags and once without.

    Attributes:
        points: The nodes whose tags make them buildings.
        conflicts: How many copies contradict an earlier one of the same version. The later one counts.
    """

    ways: dict[int, Element] = field(default_factory=dict)
    relations: dict[int, Element] = field(default_factory=dict)
    points: dict[int, Element] = field(default_factory=dict)
    conflicts: int = 0
    _node_ids: "array[int]" = field(default_factory=lambda: array("q"))
    _node_values: "array[float]" = field(default_factory=lambda: array("d"))

    def add_node(self, number: int, place: Place, version: float = 0) -> None:
        """A deleted node is `NOWHERE`."""
        self._node_ids.append(number)
        self._node_values.extend((*place, version))

    def add(self, kind: str, number: int, new: Element) -> None:
        """`kind` is "node", "way" or "relation"."""
        known = self.ways if kind == "way" else self.relations if kind == "relation" else self.points
        known[number] = self._merged(known[number], new) if number in known else new

    def nodes(self) -> tuple[IntArray, FloatArray]:
        """The sorted ids, and the newest place of each. Call it once."""
        ids, values = np.array(self._node_ids, np.int64), np.array(self._node_values).reshape(-1, 3)
        order = np.lexsort((values[:, 2], ids))
        ids, values = ids[order], values[order]
        is_last = np.diff(ids, append=ids[-1:] + 1) != 0
        step = np.diff(values, axis=0)[~is_last[:-1]]
        self.conflicts += int(((step[:, 2] == 0) & (np.abs(step[:, :2]) > 0).any(axis=1)).sum())
        return ids[is_last], values[is_last, :2]

    def _merged(self, old: Element, new: Element) -> Element:
        if old.version != new.version:
            old, new = sorted((old, new), key=lambda each: each.version)
        if new.deleted:  # its tags, which a history leaves out, tell what to count it as
            return replace(new, tags=new.tags or old.tags)
        if old.version and old.version != new.version:
            return new
        if old.version == new.version:
            shown = [(each.tags, list(each.nodes), [member.way for member in each.members]) for each in (old, new)]
            self.conflicts += any(first and second and first != second for first, second in zip(*shown, strict=True))
        is_redrawn = bool(old.nodes and new.nodes) and list(old.nodes) != list(new.nodes)
        has_places = any(member.places for member in old.members) and not any(each.places for each in new.members)
        return Element(
            new.tags or old.tags,
            new.nodes or old.nodes,
            new.places or (() if is_redrawn else old.places),
            old.members if has_places else new.members or old.members,
            new.version,
            old.deleted,
            old.centre if np.isnan(new.centre[0]) else new.centre,
        )
