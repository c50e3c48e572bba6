"""Overpass's JSON, and GeoJSON whose properties are OpenStreetMap's tags."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

from propabs._errors import PropabsError
from propabs.scenes._osm.elements import NOWHERE, Element, Elements, Member, Place, Tags
from propabs.scenes._osm.files import MapFile
from propabs.scenes._osm.status import BUILDING_KEYS, is_building

_BETWEEN = re.compile(r"[\s\x1e]*")  # what parts the features in a GeoJSON sequence
_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')  # in GDAL's column other_tags
# GDAL and QGIS write an underscore for the colon of a key.
_PREFIX = re.compile(r"^(building|roof|demolished|proposed|razed|disused|abandoned)_")
# WGS 84, and the European and American systems that lie within 2 m of it.
_IN_DEGREES = re.compile(r"(CRS:?84|\b(4326|4979|4258|4269))$", re.IGNORECASE)
_TO_DEGREES = "Save it again in longitude and latitude (EPSG:4326)."


def read_json(file: MapFile) -> Elements:
    elements = Elements()
    features = _Features(elements)
    try:
        for document in _documents(b"".join(file.chunks())):
            if "runtime error" in document.get("remark", ""):
                raise file.given_up()
            system = (document.get("crs") or {}).get("properties", {}).get("name", "CRS84")
            if not _IN_DEGREES.search(system):
                raise PropabsError(f"{file.path} is in the coordinate system {system}. {_TO_DEGREES}")
            if "elements" in document:
                for found in document["elements"]:
                    _add_element(elements, found)
            elif document.get("type") in ("node", "way", "relation"):
                _add_element(elements, document)
            elif document.get("type") in ("FeatureCollection", "Feature"):
                for feature in document.get("features", [document]):
                    features.add(feature)
            else:
                raise PropabsError(
                    f"{file.path} is JSON, but no OpenStreetMap file: it has neither Overpass's elements nor "
                    "GeoJSON's features. Export the map as one of those, or as .osm."
                )
    except PropabsError:
        raise
    except _NoDegreesError as error:
        raise PropabsError(
            f"{file.path} has the point {error}, which is no longitude and latitude. {_TO_DEGREES}"
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise file.damaged(f"{error} is missing" if isinstance(error, KeyError) else error) from None
    if features.untagged and not features.buildings:
        raise PropabsError(
            f"{file.path} has no buildings: none of its {features.untagged:,} polygons has the property building. "
            'If they are buildings, give each "building": "yes", and its "height" in metres.'
        )
    return elements


class _NoDegreesError(Exception):
    pass


def _documents(content: bytes) -> Iterator[Any]:
    """One object, a list of them, or one after another."""
    text, decoder, at = content.decode(json.detect_encoding(content), "replace"), json.JSONDecoder(), 0
    while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
        document, at = decoder.raw_decode(text, gap.end())
        yield from document if isinstance(document, list) else [document]


def _tags(properties: dict[str, Any] | None) -> Tags:
    """Tables have a column for every key, empty where an object lacks it, and may hold numbers and truth values."""
    tags = {}
    for key, value in (properties or {}).items():
        if isinstance(value, bool):
            tags[key] = "yes" if value else "no"
        elif isinstance(value, int | float) and not math.isnan(value):
            tags[key] = f"{value:.10g}"
        elif isinstance(value, str) and value:
            tags[key] = value
    return tags


def _place(point: dict[str, Any] | None) -> Place:
    return (float(point["lat"]), float(point["lon"])) if point and "lat" in point else NOWHERE


def _add_element(elements: Elements, found: dict[str, Any]) -> None:
    if (kind := found["type"]) not in ("node", "way", "relation"):
        return  # Overpass's areas and counts
    number, version, deleted = int(found["id"]), int(found.get("version", 0)), found.get("visible") is False
    tags, centre = _tags(found.get("tags")), _place(found.get("center", found))
    if kind == "node":
        if deleted or centre is not NOWHERE:
            elements.add_node(number, NOWHERE if deleted else centre, version)
        if not is_building(tags):
            return
    members = [
        Member(int(way["ref"]), way.get("role", ""), list(map(_place, way.get("geometry", ()))))
        for way in found.get("members", ())
        if way["type"] == "way"
    ]
    nodes, places = list(map(int, found.get("nodes", ()))), list(map(_place, found.get("geometry", ())))
    elements.add(kind, number, Element(tags, nodes, places, members, version, deleted, centre))


class _Features:
    """Turns features back into ways and relations. Equal lines become one way, since exports repeat them."""

    def __init__(self, elements: Elements) -> None:
        self._elements, self.buildings, self.untagged = elements, 0, 0
        self._lines: dict[frozenset[Place], int] = {}
        self._seen: set[object] = set()

    def add(self, feature: dict[str, Any]) -> None:
        properties = feature.get("properties") or {}
        tags = _tags(properties)
        for nested in map(properties.get, ("tags", "other_tags", "all_tags")):
            if isinstance(nested, str):
                nested = json.loads(nested) if nested.startswith("{") else dict(_PAIR.findall(nested))
            tags |= _tags(nested) if isinstance(nested, dict) else {}
        tags = {_PREFIX.sub(r"\1:", key.lower()): value for key, value in tags.items()}
        tags.pop("type", None)
        self.buildings += not tags.keys().isdisjoint(BUILDING_KEYS)
        self._add_geometry(feature.get("geometry"), tags)

    def _add_geometry(self, geometry: dict[str, Any] | None, tags: Tags) -> None:
        elements, kind = self._elements, geometry["type"] if geometry else "Point"
        points = (geometry or {}).get("coordinates") or []
        if geometry and kind == "GeometryCollection":
            for each in geometry["geometries"]:
                self._add_geometry(each, tags)
        elif kind in ("Point", "MultiPoint") or not points:
            centre = _line([points] if kind == "Point" else points)[0] if points and "Point" in kind else NOWHERE
            if is_building(tags):
                elements.add("node", len(elements.points), Element(tags, centre=centre))
        elif kind in ("LineString", "MultiLineString"):
            for line in [points] if kind == "LineString" else points:
                self._add_way(_line(line), tags)
        elif kind in ("Polygon", "MultiPolygon"):
            self.untagged += 1
            self._add_area([points] if kind == "Polygon" else points, tags)
        else:
            raise ValueError(f"{kind} is no geometry")

    def _add_area(self, polygons: list[Any], tags: Tags) -> None:
        rings = [(_line(ring), "inner" if n else "outer") for polygon in polygons for n, ring in enumerate(polygon)]
        rings = [(ring if ring[:1] == ring[-1:] else [*ring, ring[0]], role) for ring, role in rings]
        if "highway" in tags:
            tags = tags | {"area": "yes"}
        if len(rings) == 1:
            self._add_way(rings[0][0], tags)
        elif self._is_new(tuple(frozenset(ring) for ring, _ in rings), tags):
            members = [Member(self._number(ring), role, ring) for ring, role in rings]
            relation = Element(tags | {"type": "multipolygon", "area": "yes"}, members=members)
            self._elements.add("relation", len(self._elements.relations), relation)

    def _add_way(self, line: list[Place], tags: Tags) -> None:
        if not self._is_new(frozenset(line), tags):
            return
        ways, number = self._elements.ways, self._number(line)
        ways[-len(ways) - 1 if number in ways else number] = Element(tags, places=line)

    def _number(self, line: list[Place]) -> int:
        return self._lines.setdefault(frozenset(line), len(self._lines))

    def _is_new(self, shape: object, tags: Tags) -> bool:
        key = shape, frozenset(pair for pair in tags.items() if pair[0] not in ("area", "id", "@id"))
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new


def _line(points: list[Any]) -> list[Place]:
    """GeoJSON has the longitude first."""
    line = [(float(point[1]), float(point[0])) for point in points]
    for lat, lon in line:
        if abs(lat) > 90 or abs(lon) > 180:
            raise _NoDegreesError([lon, lat])
    return line
