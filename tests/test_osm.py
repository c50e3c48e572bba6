"""Maps to scenes, against closed forms, Sionna's own loader and libosmium's own areas."""

import bz2
import gzip
import math
from pathlib import Path

import numpy as np
import pytest
from support import cli_ok, cli_refusal

from propabs._errors import PropabsError
from propabs._programs import compose
from propabs.raytracing import Routes, Scene, get_traces, load_trace
from propabs.scenes import read_scene

osmium = pytest.importorskip("osmium")
shapely = pytest.importorskip("shapely")

LAT, LON = 60.0, 25.0
ORIGIN = f"--origin={LAT},{LON}"
QUICK = {"map_rays": 50_000, "num_rays": 2000, "max_depth": 1, "diffraction": False}


def degrees(x, y):
    """From WGS 84's two radii of curvature: within 3 mm up to 100 m from the origin."""
    squared, sine = 0.00669437999014, math.sin(math.radians(LAT))
    across = 6378137 / math.sqrt(1 - squared * sine**2)
    along = across * (1 - squared) / (1 - squared * sine**2)
    return LAT + math.degrees(y / along), LON + math.degrees(x / across / math.cos(math.radians(LAT)))


def box(x0, y0, x1, y1):
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]


def xml_of(*features, sign=1, nodes_last=False):
    """A feature is (points, tags), or ([(role, points), ...], tags). None is a node or a way that the file lacks."""
    nodes, ways, relations = {}, [], []

    def tagged(tags):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())

    def way(points, tags):
        if points is None:
            return 9999
        refs = (9999 if point is None else nodes.setdefault(point, sign * (len(nodes) + 1)) for point in points)
        body = "".join(f'<nd ref="{ref}"/>' for ref in refs)
        ways.append(f'<way id="{sign * (len(ways) + 1)}">{body}{tagged(tags)}</way>')
        return sign * len(ways)

    for shape, tags in features:
        if isinstance(shape[0][0], str):
            body = "".join(f'<member type="way" ref="{way(points, {})}" role="{role}"/>' for role, points in shape)
            tags = tagged(tags | {"type": "multipolygon"})
            relations.append(f'<relation id="{sign * (len(relations) + 1)}">{body}{tags}</relation>')
        else:
            way(shape, tags)
    points = ['<node id="{}" lat="{:.7f}" lon="{:.7f}"/>'.format(n, *degrees(*point)) for point, n in nodes.items()]
    elements = [*relations, *ways, *points] if nodes_last else [*points, *ways, *relations]
    return "\n".join(['<?xml version="1.0"?>', '<osm version="0.6">', *elements, "</osm>\n"])


def building(height=10, **tags):
    return {"building": "yes", "height": height} | tags


def part(height, **tags):
    return {"building:part": "yes", "height": height} | tags


HOUSE = (box(10, 10, 30, 40), building())
BLOCK = ([("outer", box(-60, 10, -20, 50)), ("inner", box(-50, 20, -30, 40))], building(20))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def convert(*features, flags=()):
    Path("map.osm").write_text(xml_of(*features))
    return cli_ok("scene", "map.osm", ORIGIN, "-o", "site", *flags).output


def triangles(folder="site"):
    return np.concatenate([each.world_triangles() for each in read_scene(Path(folder, "scene.xml"), (0, 0, 0)).shapes])


def volume(folder="site"):
    """By the divergence theorem, which also needs every face to look outwards. Faces at z = 0 add nothing."""
    return np.linalg.det(triangles(folder)).sum() / 6


