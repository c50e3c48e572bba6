"""XML with what editors and Overpass add to it: deletions, negative ids, and places inside ways and relations."""

from array import array
from dataclasses import replace
from xml.parsers import expat

from propabs._progress import progress
from propabs.scenes._osm.elements import NOWHERE, Element, Elements, Member, Place, Tags
from propabs.scenes._osm.files import MapFile
from propabs.scenes._osm.status import is_building

_KINDS = ("node", "way", "relation")


def read_xml(file: MapFile) -> Elements:
    reader, parser = _Reader(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.EntityDeclHandler = _refuse_entity
    try:
        with progress("Reading the map, in MB", None) as show:
            for chunk in file.chunks():
                parser.Parse(chunk)
                show(parser.CurrentByteIndex // 10**6)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise file.damaged(error) from None
    except (ValueError, LookupError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise file.damaged(f"line {parser.CurrentLineNumber}: {cause}") from None
    return reader.elements


def _refuse_entity(*_: object) -> None:
    raise ValueError("it declares an entity, which could unpack to any size")


def _place(attributes: Tags) -> Place:
    return (float(attributes["lat"]), float(attributes["lon"])) if "lat" in attributes else NOWHERE


class _Reader:
    """Gathers what lies inside a node, way or relation, and hands it over at its end."""

    def __init__(self) -> None:
        self.elements = Elements()
        self._begin({})

    def _begin(self, attributes: Tags) -> None:
        self._attributes, self._centre = attributes, _place(attributes)
        self._tags: Tags = {}
        self._nodes: list[int] = []
        self._places: list[Place] = []
        self._members: list[Member] = []

    def start(self, name: str, attributes: Tags) -> None:
        if name in _KINDS:
            self._begin(attributes)
        elif name == "nd":
            self._places.append(_place(attributes))
            if "ref" in attributes:
                self._nodes.append(int(attributes["ref"]))
        elif name == "tag":
            self._tags[attributes["k"]] = attributes.get("v", "")
        elif name == "member" and attributes["type"] == "way":
            self._places = []  # the member's own, which follow
            self._members.append(Member(int(attributes["ref"]), attributes.get("role", ""), self._places))
        elif name == "center":
            self._centre = _place(attributes)

    def end(self, name: str) -> None:
        if name not in _KINDS:
            return
        own = self._attributes
        number, version = int(own["id"]), int(own.get("version", 0)) + 0.5 * ("action" in own)
        deleted = own.get("action") == "delete" or own.get("visible") == "false"
        if name == "node":
            if deleted or self._centre is not NOWHERE:
                self.elements.add_node(number, NOWHERE if deleted else self._centre, version)
            if not (self._tags and is_building(self._tags)):
                return
        element = Element(self._tags, members=self._members, version=version, deleted=deleted, centre=self._centre)
        if name == "way":
            places = self._places if any(place is not NOWHERE for place in self._places) else ()
            element = replace(element, nodes=array("q", self._nodes), places=places)
        self.elements.add(name, number, element)
