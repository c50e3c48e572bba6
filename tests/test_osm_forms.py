"""What Overpass, editors and GIS programs write, and what tags say of a building, against closed forms."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import cli_ok, cli_refusal
from test_osm import BLOCK, HOUSE, ORIGIN, box, building, convert, degrees, osmium, part, triangles, volume, xml_of

from propabs.scenes._osm.files import examine
from propabs.scenes._osm.reading import assemble, read_elements

OUTER, INNER = (points for _, points in BLOCK[0])
RINGS = {1: OUTER, 2: INNER, 3: HOUSE[0]}
SMALL, TALL = {"building": "yes", "height": "10"}, {"building": "yes", "height": "20"}
BOTH = 6000 + 24000  # the house, and the block around its courtyard
ROAD = ([(0, -50), (0, 50)], {"highway": "residential"})
SPAN = box(-10, -2, 10, 2)  # 80 square metres across the road


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content):
    Path("download").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli_ok("scene", "download", ORIGIN, "-o", "site").output


def at(point):
    return 'lat="{:.7f}" lon="{:.7f}"'.format(*degrees(*point))


def refs(ring):
    return [10 * ring + n % 4 for n in range(5)]


def tagged(tags):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())


def way(ring, tags=(), own="", nd='<nd ref="{0}"/>'):
    nodes = "".join(nd.format(ref, at(point)) for ref, point in zip(refs(ring), RINGS[ring], strict=True))
    return f'<way id="{ring}" {own}>{nodes}{tagged(dict(tags))}</way>'


def relation(tags=(), own="", inline=False, roles=("outer", "inner")):
    members = "".join(
        f'<member type="way" ref="{ring}" role="{role}">'
        + "".join(f"<nd {at(point)}/>" for point in RINGS[ring] if inline)
        + "</member>"
        for ring, role in enumerate(roles, 1)
    )
    return f'<relation id="9" {own}>{members}{tagged({"type": "multipolygon"} | dict(tags))}</relation>'


NODES = "".join(f'<node id="{10 * n + i}" {at(p)}/>' for n, ring in RINGS.items() for i, p in enumerate(ring[:4]))
PLAIN = way(1) + way(2) + way(3, SMALL) + relation(TALL)
XML = {
    "skeleton-last": (PLAIN + way(3) + relation().replace(tagged({"type": "multipolygon"}), "") + NODES, BOTH),
    "skeleton-first": (NODES + way(3) + PLAIN + NODES, BOTH),
    "tags-apart": (f'<way id="3">{tagged(SMALL)}</way>' + way(3) + NODES, 6000),
    "geom": (way(3, SMALL, nd='<nd ref="{0}" {1}/>') + relation(TALL, inline=True), BOTH),
    "geom-without-ids": (way(3, SMALL, nd="<nd {1}/>") + '<count id="0"><tag k="ways" v="1"/></count>', 6000),
    "centre": (NODES + PLAIN.replace("<nd", f"<center {at((0, 0))}/><nd", 1), BOTH),
    "newer-first": (NODES + way(3, TALL, 'version="2"') + way(3, SMALL, 'version="1"'), 12000),
    "modified": (NODES + way(3, TALL, 'version="1" action="modify"') + way(3, SMALL, 'version="1"'), 12000),
    "tags-removed": (NODES + PLAIN.replace('id="3" ', 'id="3" version="1"') + way(3, (), 'version="2"'), 24000),
    "history": (NODES + PLAIN + '<way id="3" version="2" visible="false"/>', 24000),
    "node-moved": (f'<node id="32" version="2" {at((30, 70))}/>' + NODES + way(3, SMALL), 9000),
    "relation-deleted": (NODES + way(1) + way(2) + way(3, SMALL) + relation(TALL, "action='delete'"), 6000),
    "courtyard-deleted": (NODES + way(1) + way(2, (), "action='delete'") + relation(TALL), 32000),
    "old": (NODES + way(1, TALL) + way(2) + relation(), 24000),
    "old-inner-tagged": (NODES + way(1, TALL) + way(2, TALL) + relation({"name": "A"}), 24000),
    "old-house-inside": (NODES + way(1, TALL) + way(2, SMALL) + relation(), 28000),
    "old-without-roles": (NODES + way(1, TALL) + way(2, TALL) + relation(roles=("", "")), 24000),
    "old-two": (NODES + way(1, TALL) + way(2) + way(3, SMALL) + relation(roles=("outer", "inner", "outer")), BOTH),
    "square": (NODES + way(1) + way(2, SMALL) + relation({"highway": "pedestrian"}), 4000),
    "group": (NODES + way(1) + relation(TALL | {"type": "building"}, roles=("outline",)), 32000),
}


@pytest.mark.parametrize("name", XML)
def test_xml(name):
    body, expected = XML[name]
    said = read(f'<osm version="0.6"><note>ODbL</note><meta osm_base="2024"/>{body}</osm>')
    assert volume() == pytest.approx(expected, rel=2e-3)
    assert "warning" not in said
    assert ("1 deleted" in said) == (name in ("history", "relation-deleted"))


def test_what_has_no_outline_and_what_contradicts_itself_is_counted():
    centre = f'<way id="7"><center {at((5, 5))}/>{tagged(SMALL)}</way>'
    point = f'<node id="7" {at((9, 9))}>{tagged(SMALL)}</node>'
    said = read(f"<osm>{NODES}{way(3, TALL)}{way(3, SMALL)}{centre}{point}{way(1, {'barrier': 'wall'})}</osm>")
    assert "2 without an outline" in said and "1 objects are in the file twice" in said and "1 walls" in said
    Path("centres.osm").write_text(f"<osm>{centre}</osm>")
    assert "out geom;" in cli_refusal("scene", "centres.osm")


@pytest.mark.parametrize(("sign", "nodes_last"), [(1, False), (1, True), (-1, True)])
def test_libosmiums_sifting_finds_what_our_reader_finds(sign, nodes_last):
    lines = xml_of(HOUSE, BLOCK, ROAD, (box(0, 0, 5, 5), {"landuse": "grass"}), sign=sign).splitlines()
    body = lines[2:-1][:: -1 if nodes_last else 1]
    Path("map.osm").write_text("\n".join([*lines[:2], *body, lines[-1]]))
    file = examine(Path("map.osm"))
    ours, sifted = (assemble(read_elements(replace(file, is_bulk=bulk))) for bulk in (False, True))
    for first, second in zip(ours.buildings + ours.streets, sifted.buildings + sifted.streets, strict=True):
        assert first.tags == second.tags
        np.testing.assert_allclose(ours.degrees[np.hstack(first.lines)], sifted.degrees[np.hstack(second.lines)])
    assert (len(sifted.degrees) < len(ours.degrees)) == (sign == 1)


def test_a_pbf_with_places_on_its_ways():
    Path("map.osm").write_text(xml_of(HOUSE, BLOCK))
    with osmium.SimpleWriter(osmium.io.File("ways.pbf", "pbf,locations_on_ways=true")) as writer:
        for element in osmium.FileProcessor("map.osm").with_locations():
            if not element.is_node():
                writer.add(element)
    read(Path("ways.pbf").read_bytes())
    assert volume() == pytest.approx(BOTH, rel=2e-3)


def places(points):
    return [dict(zip(("lat", "lon"), degrees(*point), strict=True)) for point in points]


def feature(kind, coordinates, properties):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}


def collection(*features, **others):
    return json.dumps({"type": "FeatureCollection", "features": features, **others})


A, B, C = ([[*degrees(*point)[::-1], 0] for point in ring] for ring in RINGS.values())
MEMBERS = [
    {"type": "way", "ref": n, "role": role, "geometry": places(RINGS[n])} for n, role in ((1, "outer"), (2, "inner"))
]
GEOM = [
    {"type": "way", "id": 3, "nodes": refs(3), "geometry": places(HOUSE[0]), "tags": SMALL},
    {"type": "relation", "id": 9, "members": MEMBERS, "tags": TALL | {"type": "multipolygon"}},
]
FEATURES = [feature("Polygon", [C], SMALL), feature("MultiPolygon", [[A, B]], TALL)]
JSON = {
    "overpass": json.dumps({"elements": [*GEOM, {"type": "way", "id": 3, "nodes": refs(3)}, {"type": "count"}]}),
    "geojson": collection(*FEATURES, feature("Point", A[0], {"amenity": "cafe"}), feature("Polygon", [A], None)),
    "utf-16": collection(*FEATURES, crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}).encode("utf-16"),
    "packed": gzip.compress(collection(*FEATURES).encode("utf-8-sig")),
    "sequence": "".join(f"\x1e{json.dumps(each)}\n" for each in FEATURES),
    "lines-too": collection(feature("LineString", C, SMALL), feature("LineString", A, TALL), *FEATURES),
    "nested": collection(feature("Polygon", [C], {"tags": SMALL}), feature("Polygon", [A, B], {"tags": TALL})),
    "columns": collection(
        feature("Polygon", [C[:-1]], {"building": "yes", "building:part": None, "other_tags": '"height"=>"10"'}),
        feature("Polygon", [A, B], {"BUILDING": True, "height": None, "building_levels": 6.0, "roof_height": 2}),
    ),
}


@pytest.mark.parametrize("name", JSON)
def test_json(name):
    assert "2 buildings, 0 building parts" in read(JSON[name])
    assert volume() == pytest.approx(BOTH, rel=2e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (JSON["overpass"][:-9], "cut short"),
        (json.dumps({"elements": GEOM, "remark": "runtime error: Query timed out"}), "gave up"),
        ('{"a": 1}', "neither Overpass"),
        ("[1]", "damaged"),
        (collection(*FEATURES, crs={"properties": {"name": "EPSG:3857"}}), "EPSG:4326"),
        (collection(feature("Polygon", [box(4e5, 5e6, 4.1e5, 5.1e6)], SMALL)), "EPSG:4326"),
        (collection(feature("Polygon", [A], {"height": 9})), "property building"),
        ('<!DOCTYPE osm [<!ENTITY a "b">]><osm/>', "entity"),
    ],
    ids=range(8),
)
def test_refusals(content, message):
    Path("map").write_text(content)
    assert message in cli_refusal("scene", "map")


def test_the_limit_is_on_the_unpacked_size():
    Path("map.gz").write_bytes(gzip.compress(b"{") + gzip.compress(b" " * 10**6) * 201)
    assert "200 MB, unpacked" in cli_refusal("scene", "map.gz")
    # One block whose header states 2^28 bytes.
    Path("map.pbf").write_bytes(b"\0\0\0\x0d\x0a\x09OSMHeader\x18\x06" + b"\x10\x80\x80\x80\x80\x01")
    assert "150 MB, unpacked" in cli_refusal("scene", "map.pbf")


def tags_of(text):
    return dict(pair.split("=") for pair in text.split())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("building=proposed height=90", "1 only planned"),
        ("proposed:building=yes", "1 only planned"),
        ("building=yes proposed=yes", "1 only planned"),
        ("building=construction construction=office", "1 under construction"),
        ("building=demolished", "1 demolished"),
        ("building=yes razed:building=yes", "1 demolished"),
        ("building=parking parking=underground building:levels=2", "1 underground"),
        ("building=yes level=-2;-1 building:levels=2", "1 underground"),
        ("building=yes building:levels=-1", "1 underground"),
        ("building=train_station station=subway layer=-2 building:levels=2", "1 underground"),
    ],
)
def test_what_does_not_stand(text, words):
    assert words in convert(HOUSE, (OUTER, tags_of(text)))
    assert volume() == pytest.approx(6000, rel=2e-3)


def test_parts_go_with_their_planned_building():
    assert "2 only planned" in convert(HOUSE, (OUTER, {"building": "proposed"}), (INNER, part(90)))
    assert volume() == pytest.approx(6000, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "base", "top"),
    [
        ("building=bridge layer=1 building:levels=1", 5, 8),
        ("building=yes bridge=covered", 5, 8),
        ("building=bridge height=3", 5, 8),
        ("building:part=bridge height=12", 5, 12),
        ("building=yes layer=1 building:levels=2", 5, 11),
        ("building=yes layer=1 level=2 building:levels=1", 6, 9),
        ("building=bridge building:min_level=2 building:levels=3", 6, 9),
        ("building=roof layer=1 height=6", 5.7, 6),
        ("building=yes wall=no height=6", 5.7, 6),
        ("building=apartments parking=underground height=9", 0, 9),
        ("building=garage proposed:building=office", 0, 3),
        ("abandoned:building=yes height=9", 0, 9),
        ("building=yes layer=-1 height=9", 0, 9),
    ],
)
def test_bottom_and_top(text, base, top):
    convert(ROAD, (SPAN, tags_of(text)))
    assert volume() == pytest.approx(80 * (top - base), rel=5e-3)
    assert triangles()[..., 2].max() == pytest.approx(top)


def test_a_layer_alone_raises_nothing_and_streets_are_counted():
    others = [([(5, 5), (5, 20)], tags_of(text)) for text in ("highway=proposed", "highway=footway level=1")]
    said = convert(ROAD, *others, (HOUSE[0], building(layer=1)))
    assert volume() == pytest.approx(6000, rel=2e-3)
    assert "put on the ground: 1" in said and "1 only planned, 1 on upper storeys" in said


PLOT = box(0, 0, 100, 40)


@pytest.mark.parametrize(
    ("parts", "expected", "words"),
    [
        ([(box(0, 0, 100, 36), part(10))], 4000 * 10, "lowered"),
        ([(box(1, 1, 99, 39), part(10)), (box(9, 9, 29, 29), part(100))], 4000 * 10 + 400 * 90, "lowered"),
        ([(box(0, 0, 80, 40), part(10))], 3200 * 10 + 800 * 100, "keep their own height"),
        ([(box(1, 1, 50, 39), part(10))], 2000 * 10 + 2000 * 100, "lowered"),
        ([(box(0, 0, 85, 40), part(100, min_height=6))], 4000 * 100, "closed beneath"),
        ([(box(0, 0, 30, 40), part(100, min_height=6))], 4000 * 100, "closed beneath"),
        ([(box(0, 0, 5, 40), part(100, min_height=60))], 4000 * 100, "closed beneath"),
        ([(PLOT, part(100, min_height=99, **{"building:part": "roof"}))], 4000 * 100, "closed beneath"),
        (
            [(box(40, 0, 70, 40), part(100, min_height=6)), ([(55, -9), (55, 49)], {"highway": "primary"})],
            4000 * 100 - 1200 * 6,
            "left open",
        ),
    ],
    ids=str.split("podium inset undrawn-tower half-inset upper-storeys wing high-up roof over-a-road"),
)
def test_what_parts_leave_undescribed(parts, expected, words):
    assert words in convert((PLOT, building(100)), *parts)
    assert volume() == pytest.approx(expected, rel=3e-3)