@pytest.mark.parametrize(
    ("features", "expected"),
    [
        ([HOUSE], 6000),
        ([(HOUSE[0][::-1], building())], 6000),
        ([HOUSE, HOUSE], 6000),
        ([BLOCK], 1200 * 20),
        ([([*BLOCK[0], ("outer", box(-45, 25, -35, 35))], building())], 13000),
        (
            [
                (
                    [("outer", box(0, 0, 40, 40)), ("inner", box(10, 10, 20, 30)), ("inner", box(20, 10, 30, 30))],
                    building(),
                )
            ],
            12000,
        ),
        ([([("outer", [(0, 0), (20, 0), (20, 20)]), ("", [(0, 0), (0, 20), (20, 20)])], building())], 4000),
        ([([(0, 0), (30, 0), (30, 10), (10, 10), (10, 30), (0, 30), (0, 0)], building())], 5000),
        ([(HOUSE[0], building(50)), (box(10, 10, 30, 20), part(50)), (box(10, 20, 30, 40), part(5))], 12000),
        ([HOUSE, (box(15, 15, 25, 25), part(30))], 6000 + 100 * 20),
        ([HOUSE, (box(10, 20, 30, 25), part(10, min_height=4))], 6000 - 100 * 4),
        ([HOUSE, (box(15, 15, 25, 25), part(14, min_height=10))], 6000 + 100 * 4),
        ([(HOUSE[0], building(25)), (box(10, 10, 30, 20), {"building:part": "yes"})], 600 * 25),
        ([(HOUSE[0], building(5, building="roof"))], 600 * 0.3),
        ([(HOUSE[0], {"building": "yes", "building:levels": 4, "roof:levels": 1, "building:min_level": 2})], 600 * 9),
        ([HOUSE, (BLOCK[0], building(location="underground")), (box(0, 0, 5, 5), {"building": "no"})], 6000),
    ],
    ids=str.split(
        "box clockwise twice courtyard island touching halves concave parts tower gateway dome inherited canopy levels"
        " unseen"
    ),
)
def test_volume(features, expected):
    assert "0 mended, 0 broken" in convert(*features)
    assert volume() == pytest.approx(expected, rel=2e-3)


def test_heights_are_read_and_guesses_counted():
    spelt = {"12": 12, "12.5 m": 12.5, "12,5": 12.5, "9M": 9, " 8 metres": 8, "40 ft": 12.192, "7'4&quot;": 2.2352}
    spelt |= dict.fromkeys(["10-15", "12;15", "1,200", "-4", "nan", "0", "tall", "20 yd", "5000"], 7)
    features = [(box(10 * n, 0, 10 * n + 5, 5), building(text)) for n, text in enumerate(spelt)]
    features.append((box(-10, 0, -5, 5), building("high", **{"building:levels": "2.5"})))
    said = convert(*features, flags=["--default-height=7"])
    assert "7 stated, 1 from levels, 9 guessed" in said and "10 stated heights are no single length" in said
    corners = triangles().reshape(-1, 3)
    tops = [corners[np.abs(corners[:, 0] - 10 * n) < 0.1, 2].max() for n in range(-1, len(spelt))]
    assert tops == pytest.approx([7.5, *spelt.values()])


def test_broken_outlines_are_mended_or_counted():
    said = convert(
        ([(0, 0), (20, 20), (20, 0), (0, 20), (0, 0)], building()),  # two triangles of 100
        ([(30, 0), (40, 0), (40, 10), (30, 10), (30, 1)], building()),
        ([("outer", box(50, 0, 60, 10)), ("inner", None)], building()),
        ([(0, 30), (20, 30), (20, 50)], building()),
        ([(30, 30), (40, 30), None, (30, 40), (30, 30)], building()),
        ([(50, 30), (60, 30), (50, 30)], building()),
        (box(70, 0, 80, 10), building(5, min_height=8)),
    )
    assert "3 mended, 4 broken" in said
    assert volume() == pytest.approx(4000, rel=2e-3)


def test_radius_cuts_buildings_and_ground():
    said = convert((box(0, 0, 100, 100), building()), (box(-90, -90, -70, -70), building()), flags=["--radius=50"])
    assert "1 buildings" in said
    assert volume() == pytest.approx(math.pi * 50**2 / 4 * 10, rel=3e-3)
    assert np.hypot(*triangles().reshape(-1, 3)[:, :2].T).max() == pytest.approx(50, abs=0.01)
    assert "beyond the map" in convert(HOUSE, flags=["--radius=500"])


def test_every_form_of_a_map_gives_one_scene():
    convert(HOUSE, BLOCK)
    text = Path("map.osm").read_text()
    with osmium.SimpleWriter("map.osm.pbf") as writer:
        for element in osmium.FileProcessor("map.osm"):
            writer.add(element)
    forms = [Path("map.osm.pbf").read_bytes(), gzip.compress(text.encode()), bz2.compress(text.encode())]
    forms += [xml_of(HOUSE, BLOCK, sign=-1, nodes_last=True).encode(), text.encode("utf-16"), text.encode("utf-8-sig")]
    for content in forms:
        Path("download").write_bytes(content)
        cli_ok("scene", "download", ORIGIN, "-o", "other")
        np.testing.assert_array_equal(triangles("other"), triangles())
    for content in forms:
        Path("download").write_bytes(content[:-30])
        assert "cut short" in cli_refusal("scene", "download", ORIGIN, "-o", "cut")
    assert not Path("cut").exists()


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", [], "is empty"),
        ("<html>Too many requests</html>", [], "no OpenStreetMap file"),
        ('<osm version="0.6"/>', [], "no buildings"),
        (xml_of(HOUSE).replace("</osm>", "<remark> runtime error: timed out</remark></osm>"), [], "gave up"),
        (xml_of(HOUSE).replace('lat="', 'lat="x'), [], "damaged"),
        (xml_of(HOUSE), ["--origin=25,60"], "latitude first"),
        (xml_of(HOUSE), ["--origin=60"], "decimal degrees"),
        (xml_of(HOUSE), ["--origin=nan,25"], "decimal degrees"),
        (xml_of(HOUSE), [ORIGIN, "--radius=0.5"], "in metres"),
        (xml_of(HOUSE), [ORIGIN, "--radius=5"], "no usable building"),
        (xml_of(HOUSE, (box(4000, 0, 4010, 10), building())), [ORIGIN], "Cut it with --radius"),
    ],
    ids=range(11),
)
def test_refusals(content, flags, message):
    Path("map.osm").write_text(content)
    assert message in cli_refusal("scene", "map.osm", *flags)


