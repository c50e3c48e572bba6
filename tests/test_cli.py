"""`propabs fit`, `predict` and `export`."""

import io
import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, cli_ok, cli_refusal, python, road, street

from propabs import ProPABS, SmoothProPABS, load_model

POSITIONS, BEAMS, POWER = street()
EXPORTABLE = ["propabs", "propabs_smooth"]


@pytest.fixture(autouse=True)
def folder(tmp_path):
    with chdir(tmp_path):
        frame = pd.DataFrame({"x": POSITIONS[:, 0], "y": POSITIONS[:, 1], "beam": BEAMS})
        frame.to_csv("drive, 1.csv", index=False)
        frame.assign(lat=48 + frame.y / 111e3, lon=11 + frame.x / 74e3).drop(columns=["x", "y"]).to_csv("gps.csv")
        yield


def test_fit_and_predict_equal_the_python_interface():
    told = cli_ok(
        "fit", "drive, 1.csv", "--model", "propabs", "--beams", "8x2", "model.alpha_factor=0.1", "-o", "m.npz"
    )
    assert "read 300 rows of 'x', 'y', 'beam'" in told.stdout
    printed = cli_ok("predict", "m.npz", "drive, 1.csv", "--top", 3).stdout
    assert printed.startswith("row,rank,beam,tx_beam,rx_beam,probability\n0,1,")
    table, model = pd.read_csv(io.StringIO(printed)), ProPABS(num_beams=(8, 2), alpha_factor=0.1, random_state=0)
    model.fit(POSITIONS, BEAMS)
    np.testing.assert_array_equal(table.beam, model.rank_beams(POSITIONS, 3).ravel())
    np.testing.assert_array_equal(table.beam, 2 * table.tx_beam + table.rx_beam)
    np.testing.assert_allclose(table.probability, model.predict_proba(POSITIONS)[table.row, table.beam], rtol=1e-7)
    cli_ok("predict", "m.npz", "drive, 1.csv", "--top", 3, "-o", "out.csv")
    assert Path("out.csv").read_text() == printed


def test_model_remembers_its_projection_and_rows_keep_their_numbers():
    cli_ok("fit", "gps.csv", "--model", "knn", "--beams", "8x2")
    Path("few.csv").write_text("Longitude;Latitude\n11,00003;48,00003\n;\n11;\n11,00105;48,00003\n")
    done = cli_ok("predict", "model.npz", "few.csv", "--top", 1)
    assert pd.read_csv(io.StringIO(done.stdout))[["row", "beam"]].values.tolist() == [[0, 0], [2, 15]]
    assert "no value in 'Latitude' (row 4)" in done.stderr
    assert "fitted on latitude and longitude" in cli_refusal("predict", "model.npz", "drive, 1.csv")


def test_refusals_lose_nothing():
    cli_ok("fit", "gps.csv", "--model", "prior", "--beams", "8x2")
    before = Path("model.npz").read_bytes()
    Path("cut.npz").write_bytes(before[:200])
    for arguments, message in (
        (["fit", "gps.csv"], "--beams 64x4"),
        (["fit", "gps.csv", "--beams", "many"], "--beams takes"),
        (["fit", "gps.csv", "--beams", "4x2"], "outside the codebook"),
        (["fit", "gps.csv", "--beams", "8x2", "--bs-position", "11,48"], "km from the users"),
        (["fit", "gone.csv"], "does not exist"),
        (["fit", "gps.csv", "-o", "gps.csv"], "would overwrite"),
        (["predict", "cut.npz", "gps.csv"], "truncated"),
        (["predict", "model.npz", "gps.csv", "--top", "17"], "from 1 to 16"),
        (["predict", "model.npz", "gps.csv", "-o", "model.npz"], "would overwrite"),
        (["export", "model.npz", "-o", "table.json"], "Only propabs"),
    ):
        assert message in cli_refusal(*arguments)
    assert Path("model.npz").read_bytes() == before


@pytest.mark.parametrize("selector", EXPORTABLE)
def test_lookup_table_gives_the_models_lists(selector):
    cli_ok("fit", "drive, 1.csv", "--beams", "8x2", "--model", selector)
    points = np.vstack([POSITIONS, [[-900, 3], [85, 900]]]) if selector == "propabs" else POSITIONS
    for name in ("table.json", "table.csv"):
        cli_ok("export", "model.npz", "-o", name, "--top", 2)
    table, rows = json.loads(Path("table.json").read_text()), pd.read_csv("table.csv", comment="#")
    cells = (
        np.searchsorted(table[key], axis, "right") for key, axis in zip(("x_edges", "y_edges"), points.T, strict=True)
    )
    found = np.array(table["beams"])[*cells]
    agreement = (found == load_model("model.npz").rank_beams(points, 2))[:, 0 if selector != "propabs" else slice(None)]
    assert agreement.mean() >= (1 if selector == "propabs" else 0.97)
    x, y = points[0]
    assert rows.query(f"x_min <= {x} < x_max and y_min <= {y} < y_max").values[:, 4:].tolist() == [found[0].tolist()]


