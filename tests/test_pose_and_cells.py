"""Logs with a pose, cells and times, from the file to the served model."""

import io
import json
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow.pyfunc.scoring_server import invocations
from support import cli_ok, cli_refusal, replay

from propabs import ExtraTrees, PropabsError, SmoothProPABS, load_model
from propabs._pose import rotations
from propabs.datasets import DataSpec, read_table
from propabs.datasets._readers.tables.released import FIRST_OPTIONS, read_table_v1
from propabs.evaluation import Stream, run_experiment
from propabs.tracking import log_model

RNG = np.random.default_rng(0)
COUNT, CELLS = 40, ("9", "10", "205")  # as text, they would sort in another order
PLACES = pd.DataFrame({"time": np.arange(COUNT) / 2, "x": 7.0 * np.arange(COUNT), "y": RNG.uniform(20, 60, COUNT)})
HEADING = RNG.integers(0, 360, COUNT).astype(float)
YAW = (90 - HEADING + 180) % 360 - 180
POWER = RNG.uniform(1, 2, (COUNT, 3, 4))  # by cell and beam
BEST = POWER.reshape(COUNT, -1).argmax(axis=1)
PLAIN = PLACES.assign(beam=BEST % 4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(frame, **options):
    frame.to_csv("log.csv", index=False)
    return read_table("log.csv", **{"num_beams": (4, 1)} | options)


def log_of(form):
    """The same sweeps of three cells in each form."""
    rows = []
    for sample, place in enumerate(PLACES.assign(Heading=HEADING).to_dict("records")):
        power = POWER[sample]
        if form == "serving":
            rows.append(place | {"Serving PCI": CELLS[BEST[sample] // 4], "beam": BEST[sample] % 4})
        elif form == "ranked over cells":
            rows.append(place.copy())
            for n, pair in enumerate(np.argsort(-power.ravel())):
                rows[-1] |= {f"pci_{n}": CELLS[pair // 4], f"beam_{n}": pair % 4, f"power_{n}": power.flat[pair]}
        for cell in (2, 0, 1):
            row, order = place | {"PCI": CELLS[cell]}, np.argsort(-power[cell])
            if form == "long":
                rows += [row | {"beam": beam, "power": power[cell, beam]} for beam in range(4)]
            elif form == "wide":
                rows.append(row | {f"power_{beam}": power[cell, beam] for beam in range(4)})
            elif form == "ranked":
                rows.append(row | {f"beam_{n}": beam for n, beam in enumerate(order)})
                rows[-1] |= {f"power_{n}": power[cell, beam] for n, beam in enumerate(order)}
    return pd.DataFrame(rows)


@pytest.mark.parametrize("form", ["wide", "long", "ranked", "ranked over cells", "serving"])
def test_every_form_gives_the_same_cells_poses_and_times(form):
    data = read(log_of(form))
    assert (data.cells, data.num_beams) == (CELLS, (12, 1))
    np.testing.assert_array_equal(data.beams, BEST)
    np.testing.assert_array_equal(data.orientation_deg, np.column_stack([YAW, 0 * YAW, 0 * YAW]))
    np.testing.assert_array_equal(data.times, PLACES.time)
    if form != "serving":
        np.testing.assert_array_equal(data.power, POWER.reshape(COUNT, -1))
    chosen = read(log_of(form), cells=[205, 9], bs_position=[[0, 0], [90, 40]])
    assert (chosen.cells, chosen.bs_position) == (("205", "9"), ((0, 0), (90, 40)))
    if form != "serving":
        np.testing.assert_array_equal(chosen.power, POWER[:, [2, 0]].reshape(COUNT, -1))


def test_cells_that_are_logged_moments_apart_are_one_sweep():
    log = log_of("wide")
    np.testing.assert_array_equal(read(log.assign(time=log.time + log.index % 3 / 100)).beams, BEST)


def test_a_compass_counts_clockwise_from_north():
    pose = read(PLAIN[:4].assign(compass=[0, 90, 180, 270])).orientation_deg
    np.testing.assert_allclose(rotations(pose)[:, :2, 0], [[0, 1], [1, 0], [0, -1], [-1, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"UE Yaw (°)": YAW}, {}),
        ({"yaw_rad": np.radians(YAW)}, {}),
        ({"Heading [rad]": np.radians(HEADING)}, {}),
        ({"yaw": np.radians(YAW)}, {"angle_unit": "radians"}),
        ({"heading": HEADING, "yaw": YAW}, {}),
        ({"heading": HEADING, "yaw": HEADING}, {"heading": "heading"}),
        ({"course": HEADING}, {"heading": "course"}),
        ({"yaw": -YAW}, {"yaw": "-yaw"}),
    ],
)
def test_spellings_and_units_of_a_pose(columns, options):
    np.testing.assert_allclose(read(PLAIN.assign(**columns), **options).orientation_deg[:, 0], YAW, atol=1e-9)


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"yaw": np.radians(YAW)}, "may be radians"),
        ({"heading": HEADING, "yaw": HEADING}, "disagree"),
        ({"GPS course": HEADING}, "--heading 'GPS course'"),
        ({"heading": "NE"}, "'NE' is not a number"),
        ({"heading": 100 * HEADING}, "more than a full turn"),
        ({"pitch": YAW / 3}, "no heading or yaw"),
        ({"heading": np.nan}, "holds no value"),
        ({"heading": 0}, "never changes"),
        ({"PCI": 7}, ""),
    ],
)
def test_a_doubtful_column_is_left_out_aloud_and_the_hash_stays(columns, told):
    data = read(PLAIN.assign(**columns))
    assert data.orientation_deg is None and told in data.describe()
    assert data.hash == read_table_v1("log.csv", num_beams=(4, 1)).hash


def test_a_named_column_must_be_right():
    with pytest.raises(PropabsError, match="may be radians"):
        read(PLAIN.assign(psi=np.radians(YAW)), yaw="psi")
    with pytest.raises(PropabsError, match="never names the cell 11"):
        read(log_of("wide"), cells="9,11")
    with pytest.raises(PropabsError, match="2 positions for the cells 9, 10, 205"):
        read(log_of("wide"), bs_position=[[0, 0], [1, 1]])


def test_a_row_without_a_pose_stays():
    heading = np.concatenate([[np.nan, -999, -1], HEADING[3:]])
    data = read(PLAIN.assign(heading=heading, pitch=20 + YAW / 9), pitch="-pitch")
    assert np.isnan(data.orientation_deg[:3]).all() and "not known in 3 rows" in data.describe()
    np.testing.assert_allclose(data.orientation_deg[3:, :2], np.column_stack([YAW, -20 - YAW / 9])[3:])
    assert "count the pitch upwards" in read(PLAIN.assign(heading=heading, pitch=YAW / 9)).describe()


def test_masts_in_degrees_and_sectors_of_one_mast():
    log = log_of("wide")
    log = log.assign(lat=48 + log.y / 111_200, lon=11 + log.x / 74_600).drop(columns=["x", "y"])
    data = read(log, bs_position=[[48, 11], [48.001, 11], [48, 11.001]])
    np.testing.assert_allclose(
        np.subtract(data.bs_position[1:], data.bs_position[0]), [[0, 111.2], [74.6, 0]], atol=0.1
    )
    sectors = read(log, bs_position=[48, 11])
    assert sectors.bs_position == data.bs_position[:1] * 3 and "sectors of one mast" in sectors.describe()


@pytest.mark.parametrize("kind", ["iso", "clock", "epoch ms", "named ms", "words", "days"])
def test_times(kind):
    stamps = pd.Timestamp("2024-02-01 23:59:55") + pd.to_timedelta(PLACES.time, "s")
    column = {
        "iso": {"time": stamps.dt.strftime("%Y-%m-%dT%H:%M:%S.%f+01:00")},
        "clock": {"date": stamps.dt.strftime("%d/%m/%Y"), "time": stamps.dt.strftime("%H:%M:%S.%f")},
        "epoch ms": {"time": 1_700_000_000_000 + 1000 * PLACES.time},
        "named ms": {"time_ms": 1000 * PLACES.time},
        "days": {"time": 45_000 + PLACES.time / 86_400},
        "words": {"time": "noon"},
    }[kind]
    data = read(PLAIN.drop(columns="time").assign(**column))
    assert data.hash == read(PLAIN.drop(columns="time")).hash
    if kind in ("words", "days"):
        assert data.times is None and "no times are kept" in data.describe()
    else:
        np.testing.assert_allclose(data.times, PLACES.time, atol=1e-5)


def test_arrays_give_what_the_table_gives():
    log, pose = log_of("serving"), np.column_stack([YAW, 0 * YAW, 0 * YAW])
    arrays = {"pos": log[["x", "y"]].to_numpy(), "beam": log.beam, "pci": log["Serving PCI"].astype(int)}
    for angles in ({"heading": HEADING}, {"orientation_deg": pose}, {"orientation": pose.T}):
        np.savez("log.npz", **arrays, **angles, time_ms=1000 * log.time)
        data = read_table("log.npz", num_beams=(4, 1))
        assert data.hash == read(log).hash
        np.testing.assert_allclose(data.times, log.time)
    np.savez("log.npz", **arrays, psi_rad=np.radians(-YAW))
    np.testing.assert_allclose(read_table("log.npz", num_beams=(4, 1), yaw="-psi_rad").orientation_deg, pose, atol=1e-9)


def test_an_older_run_finds_its_data_and_keeps_its_settings():
    log_of("serving").to_csv("log.csv", index=False)
    settings = DataSpec(data={"source": "table", "path": "log.csv", "num_beams": [4, 1]}).data_settings()
    assert set(settings["data"]) == {"source", "path", *FIRST_OPTIONS}
    logged = {"version": 1, "dataset_hash": read_table_v1("log.csv", num_beams=(4, 1)).hash, "settings": settings}
    with pytest.warns(match="without its pose"):
        data = mlflow.data.get_source(mlflow.entities.Dataset("log", "digest", "propabs", json.dumps(logged))).load()
    assert data.hash == logged["dataset_hash"]


def turning_log(count=240):
    """Beam 1 of cell A serves the west, and beam 0 of B the east. Receive beam 0 is for a handset that faces east."""
    rng = np.random.default_rng(1)
    x, heading = rng.uniform(-50, 50, count), rng.choice([90, 270], count) + rng.uniform(-20, 20, count)
    log = pd.DataFrame({"time": range(count), "x": x, "y": rng.uniform(0, 9, count), "heading": heading})
    power = 0.01 + np.eye(8)[2 + 2 * (x >= 0) + (heading > 180)]
    parts = [
        log.assign(cell=cell).join(pd.DataFrame(part).add_prefix("power_"))
        for cell, part in zip("AB", np.hsplit(power, 2), strict=True)
    ]
    pd.concat(parts).to_csv("log.csv", index=False)
    return read_table("log.csv", num_beams=(2, 2))


USERS = pd.DataFrame({"x": [-30.0, -30, 30, 30], "y": 4.0, "heading": [90.0, 270, 90, 270]})


class Compass:
    """A user's own estimator, which knows the rule of `turning_log`."""

    def fit(self, positions, beams, orientation_deg):
        return self

    partial_fit = fit

    def get_params(self, deep=True):
        return {}

    def rank_beams(self, positions, k, orientation_deg):
        best = 2 + 2 * (positions[:, 0] >= 0) + (np.abs(orientation_deg[:, 0]) > 90)
        return (best[:, None] + np.arange(k)) % 8


def test_fit_and_predict_answer_with_cell_and_beam():
    turning_log()
    cli_ok("fit", "log.csv", "--beams", "2x2", "--model", "trees", "--bs-position=-60,0;60,0", "--risk", 0.1)
    assert load_model("model.npz").cells_ == ("A", "B")
    USERS.to_csv("users.csv", index=False)
    for length in (["--top", 1], ["--guaranteed"]):
        lists = pd.read_csv(io.StringIO(cli_ok("predict", "model.npz", "users.csv", *length).stdout))
        first = lists[lists["rank"] == 1][["cell", "cell_beam", "rx_beam"]].values.tolist()
        assert first == [["A", 1, 0], ["A", 1, 1], ["B", 0, 0], ["B", 0, 1]]
    USERS[["x", "y"]].to_csv("users.csv", index=False)
    assert "gets none" in cli_ok("predict", "model.npz", "users.csv").stderr


def test_a_frame_gives_a_model_its_pose():
    data = turning_log()
    model = ExtraTrees(num_beams=data.num_beams, random_state=0).fit(data.to_frame(), data.beams)
    assert model.predict(USERS).tolist() == [2, 3, 4, 5]
    assert model.predict(USERS[["y", "x"]].assign(yaw=90 - USERS.heading)).tolist() == [2, 3, 4, 5]
    with pytest.raises(PropabsError, match="disagree"):
        model.predict(USERS.assign(yaw=USERS.heading))


@pytest.mark.parametrize("own", [False, True])
def test_a_served_model_takes_the_pose_and_names_the_cell(workdir, own):
    data = turning_log()
    model = Compass() if own else ExtraTrees(num_beams=data.num_beams, random_state=0)
    assert "pose" in run_experiment(model, data).inputs
    with mlflow.start_run():
        uri = log_model(model, dataset=data).model_uri
        scores = mlflow.models.evaluate(uri, data.to_frame(), targets="beam", model_type="beam_selector").metrics
    assert scores["top_k_accuracy_at_1"] > 0.95
    served = mlflow.pyfunc.load_model(uri)
    answer = served.predict(USERS, params={"k": 1})
    assert answer.cell.sum() == ["A", "A", "B", "B"] and answer.cell_beam.sum() == [1, 1, 0, 0]
    assert len(served.predict(USERS[["x", "y"]])) == 4
    request = json.dumps({"dataframe_records": [{"x": 30, "y": 4, "yaw": 180}], "params": {"k": 1}})
    reply = invocations(request, "application/json", served, served.metadata.get_input_schema()).response
    assert json.loads(reply)["predictions"] == [{"beam": [5], "cell": ["B"], "cell_beam": [0], "rx_beam": [1]}]


def test_a_stream_passes_the_pose_on():
    result = replay(Compass(), turning_log(), Stream(probes=1, warm_start=40))
    assert result.scalars["final_accuracy"] == result.scalars["frozen_final_accuracy"] == 1


def test_exports_say_what_they_cannot_hold():
    turning_log()
    cli_ok("fit", "log.csv", "--beams", "2x2", "--model", "propabs_smooth", "--bs-position=-60,0;60,0")
    for form in ("table", "tensorflow"):
        assert "--pose none" in cli_refusal("export", "model.npz", "--format", form, "-o", "out")
    cli_ok(
        "fit", "log.csv", "--beams", "2x2", "--model", "propabs_smooth", "--bs-position=-60,0;60,0", "--pose", "none"
    )
    cli_ok("export", "model.npz", "--bin-size", 10, "-o", "table.json")
    assert json.loads(Path("table.json").read_text())["cells"] == ["A", "B"]


def test_another_handset():
    rng = np.random.default_rng(2)
    yaw, azimuth = rng.choice([0, 180], 200) + rng.uniform(-30, 30, 200), np.radians(np.arange(-180, 180, 10))
    pattern = np.exp(3 * np.cos(azimuth) * np.array([1, -1])[:, None, None]) * np.ones((19, 1))  # forwards, backwards
    power = np.exp(3 * np.cos(np.radians(yaw))[:, None] * [1, -1])  # all waves come from the east
    log = pd.DataFrame({"x": rng.uniform(-50, 0, 200), "y": rng.uniform(-5, 5, 200), "yaw": yaw})
    log.assign(power_0=power[:, 0], power_1=power[:, 1]).to_csv("log.csv", index=False)
    np.save("own.npy", pattern)
    np.savez("other.npz", rx_pattern=pattern[::-1])
    Path("users.csv").write_text("x,y,yaw\n-20,0,0\n-20,0,180\n")
    assert "shape (1, n_theta" in cli_refusal("fit", "log.csv", "--rx-pattern", "own.npy")
    cli_ok("fit", "log.csv", "--beams", "1x2", "--model", "propabs_smooth", "--rx-pattern", "own.npy")
    assert isinstance(load_model("model.npz"), SmoothProPABS)
    for options, best in (([], [0, 1]), (["--rx-pattern", "other.npz"], [1, 0])):
        printed = cli_ok("predict", "model.npz", "users.csv", "--top", 1, *options).stdout
        assert pd.read_csv(io.StringIO(printed)).rx_beam.tolist() == best