def test_a_huge_map_and_a_foreign_scene_are_left_alone():
    with Path("huge.osm").open("wb") as stream:
        stream.write(b"<osm>")
        stream.truncate(501_000_000)
    assert "limit for its format is 500 MB" in cli_refusal("scene", "huge.osm")
    Path("scene.xml").write_text("<scene/>")
    assert "did not come from a map" in cli_refusal("scene", "huge.osm", "-o", ".")


def test_plain_sionna_loads_it_and_finds_the_mirror_paths():
    from sionna import rt

    kinds = ("glass", "wood", "steel", "brick")
    huts = [
        (box(10 * n + 50, -90, 10 * n + 55, -85), building(**{"building:material": k})) for n, k in enumerate(kinds)
    ]
    convert(HOUSE, *huts)
    scene = rt.load_scene("site/scene.xml")
    for scene.frequency in (100e9, 60e9, 28e9):
        assert set(scene.radio_materials) == {"concrete", "glass", "wood", "metal"}
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("tx", position=[0, 15, 6]))
    scene.add(rt.Receiver("rx", position=[0, 35, 2]))
    paths = rt.PathSolver()(scene, max_depth=1, samples_per_src=2000, refraction=False)
    lengths = np.sort(paths.tau.numpy().ravel()) * 299792458
    assert lengths == pytest.approx([math.hypot(20, 4), math.hypot(20, 8), math.hypot(20, 4, 20)], abs=0.02)


def test_masts_in_degrees():
    convert(HOUSE)
    first, second = ("[{},{},{}]".format(*degrees(x, y), z) for x, y, z in ((20, 30, 15), (-5, 8, 6)))
    given = ["scene=map", "scene.source=site", f"scene.bs_position={first}"]
    config = compose([*given, f"scene.other_masts=[{second}]"])
    np.testing.assert_allclose(
        [config.scene.bs_position, *config.scene.other_masts], [(20, 30, 15), (-5, 8, 6)], atol=0.005
    )
    assert Scene(**config.resolved()["scene"]) == config.scene
    assert "scene.mast_unit" not in config.params() | compose([]).params()
    with pytest.raises(PropabsError, match="far from the scene"):
        compose([*given, "scene.bs_position=[25,60,15]"])
    with pytest.raises(PropabsError, match="states no origin"):
        Scene(mast_unit="degrees")


def write_log(points):
    Path("gps.csv").write_text("lat,lon\n" + "".join("{:.9f},{:.9f}\n".format(*degrees(*point)) for point in points))


def test_preview_shows_heights_masts_and_a_log(monkeypatch):
    convert(HOUSE, BLOCK)
    assert "Mast" not in cli_ok("preview", "site").output
    assert Path("preview.png").read_bytes().startswith(b"\x89PNG")
    assert "needs a mast" in cli_refusal("preview", "site", "--coverage")
    figures = []
    monkeypatch.setattr("propabs._programs.previewing.save_picture", lambda figure, _: figures.append(figure))
    write_log([(5, 7), (-40, 60), (900, 0)])
    masts = ["scene.mast_unit=metres", "scene.bs_position=[20,20,14]", "scene.other_masts=[[-55,30,8],[-40,30,8]]"]
    said = cli_ok("preview", "site/scene.xml", *masts, "--log", "gps.csv").output
    for words in ("4.0 m above a roof", "under a roof, which is at z = 20.0", "8.0 m above the ground", "2 of the 3"):
        assert words in said
    panel = figures[0].axes[0]
    roofs, (left, right, _, _) = panel.images[-1].get_array(), panel.images[-1].get_extent()
    assert roofs.sum() * ((right - left) / roofs.shape[1]) ** 2 == pytest.approx(6000 + 24000, rel=0.02)
    track = next(line for line in panel.lines if line.get_marker() == ".")
    np.testing.assert_allclose(track.get_xydata()[:2], [(5, 7), (-40, 60)], atol=0.005)
    assert any("OpenStreetMap" in text.get_text() for text in panel.texts)
    Path("metres.csv").write_text("x,y\n5,7\n-40,60\n")
    assert "2 of the 2" in cli_ok("preview", "site", "--log", "metres.csv").output
    assert "states no origin" in cli_refusal("preview", "scene=canyon", "--log", "gps.csv")


