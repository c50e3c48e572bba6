"""PBF, and large plain XML. libosmium sifts them, so that only buildings and streets reach Python."""

from array import array
from typing import Any

import osmium

from propabs._progress import progress
from propabs.scenes._osm.elements import NOWHERE, Element, Elements, Member, Place
from propabs.scenes._osm.files import MapFile
from propabs.scenes._osm.status import BUILDING_KEYS, STRUCTURE_KEYS, is_building

_SHOW_EVERY = 10_000  # elements


def read_with_libosmium(file: MapFile) -> Elements:
    source = osmium.io.File(str(file.path.absolute()), "pbf" if file.form == "PBF" else f"osm{file.packing}")
    try:
        return (_sifted(source) if file.is_bulk else None) or _whole(source)
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise file.damaged(error) from None


def _whole(source: Any) -> Elements:
    elements = Elements()
    with progress("Reading the map's objects", None) as show:
        for count, found in enumerate(osmium.FileProcessor(source)):
            if count % _SHOW_EVERY == 0:
                show(count)
            if found.is_node():
                elements.add_node(found.id, _place(found.location) if found.visible else NOWHERE, found.version)
            _add(elements, found)
    return elements


def _sifted(source: Any) -> Elements | None:
    """None for a file with negative ids or several versions, which libosmium's table of nodes cannot hold."""
    elements, table = Elements(), osmium.index.create_map("sparse_mem_array")
    locator = osmium.NodeLocationsForWays(table)
    locator.ignore_errors()
    keys = osmium.filter.KeyFilter(*BUILDING_KEYS, *STRUCTURE_KEYS, "highway").enable_for(osmium.osm.WAY)
    points = osmium.filter.KeyFilter("building").enable_for(osmium.osm.NODE)
    first = osmium.FileProcessor(source).with_filter(locator).with_filter(keys).with_filter(points)
    if first.header.has_multiple_object_versions:
        return None
    with progress("Reading the map's buildings and streets", None) as show:
        for count, found in enumerate(first):
            if count % _SHOW_EVERY == 0:
                show(count)
            if found.is_way() and elements.ways.get(found.id, found).version != found.version:
                return None
            _add(elements, found, with_places=False)
    outlines = [each for each in elements.relations.values() if _may_be_building(each, elements)]
    lacking = {member.way for each in outlines for member in each.members} - elements.ways.keys()
    lacking |= {number for number, way in elements.ways.items() if not way.nodes}  # tags and nodes may come apart
    if min(lacking, default=0) < 0:
        return None
    if lacking:
        for found in osmium.FileProcessor(source, osmium.osm.WAY).with_filter(osmium.filter.IdFilter(lacking)):
            _add(elements, found, with_places=False)
    wanted = {node for way in elements.ways.values() for node in way.nodes}
    if min(wanted, default=0) < 0:
        return None
    _sort(locator)
    known = 0
    for node in wanted:
        try:
            elements.add_node(node, _place(table.get(node)))
            known += 1
        except KeyError:
            continue  # an extract lacks nodes at its edge
    return elements if 2 * known >= len(wanted) else None  # else the ways may carry their nodes' places


def _may_be_building(relation: Element, elements: Elements) -> bool:
    ways = (elements.ways[member.way] for member in relation.members if member.way in elements.ways)
    is_area = relation.tags.get("type") == "multipolygon"
    return (
        relation.tags.get("type") == "building"
        or not relation.tags.keys().isdisjoint((*BUILDING_KEYS, *STRUCTURE_KEYS))
        or (is_area and any(is_building(way.tags) for way in ways))
    )


def _sort(locator: Any) -> None:
    """The table is sorted whenever a way follows unsorted nodes. In Overpass's files the nodes come last."""
    osmium.apply(osmium.io.Reader(osmium.io.FileBuffer(b"w1\n", "opl")), locator)


def _add(elements: Elements, found: Any, with_places: bool = True) -> None:
    own = {"version": found.version, "deleted": not found.visible}
    if found.is_way():
        nodes = array("q", [node.ref for node in found.nodes])
        has_places = with_places and len(nodes) > 0 and found.nodes[0].location.valid()
        places = [_place(node.location) for node in found.nodes] if has_places else ()
        elements.add("way", found.id, Element(dict(found.tags), nodes, places, **own))
    elif found.is_relation():
        is_outline = found.tags.get("type") in ("multipolygon", "building") or "building" in found.tags
        members = [Member(way.ref, way.role) for way in found.members if way.type == "w"] if is_outline else []
        elements.add("relation", found.id, Element(dict(found.tags), members=members, **own))
    elif found.is_node() and "building" in found.tags:
        elements.add("node", found.id, Element(dict(found.tags), centre=_place(found.location), **own))


def _place(location: Any) -> Place:
    return (location.lat, location.lon) if location.valid() else NOWHERE
