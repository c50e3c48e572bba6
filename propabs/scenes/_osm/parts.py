"""What a building's parts leave undescribed: the space beside them, and the space beneath them."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import shapely

from propabs.scenes._osm.outlines import polygons
from propabs.scenes._osm.streets import GroundWays
from propabs.scenes._osm.tags import LEVEL_M, Height

STRAIGHT_M = 0.02  # the map's coordinates have steps of 1 cm; a node this near to a straight wall is no corner
_FILLED = 0.95  # parts that cover this share of an outline are the whole building, drawn a little off
_MOSTLY = 0.75  # beyond this share, the outline's height is that of its highest part, and says nothing of the rest
_THINNEST_M = 2.0  # no wing is thinner, so such a strip beside a part is a gap in the drawing
_THINNEST_TOWER_M = 8.0  # a lift, stairs and a room; a thinner rest is a corner that the parts miss
_LONGEST_TOWER = 3.0  # in its widths; a longer rest is a strip along the parts
_WIDEST_PASSAGE_M = 10.0  # a gateway or an arcade; wider ones need a street under them
_HIGHEST_PASSAGE_M = 3 * LEVEL_M  # a part that begins higher up is an upper storey
_MOST_OPEN = 0.5  # of an outline; a building needs the rest to stand on
_NEIGHBOUR = 0.2  # of the longest contact with any part; a shorter one is a corner


@dataclass(frozen=True)
class Solid:
    area: Any
    height: Height
    material: str


def completion(whole: Solid, parts: list[Solid], ways: GroundWays, counts: Counter[str]) -> list[Solid]:
    """The solids that make `parts` a whole building. Mappers often draw only its tower, or its gateway."""
    if not parts:
        return [whole]
    base, inside = whole.height.base, whole.area.buffer(-STRAIGHT_M)
    grounded = [part for part in parts if part.height.base <= base]
    # A part amid the roof, or above a roof of known height, stands on the building.
    raised = [
        part
        for part in sorted(parts, key=lambda part: part.height.base)
        if part.height.base > base
        and (part.height.base < whole.height.top or whole.height.source == "guessed")
        and not part.area.within(inside)
    ]
    rest, hollows = whole.area.difference(shapely.union_all([part.area for part in grounded])), []
    for part in raised:
        hollows += [(piece, part) for piece in polygons(rest.intersection(part.area))]
        rest = rest.difference(part.area)
    beneath = _beneath(whole, hollows, ways, counts)
    return beneath + _beside(whole, rest, grounded + raised, max(part.height.top for part in parts), counts)


def _beneath(whole: Solid, hollows: list[tuple[Any, Solid]], ways: GroundWays, counts: Counter[str]) -> list[Solid]:
    """A raised part spans a passage, or else it is the upper storeys of a building whose lower ones nobody drew."""

    def is_passage(piece: Any, part: Solid) -> bool:
        is_low = part.height.base - whole.height.base <= _HIGHEST_PASSAGE_M
        is_narrow = piece.buffer(-_WIDEST_PASSAGE_M / 2).is_empty
        return part.height.spans or (is_low and is_narrow) or bool(ways.crossings(piece))

    is_open = [is_passage(*hollow) for hollow in hollows]
    if (
        sum(piece.area for (piece, _), each in zip(hollows, is_open, strict=True) if each)
        > _MOST_OPEN * whole.area.area
    ):
        is_open = [False] * len(hollows)
    closed = [hollow for hollow, each in zip(hollows, is_open, strict=True) if not each]
    counts["passages"] += any(is_open)
    counts["closed beneath"] += bool(closed)
    return [replace(whole, area=piece, height=replace(whole.height, top=part.height.base)) for piece, part in closed]


def _beside(whole: Solid, rest: Any, parts: list[Solid], highest: float, counts: Counter[str]) -> list[Solid]:
    """The `rest` of the outline keeps its height, unless it is only what the parts narrowly miss."""
    covered = 1 - rest.area / whole.area.area
    wide = rest.buffer(-_THINNEST_M / 2, join_style="mitre").buffer(_THINNEST_M / 2 + STRAIGHT_M, join_style="mitre")
    kept = polygons(rest.intersection(wide))
    if covered > _MOSTLY:  # where no part has the stated height, a compact rest is the tower that has
        lacks_top = whole.height.source != "guessed" and highest < whole.height.top - LEVEL_M
        kept = [piece for piece in kept if lacks_top and _is_compact(piece)]
    solids = [replace(whole, area=shapely.union_all(kept))] if kept else []
    counts["rest kept"] += bool(kept)
    gaps = [] if covered >= _FILLED else polygons(rest.difference(shapely.union_all(kept)))
    tops = [min(_top_beside(gap, parts), whole.height.top) for gap in gaps]
    counts["rest lowered"] += any(top < whole.height.top for top in tops)
    for top in sorted(set(tops)):
        area = shapely.union_all([gap for gap, own in zip(gaps, tops, strict=True) if own == top])
        if top == whole.height.top and kept:
            solids[0] = replace(whole, area=solids[0].area.union(area))
        else:
            solids.append(replace(whole, area=area, height=replace(whole.height, top=top)))
    return solids


def _is_compact(piece: Any) -> bool:
    width = 2 * shapely.maximum_inscribed_circle(piece).length
    return bool(width >= _THINNEST_TOWER_M and piece.area <= _LONGEST_TOWER * width**2)


def _top_beside(gap: Any, parts: list[Solid]) -> float:
    """Of the lowest part that borders on `gap`; infinite if none does."""
    around = gap.buffer(_THINNEST_M / 10)
    contacts = [around.intersection(part.area).area for part in parts]
    least = _NEIGHBOUR * max(contacts, default=0)
    return min(
        (part.height.top for part, own in zip(parts, contacts, strict=True) if own > least), default=float("inf")
    )