def test_routes_follow_the_streets_and_a_gps_log_meets_the_trace():
    from propabs import load_model, plots
    from propabs.datasets import simulate

    convert(
        HOUSE,
        ([(-40, 0), (0, 0), (40, 0)], {"highway": "residential"}),
        ([(0, -40), (0, 0), (0, 40)], {"highway": "footway"}),
        ([(-40, -20), (40, -20)], {"highway": "primary", "tunnel": "yes"}),
        ([(12, 12), (28, 38)], {"highway": "service"}),  # through the house
    )
    scene = Scene("site", (-5, -5, 25), **QUICK)
    (drives,), (walks,) = (get_traces(scene, Routes(8, 3, speed, 10 / speed)) for speed in (8, 1.4))
    assert np.abs(drives.positions[:, 1]).max() < 0.02
    assert np.abs(walks.positions[:, :2]).min(axis=1).max() < 1 and np.abs(walks.positions[:, 1]).max() > 10
    with pytest.raises(PropabsError, match="network of streets"):
        get_traces(scene, Routes(1, 3, 8, 10))

    walks.save("walks.npz")
    stored = load_trace("walks.npz")
    assert any("OpenStreetMap" in text.get_text() for text in plots.coverage(simulate(stored)).texts)
    cli_ok("fit", "walks.npz", "--model", "knn", "model.num_neighbors=1")
    write_log(stored.positions[:, :2])
    cli_ok("predict", "model.npz", "gps.csv", "--top", "1", "-o", "lists.csv")
    listed = np.loadtxt("lists.csv", delimiter=",", skiprows=1, usecols=2)
    np.testing.assert_array_equal(listed, load_model("model.npz").predict(stored.positions))
    assert len(set(listed)) > 5


def test_helsinki_has_the_areas_that_libosmium_assembles(outside_data):
    from propabs._geo import Projection
    from propabs.scenes._osm.outlines import outline
    from propabs.scenes._osm.reading import read_map

    path, projection = outside_data / "osm" / "Helsinki.osm.pbf", Projection(60.17, 24.945)
    if not path.exists():
        pytest.skip(f"{path} is absent")
    found, factory, theirs = read_map(path), osmium.geom.WKBFactory(), []
    xy = np.vstack([projection.to_metres(*found.degrees[:-1].T), [np.nan] * 2])
    built = [each for each in found.buildings if each.tags.keys() & {"building", "building:part"}]
    ours = [outline([xy[line] for line in each.lines], each.inner)[0] for each in built]
    for area in (
        osmium.FileProcessor(path).with_areas().with_filter(osmium.filter.KeyFilter("building", "building:part"))
    ):
        # Two outer ways repeat their relations' tags, and as areas of their own would fill the courtyards.
        if area.is_area() and area.num_rings()[0] and area.orig_id() not in (122595213, 675858716):
            shape = shapely.from_wkb(factory.create_multipolygon(area))
            theirs.append(shapely.transform(shape, lambda points: projection.to_metres(points[:, 1], points[:, 0])))
    assert len(theirs) > 500
    assert shapely.union_all(ours).symmetric_difference(shapely.union_all(theirs)).area < 1
    cli_ok("scene", str(path), "--origin=60.17,24.945", "-o", "site")
    assert 3 < volume() / shapely.union_all(theirs).area < 30
    (university,) = (each for each in built if each.tags.get("name") == "Helsingin yliopiston päärakennus")
    plan, faces = outline([xy[line] for line in university.lines], university.inner)[0], triangles()
    undersides = faces[np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])[:, 2] < -1e-3]
    roofs = faces[np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])[:, 2] > 1e-3]
    above, below = (
        shapely.area(shapely.intersection(shapely.polygons(each[each[:, 0, 2] > 1.5, :, :2]), plan)).sum()
        for each in (roofs, undersides)
    )
    assert (above - below) / plan.area > 0.95  # the share that is solid at a user's height
