"""The buildings and streets of a map's file, in degrees."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from propabs._types import FloatArray
from propabs.scenes._osm.elements import Element, Elements, Member, Tags
from propabs.scenes._osm.features import Feature, WayFinder
from propabs.scenes._osm.files import MapFile, examine
from propabs.scenes._osm.from_json import read_json
from propabs.scenes._osm.from_libosmium import read_with_libosmium
from propabs.scenes._osm.from_xml import read_xml
from propabs.scenes._osm.status import is_building, is_part, is_structure, why_not_standing

# A multipolygon with one of these keys is a thing of its own, such as a square, and borrows a building's wall.
_OTHER_AREAS = {"landuse", "natural", "leisure", "highway", "area:highway", "place", "boundary", "water", "indoor"}


@dataclass(frozen=True, eq=False)
class Map:
    """`degrees` has each node's latitude and longitude, and a last row of NaN for the nodes that the file lacks.

    `conflicts` counts the objects that the file has twice, in one version and with different content.
    """

    degrees: FloatArray
    buildings: list[Feature]
    streets: list[Feature]
    conflicts: int


def read_map(path: Path) -> Map:
    return assemble(read_elements(examine(path)))


def read_elements(file: MapFile) -> Elements:
    if file.form == "JSON":
        return read_json(file)
    return read_with_libosmium(file) if file.form == "PBF" or file.is_bulk else read_xml(file)


def assemble(elements: Elements) -> Map:
    shapes = WayFinder(elements)
    ways = {number: way.tags for number, way in sorted(elements.ways.items())}
    relations = [relation for _, relation in sorted(elements.relations.items())]
    for relation in relations:
        if _is_group(relation) and not relation.deleted:
            _share_tags(relation, ways)
    taken: set[int] = set()
    areas = [area for relation in relations for area in _areas(relation, ways, shapes, taken)]
    buildings = [
        shapes.of_way(number, tags)
        for number, tags in ways.items()
        if (is_building(tags) or is_structure(tags)) and number not in taken
    ]
    points = [shapes.of_point(each) for each in elements.points.values() if each.tags.get("building") != "entrance"]
    streets = [shapes.of_way(number, tags) for number, tags in ways.items() if "highway" in tags]
    return Map(shapes.degrees(), [*buildings, *areas, *points], streets, elements.conflicts)


def _is_group(relation: Element) -> bool:
    """One that lists a building's outline and parts, and is no area itself."""
    return relation.tags.get("type") == "building" and all(each.role != "outer" for each in relation.members)


def _share_tags(group: Element, ways: dict[int, Tags]) -> None:
    for member in group.members:
        if member.way in ways and member.role == "outline":
            ways[member.way] = {"building": "yes"} | group.tags | ways[member.way]
        elif member.way in ways and member.role == "part" and not is_building(ways[member.way]):
            ways[member.way] = {"building:part": "yes"} | ways[member.way]


def _areas(relation: Element, ways: dict[int, Tags], shapes: WayFinder, taken: set[int]) -> Iterator[Feature]:
    """The buildings that a relation draws. `taken` gains the ways that are no buildings of their own."""
    tags, is_tagged = relation.tags, is_building(relation.tags)
    members = list({member.way: member for member in relation.members}.values())
    if _is_group(relation):  # it draws an outline only where the file has that way inside the relation alone
        outlines = [member for member in members if member.role == "outline" and member.way not in ways]
        if outlines and is_tagged:
            yield shapes.of_members(relation, outlines, tags)
        return
    if relation.deleted:
        if is_tagged:
            yield shapes.of_members(relation, members, tags)
        return
    if tags.get("type") in ("site", "collection") or not (is_tagged or tags.get("type") == "multipolygon"):
        return
    # A courtyard's edge may be a building's outline too. An outer way's own tags only repeat its relation's.
    outer = [member for member in members if member.role != "inner"]
    built = [member for member in outer if is_building(ways.get(member.way, {})) and not shapes.is_deleted(member)]
    if is_tagged:
        for member in built:
            if is_part(own := ways[member.way]) == is_part(relation.tags) and not why_not_standing(own):
                tags = own | tags
                taken.add(member.way)
        yield shapes.of_members(relation, members, tags)
    elif is_structure(tags):
        yield shapes.of_members(relation, members, tags)
    elif built and tags.keys().isdisjoint(_OTHER_AREAS):
        yield from _old_style(relation, members, built, ways, shapes, taken)


def _old_style(
    relation: Element,
    members: list[Member],
    built: list[Member],
    ways: dict[int, Tags],
    shapes: WayFinder,
    taken: set[int],
) -> Iterator[Feature]:
    """Before 2017, the outer ways held a multipolygon's tags, and the inner ones often repeated them."""
    inner = [member for member in members if member.role == "inner" or (not member.role and member not in built)]
    if not all(map(shapes.is_closed, built)):
        groups = [(built[0], members)]
    else:  # each is a building with its own height
        inner += [each for each in built if not each.role and any(shapes.holds(other, each) for other in built)]
        outer = [each for each in built if each not in inner]
        groups = [(each, [each, *(replace(h, role="inner") for h in inner if shapes.holds(each, h))]) for each in outer]
    for first, own in groups:
        tags = ways[first.way]
        taken.update(each.way for each in own if each not in inner or ways.get(each.way) == tags)
        yield shapes.of_members(relation, own, tags | relation.tags)
