"""Tables as people save them."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from propabs import PropabsError
from propabs.datasets import read_table

POWER = np.random.default_rng(0).integers(1, 999, (5, 12)) / 8
FRAME = pd.DataFrame(
    {"x": [1.5, -20.25, 1234.5, 7.0, 9.125], "y": [3.0, 4.5, -6.0, 80.0, 2.5], "group": ["é", "é", "b", "b", "c"]}
    | {"beam": POWER.argmax(axis=1)}
    | {f"power_{pair}": POWER[:, pair] for pair in range(12)}
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")


def binary(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands": FRAME.to_csv(index=False, sep=";", decimal=",").replace("1234,5", "1.234,5"),
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "case and spaces": CLEAN.upper().replace(",", " , "),
    "crlf and blank rows": CLEAN.replace("\n", "\r\n,,\r\n\r\n"),
    "title": "Drive test; x, y and beams\n\n" + CLEAN,
    "index": FRAME.to_csv(),
    "float labels": FRAME.astype({"beam": float}).to_csv(index=False),
    "sorted as text": FRAME[sorted(FRAME)].to_csv(index=False),
    "spellings": CLEAN.replace("x,y,group,beam", "X (m),Pos_Y [m],Drive ID,Best Beam"),
    "two labels": FRAME.assign(tx_beam=FRAME.beam // 3, rx_beam=FRAME.beam % 3).drop(columns="beam").to_csv(),
    "parquet": binary(FRAME.to_parquet),
    "xlsx": binary(lambda stream: FRAME.to_excel(stream, startrow=2)),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "drive.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "drive.csv", **{"num_beams": (4, 3)} | options)

    return read


@pytest.mark.parametrize("form", SAME)
def test_saved_another_way_gives_the_same_dataset(read, form):
    data = read(SAME[form])
    np.testing.assert_array_equal(data.positions, FRAME[["x", "y"]])
    np.testing.assert_array_equal(data.power, POWER)
    assert data.groups.tolist() == [0, 0, 1, 1, 2]
    assert data.hash == read(CLEAN).hash != read(CLEAN.replace("1.5", "1.6")).hash


def test_labels_and_powers(read):
    assert read("x,y,tx_beam,rx_beam\n0,0,4,2\n9,9,1,3\n", beam_base=1).beams.tolist() == [10, 2]
    in_db = "x,y,power_0,power_1\n0,0,-30,-10\n"
    np.testing.assert_allclose(read(in_db, num_beams=None, power_unit="dBm").power, [[1e-3, 0.1]])
    np.testing.assert_allclose(
        read(in_db.replace("_0,power_1", "_0 (dB),power_1 (dB)"), num_beams=None).power, [[1e-3, 0.1]]
    )
    data = read("x,y,beam,power_0,power_1\n0,0,0,1,2\n", num_beams=None)
    assert data.beams.tolist() == [1]
    assert "differs in 1 rows" in data.notes[-1]


def test_degrees_keep_geodesic_distances_also_in_one_cell(read):
    data = read("Latitude,lng,beam\n48.1,11.5,0\n48.101,11.503,1\n")
    azimuth, _, distance = Geod(ellps="WGS84").inv(11.5, 48.1, 11.503, 48.101)
    expected = distance * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    np.testing.assert_allclose(data.positions[1] - data.positions[0], expected, atol=1e-3)
    cell = read(
        'gps,best\n"[48.1, 11.5]",0\n"(48.101,11.503)",1\n', position="gps", position_unit="degrees", beam="best"
    )
    assert cell.hash == data.hash


def test_no_row_is_dropped_silently(read):
    data = read("lat,lon,beam\n48,11,1\n,11,2\n\n48,11,NA\n0,0,4\n48.1,11,5\n", drop_invalid=True)
    assert data.beams.tolist() == [1, 5]
    assert data.notes[1:] == (
        "dropped 1 row: no value in 'lat' (row 3)",
        "dropped 1 row: a GPS fix of 0,0 in 'lat' (row 6)",
        "dropped 1 row: no value in 'beam' (row 5)",
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,beam\n0,0,1\n9,9,12\n", "row 3, column 'beam'.*--beam-base 1"),
        ("x,y,beam\n0,0,0\n9,9,12\n", "row 3, column 'beam': 12 is outside the codebook"),
        ("x,y,beam\n0,0,1.5\n", "row 2, column 'beam': 1.5 is no whole"),
        ("x,y,beam\n11.5,48.1,0\n11.51,48.1,0\n11.5,48.11,0\n", "column 'x'.*degrees"),
        ("title\nlat,lon,beam\n48,11,0\n-111.9,33,0\n", "row 4, column 'lat': -111.9 is an impossible latitude"),
        ("lat,lon,beam\n48,11,0\n0,0,0\n", "row 3, column 'lat': 0,0"),
        (CLEAN.replace(f",{POWER[1, 5]},", ",-71,"), "row 3, column 'power_5'.*--power-unit db"),
        (CLEAN.replace("power_4", "other"), "no number 4"),
        ("x,y,beam\n1,two,0\n", "row 2, column 'y': 'two' is not a number"),
        ("x,y,beam\n1,2,5,0\n", "row 2: 4 cells under 3 headers"),
        ("x\ty\tbeam\n1,234\t5\t0\n", "row 2, column 'x': '1,234' can be read in two ways"),
        ("x,y,lat,lon,beam\n1,2,3,4,0\n", "both x, y and lat, lon"),
        ("x,X,y,beam\n1,2,3,0\n", "could both be x"),
        ("x (km),y (km),beam\n1,2,0\n", "convert it to metres"),
        ("a,b,beam\n1,2,0\n", "no position columns"),
        ("x,y\n1,2\n", "no labels"),
        ("x,y,tx_beam\n1,2,0\n", "no rx_beam"),
        ("x,y,beam\n", "no data rows"),
        ("", "empty"),
        (SAME["xlsx"][:900], "damaged"),
        (SAME["parquet"][:900], "damaged"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "binary",
)
def test_what_is_wrong_is_named(read, content, message):
    with pytest.raises(PropabsError, match=f"drive.csv.*{message}"):
        read(content)


def test_limits(read, monkeypatch):
    with pytest.raises(PropabsError, match="20,000,000 rows"):
        read(b"x,y,beam\n" + b"1\n" * 21_000_000)
    with pytest.raises(PropabsError, match="65,536 pairs"):
        read(CLEAN, num_beams=(4096, 64))
    monkeypatch.setattr("propabs._archive.MAX_UNPACKED_BYTES", 10**5)
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bomb:
        bomb.writestr("xl/sharedStrings.xml", b" " * 10**6)
    with pytest.raises(PropabsError, match="unpacks to"):
        read(stream.getvalue())


CELLS = st.sampled_from(
    ["0", "1", "3", "-2.5", "1,5", "1e999", "-inf", "nan", "", " ", '"', "x", "1e300", "[1, 2]", "٣"]
)
HEADERS = st.sampled_from(["x,y,beam", "lat,lon,z,tx_beam,rx_beam", "x;y;power_0;power_1;group", "p\tbeam"])


@given(HEADERS, st.lists(st.lists(CELLS, min_size=2, max_size=5), max_size=4), st.booleans())
def test_any_cells_give_a_sound_dataset_or_our_error(tmp_path, header, rows, drop_invalid):
    delimiter = next(mark for mark in ",;\t" if mark in header)
    (tmp_path / "t.csv").write_text("\n".join([header, *(delimiter.join(row) for row in rows)]), encoding="utf-8")
    try:
        options = {"position": "p" if "\t" in header else None, "drop_invalid": drop_invalid}
        data = read_table(tmp_path / "t.csv", num_beams=(2, 1), **options)
    except PropabsError:
        return
    assert np.isfinite(data.positions).all()
    assert set(data.beams) <= {0, 1}


@given(st.sampled_from(sorted(SAME)), st.floats(0, 1), st.binary(max_size=8), st.integers(0, 8))
def test_any_damage_gives_a_sound_dataset_or_our_error(tmp_path, form, where, inserted, removed):
    content = SAME[form] if isinstance(SAME[form], bytes) else SAME[form].encode()
    cut = int(where * len(content))
    (tmp_path / "t").write_bytes(content[:cut] + inserted + content[cut + removed :])
    try:
        data = read_table(tmp_path / "t", num_beams=(4, 3))
    except PropabsError:
        return
    assert np.isfinite(data.positions).all()
    assert data.power.min() >= 0