def test_one_outlier_does_not_coarsen_the_table():
    with Path("drive, 1.csv").open("a") as file:
        file.write("40,9000,3\n")
    cli_ok("fit", "drive, 1.csv", "--beams", "8x2", "--model", "propabs_smooth")
    cli_ok("export", "model.npz", "-o", "table.json", "--top", 1)
    assert np.diff(json.loads(Path("table.json").read_text())["x_edges"]).max() < 0.5


def test_savedmodel_answers_inside_a_tf_function_and_tensors_are_arrays():
    for selector in EXPORTABLE:
        cli_ok("fit", "scene=munich", "--model", selector, "-o", f"{selector}.npz")
    for name, station in (("fan", (0, 0)), ("line", None)):
        model = SmoothProPABS(num_beams=(32, 2), bs_position=station, line_of_sight=False, random_state=0)
        model.fit(*road(60)).save(f"{name}.npz")
        assert load_model(f"{name}.npz")._learned.design.trend.reach
    SmoothProPABS(num_beams=(32, 2), bs_position=[(0, 0), (40, 5)], random_state=0).fit(*road(60)).save("masts.npz")
    for name in ("smooth-city", "smooth-road"):
        shutil.copy(
            FIXTURES / "v1" / f"model-{name}.npz" if "road" in name else FIXTURES / "v1-more/model-city.npz",
            f"{name}.npz",
        )
    code = f"""
import numpy as np, tensorflow as tf, propabs
from propabs._programs.exporting import export_file
from pathlib import Path
for name in {[*EXPORTABLE, "fan", "line", "masts", "smooth-city", "smooth-road"]}:
    points = np.random.default_rng(0).normal(0, 400 if "propabs" in name else 20, (500, 3)).astype("float32")
    export_file(Path(name + ".npz"), Path("saved"), "tensorflow", 5, None, None)
    model, loaded = propabs.load_model(name + ".npz"), tf.saved_model.load("saved")
    for tensor in (tf.constant(points), tf.constant(points[:, :2], tf.float64)):
        lists, proba = tf.function(lambda p: (loaded(p), loaded.predict_proba(p)))(tensor)
        np.testing.assert_allclose(proba, model.predict_proba(tensor), rtol=1e-4, atol=1e-8)
        np.testing.assert_array_equal(lists, model.rank_beams(tensor, 5))
"""
    python("-c", code)


def test_torch_tensors_are_arrays():
    import torch

    tensors = torch.tensor(POSITIONS, requires_grad=True), torch.tensor(BEAMS), torch.tensor(POWER)
    one, other = (ProPABS(num_beams=(8, 2), random_state=0).fit(*data) for data in (tensors, (POSITIONS, BEAMS)))
    np.testing.assert_array_equal(one.predict_proba(tensors[0]), other.predict_proba(POSITIONS))


def test_fit_takes_a_logs_options():
    rows, beams = np.nonzero(POWER > 0)
    log = pd.DataFrame({"x": POSITIONS[rows, 0], "y": POSITIONS[rows, 1], "n": rows, "beam": beams})
    log.assign(v=np.where(beams == 0, 7, POWER[rows, beams])).to_csv("long.csv")
    options = ["--form", "long", "--time", "n", "--power", "v", "--beams", "8x2", "--model", "knn"]
    for fillers in (["--fillers", "-140,7"], ["data.fillers=[-140,7]"], ["data.fillers=7"]):
        told = cli_ok("fit", "long.csv", *options, *fillers).stdout
        assert "long: 300 users" in told
        assert "not measured: 7 (300 times)" in told


def test_risk_is_calibrated_on_whole_drives():
    drives = np.arange(300) // 100
    frame = pd.DataFrame({"x": POSITIONS[:, 0], "y": POSITIONS[:, 1], "drive": drives})
    frame.join(pd.DataFrame(POWER).add_prefix("power_")).to_csv("drives.csv")
    fit = ["fit", "drives.csv", "--model", "knn", "--risk", 0.1]
    told = cli_ok(*fit).stdout
    assert "calibrated on 100:" in told
    assert "whole drives for the calibration: 1 of 3" in told
    told = cli_ok(*fit, "split.kind=random").stdout
    assert "calibrated on 75:" in told
    assert "one drive on both sides" in told
