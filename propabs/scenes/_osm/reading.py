"""The buildings and streets of an OpenStreetMap file, in degrees."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._progress import progress
from propabs._types import FloatArray, IntArray

Tags = dict[str, str]

# Either holds a large city, of which a scene can take a small part.
_MOST_PACKED_MB, _MOST_XML_MB = 50, 500
_AGAIN = "Download it again, as .osm or .osm.pbf."


@dataclass(frozen=True, eq=False)
class Feature:
    """A way, or a relation's ways.

    Attributes:
        lines: Each way's nodes, as rows of `Map.degrees`; -1 for a node, or a whole way, that the file lacks.
        inner: Whether each way is the edge of a courtyard.
    """

    tags: Tags
    lines: list[IntArray]
    inner: list[bool]


@dataclass(frozen=True, eq=False)
class Map:
    """`degrees` has each node's latitude and longitude, and a last row of NaN for the nodes that the file lacks."""

    degrees: FloatArray
    buildings: list[Feature]
    streets: list[Feature]


def read_map(path: Path) -> Map:
    """The file's elements may come in any order, as from Overpass, and have negative ids, as from an editor."""
    import osmium

    file = osmium.io.File(str(path.absolute()), _format_of(path))
    try:
        relations = {
            found.id: (dict(found.tags), {way.ref: way.role == "inner" for way in found.members if way.type == "w"})
            for found in _elements(file, osmium.osm.RELATION, "relations")
            if found.tags.get("type") == "multipolygon" and _is_building(found.tags)
        }
        members = {way for _, ways in relations.values() for way in ways}
        ways = {
            found.id: (dict(found.tags), array("q", [node.ref for node in found.nodes]))
            for found in _elements(file, osmium.osm.WAY, "ways")
            if found.id in members or "highway" in found.tags or _is_building(found.tags)
        }
        ids, degrees = _nodes(_elements(file, osmium.osm.NODE, "nodes"))
    except PropabsError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise PropabsError(f"{path} is cut short, damaged or no OpenStreetMap file ({error}). {_AGAIN}") from None

    def rows(way: int) -> IntArray:
        if way not in ways or not len(ids):
            return np.array([-1])
        wanted = np.array(ways[way][1], np.int64)
        found = np.searchsorted(ids, wanted).clip(max=len(ids) - 1)
        return np.where(ids[found] == wanted, found, -1)

    # A courtyard's edge may be a building's outline too. An outer way's own tags only repeat its relation's.
    repeated = {
        way
        for tags, own in relations.values()
        for way, inner in own.items()
        if not inner and way in ways and is_part(ways[way][0]) == is_part(tags)
    }
    buildings = [
        Feature(tags, [rows(way)], [False])
        for way, (tags, _) in sorted(ways.items())
        if _is_building(tags) and way not in repeated
    ]
    for _, (tags, own) in sorted(relations.items()):
        for way in repeated & own.keys():
            tags = ways[way][0] | tags if _is_building(ways[way][0]) else tags
        buildings += [Feature(tags, list(map(rows, own)), list(own.values()))] if own else []
    streets = [Feature(tags, [rows(way)], [False]) for way, (tags, _) in sorted(ways.items()) if "highway" in tags]
    return Map(np.vstack([degrees, [np.nan, np.nan]]), buildings, streets)


def is_part(tags: Any) -> bool:
    return bool(tags.get("building:part", "no") != "no")


def _is_building(tags: Any) -> bool:
    return tags.get("building", "no") != "no" or is_part(tags)


def _elements(file: Any, kind: Any, name: str) -> Iterator[Any]:
    import osmium

    with progress(f"Reading the map's {name}", None) as show:
        for count, element in enumerate(osmium.FileProcessor(file, kind)):
            if count % 10_000 == 0:
                show(count)
            if element.visible:
                yield element


def _nodes(nodes: Iterator[Any]) -> tuple[IntArray, FloatArray]:
    """The sorted ids, and the latitude and longitude of each."""
    ids, degrees = array("q"), array("d")
    for node in nodes:
        if (place := node.location).valid():
            ids.append(node.id)
            degrees.extend((place.lat, place.lon))
    unique, first = np.unique(np.array(ids, np.int64), return_index=True)
    return unique, np.array(degrees).reshape(-1, 2)[first]


def _format_of(path: Path) -> str:
    """By the content, since a download may be called `map` or `interpreter`. What is plainly unfit is refused here."""
    if not path.is_file():
        raise PropabsError(f"{path} is not a file. Give an OpenStreetMap file, .osm or .osm.pbf.")
    size = path.stat().st_size
    with path.open("rb") as stream:
        head = stream.read(4096)
        stream.seek(max(size - 4096, 0))
        tail = stream.read()
    if not head.strip():
        raise PropabsError(f"{path} is empty. {_AGAIN}")
    packed = {"pbf": b"OSMHeader" in head[:20], "osm.gz": head[:2] == b"\x1f\x8b", "osm.bz2": head[:3] == b"BZh"}
    form = next((name for name, fits in packed.items() if fits), "osm")
    if size > (most := _MOST_XML_MB if form == "osm" else _MOST_PACKED_MB) * 1e6:
        raise PropabsError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit for its format is {most} MB. Cut your area out first: "
            f"osmium extract --bbox WEST,SOUTH,EAST,NORTH {path.name} -o site.osm.pbf"
        )
    if form == "osm":
        head, tail = head.replace(b"\0", b""), tail.replace(b"\0", b"")  # UTF-16
        if b"<osm" not in head or b"<osmChange" in head:
            raise PropabsError(f"{path} is no OpenStreetMap file. Export the map as .osm or .osm.pbf.")
        if b"<remark> runtime error" in tail:
            raise PropabsError(
                f"{path} is cut short: its server gave up, as its last lines say. Ask for a smaller area."
            )
        if b"</osm" not in tail and not tail.rstrip().endswith(b"/>"):
            raise PropabsError(f"{path} is cut short: it does not end in </osm>. {_AGAIN}")
    return form
