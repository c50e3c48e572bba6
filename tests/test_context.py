"""A user's own inputs, from a file to every place where a selector answers."""

import io

import mlflow
import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, cli_ok, cli_refusal, runs, street

from propabs import BeamTracker, PropabsError, SoftNeighbors, load_model, run
from propabs._programs import compose
from propabs.datasets import read_raymobtime, read_table
from propabs.evaluation import Protocol, Split, Stream, run_experiment
from propabs.studies import StudyDesign, load_sweep
from propabs.tracking import log_model

pytestmark = pytest.mark.usefixtures("workdir")


def log(count=400):
    """On a truck the best pair lies 8 further on. The speed tells nothing."""
    (positions, _, power), rng = street(count), np.random.default_rng(1)
    is_truck = rng.random(count) < 0.5
    power[is_truck] = np.roll(power[is_truck], 8, axis=1)
    frame = pd.DataFrame(positions, columns=["x", "y"]).assign(drive=np.arange(count) // 20)
    frame = frame.assign(speed=rng.uniform(0, 30, count).round(1), vehicle=np.where(is_truck, "truck", "car"))
    return frame.join(pd.DataFrame(power).add_prefix("power_"))


def read(frame, context=("speed", "vehicle"), **options):
    frame.to_csv("log.csv", index=False, **options)
    return read_table("log.csv", num_beams=(8, 2), context=context)


class Own:
    """Checks that each row comes with its own speed."""

    def __init__(self):
        self.speeds, self.calls = dict(log()[["x", "speed"]].round(9).to_numpy()), 0

    def fit(self, positions, beams, context=None):
        self.rank_beams(positions, 1, context)
        return self

    partial_fit = fit

    def rank_beams(self, positions, k, context=None):
        assert context[:, 0].tolist() == [self.speeds[x] for x in positions[:, 0].round(9)]
        self.calls += 1
        return (context[:, 2:].astype(int) * 8 + np.arange(k)) % 16


def test_numbers_and_words_are_read_from_tables_and_arrays_alike():
    frame, data = log(), read(log())
    np.testing.assert_array_equal(
        data.context, np.column_stack([frame.speed, frame.vehicle == "car", frame.vehicle == "truck"])
    )
    assert "not used" not in data.describe() and data.hash != read(frame, None).hash
    assert read(frame, "speed, vehicle", sep=";", decimal=",").hash == data.hash
    pd.testing.assert_frame_equal(data.to_frame()[["speed", "vehicle"]], frame[["speed", "vehicle"]], check_dtype=False)
    arrays = {
        "positions": data.positions,
        "power": data.power,
        "speed": frame.speed,
        "vehicle": frame.vehicle.to_numpy(str),
    }
    np.savez("log.npz", **arrays, wide=data.context)
    for names in (["speed", "vehicle"], ["wide"], ["wide_0", "wide_1", "wide_2"]):
        np.testing.assert_array_equal(read_table("log.npz", num_beams=(8, 2), context=names).context, data.context)


def test_an_empty_cell_is_unknown_and_a_dropped_row_takes_its_context_along():
    frame = log(40).astype({"speed": object})
    frame.loc[0, "x"], frame.loc[1, "speed"], frame.loc[2, "vehicle"], frame.loc[3, "vehicle"] = (
        None,
        "n/a",
        None,
        "none",
    )
    data = read(frame)
    assert data.context_columns[1].categories == ("car", "none", "truck")
    assert np.isnan(data.context[:3]).tolist() == [[1, 0, 0, 0], [0, 1, 1, 1], [0, 0, 0, 0]]
    assert data.context[1:, 0].tolist() == frame.speed[2:].tolist()


@pytest.mark.parametrize(
    ("change", "context", "words"),
    [
        ({}, ["sped"], "no column 'sped'"),
        ({}, ["power_3"], "part of the answer"),
        ({}, ["speed", "Speed"], "twice"),
        ({"speed": ["fast", *range(39)]}, ["speed"], "row 2, column 'speed'"),
        ({"speed": ["inf", *range(39)]}, ["speed"], "no finite number"),
        ({"speed": np.resize(["3 km/h", "5 km/h"], 40)}, ["speed"], "plain numbers"),
        ({"speed": [f"user{n}" for n in range(40)]}, ["speed"], "40 different texts"),
        ({"speed": None}, ["speed"], "is empty"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(change, context, words):
    with pytest.raises(PropabsError, match=words):
        read(log(40).assign(**change), context)


@pytest.mark.parametrize(
    "options",
    [*({"protocol": kind} for kind in ("list", "search", "set_b", "track")), {"stream": Stream(users=60)}],
    ids=str,
)
def test_an_estimator_with_that_argument_gets_it(options):
    model = Own()
    assert "context" in run_experiment(model, read(log()), split=Split("group"), max_beams=4, **options).inputs
    assert model.calls > 1


def test_it_is_said_when_a_context_is_missing_or_unused():
    class Lax:
        def fit(self, positions, beams, context=None):
            pass

        def rank_beams(self, positions, k):
            return np.tile(np.arange(k), (len(positions), 1))

    assert "got none" in run_experiment(Lax(), read(log(), None), split=Split("group")).notes[0]
    Lax.fit = lambda self, positions, beams, context: None
    with pytest.raises(PropabsError, match="needs a context"):
        run_experiment(Lax(), read(log(), None))
    result = run_experiment(compose(["model=knn"]).model.build(data := read(log())), data, split=Split("group"))
    assert result.notes == ("NearestNeighbors does not use the context.",) and "context" not in result.inputs


@pytest.mark.parametrize(
    ("overrides", "kind"),
    [
        *((f"model={name}", "list") for name in ("knn_soft", "trees", "boosting")),
        ("model=mlp model.width=32 model.patience=50", "list"),
        ("model=knn_matched", "search"),
        ("model=gaussian", "track"),
        ("model=kalman", "track"),
    ],
)
def test_the_strong_rivals_use_it(overrides, kind):
    protocol = Protocol() if kind == "list" else Protocol(kind, probes=1)
    shuffled = log().assign(drive=np.arange(400) // (2 if "kalman" in overrides else 20))
    without, given = (
        run_experiment(compose(overrides.split()).model.build(data), data, split=Split("group"), protocol=protocol)
        for data in (read(shuffled, None), read(shuffled))
    )
    assert "context" in given.inputs
    assert given.scalars["gap_db_at_1"] < without.scalars["gap_db_at_1"] / 2


def test_neighbours_give_no_weight_to_a_column_that_tells_nothing():
    data = read(log())
    model = SoftNeighbors(num_beams=(8, 2)).fit(data.positions, data.beams, data.power, context=data.context)
    faster = data.context + np.array([99, 0, 0])
    np.testing.assert_array_equal(*(model.predict(data.positions, context=each) for each in (data.context, faster)))
    assert model.predict(data.positions[:1], context=np.full((1, 3), np.nan)).shape == (1,)
    for call in (lambda: model.predict(data.positions), lambda: BeamTracker(model).suggest([1, 2], 1)):
        with pytest.raises(PropabsError, match="fitted with the context"):
            call()
    with pytest.raises(PropabsError, match=r"shape \(400, 3\)"):
        model.predict(data.positions, context=data.context[:, :2])


def test_a_study_and_a_run_take_it_from_the_config(workdir):
    read(log())
    data = ["data=table", "data.path=log.csv", "data.num_beams=8x2", "data.context=[speed,vehicle]"]
    space, overrides = load_sweep(["sweep=knn_soft"], None)
    config = compose([*overrides, *data])
    assert StudyDesign(space, config, config.load()).evaluate(config, 0).scalars["top_k_accuracy_at_1"] > 0.8
    run.main(["model=knn_soft", *data])
    assert "context" in runs(workdir)[0].data.tags["propabs.inputs"]


def test_fit_predict_and_serving_agree():
    frame, data = log(), read(log())
    cli_ok(
        "fit",
        "log.csv",
        "--beams",
        "8x2",
        "--model",
        "trees",
        "--context",
        "speed",
        "--context",
        "vehicle",
        "--risk",
        0.2,
    )
    model, users = load_model("model.npz"), frame[["vehicle", "x", "y", "speed"]][:30]
    expected = model.rank_beams(data.positions[:30], 6, context=data.context[:30])
    assert (expected[:, 0] == data.beams[:30]).mean() > 0.8
    np.testing.assert_array_equal(model.rank_beams(users, 6), expected)
    users.to_csv("users.csv", index=False)
    users.rename(columns={"speed": "v"}).to_csv("renamed.csv", index=False)
    frame[:30].to_csv("read.csv", index=False)
    for arguments in (
        ["users.csv"],
        ["renamed.csv", "--context", "v,vehicle"],
        ["read.csv", "--measured"],
        ["read.csv", "--track"],
    ):
        printed = pd.read_csv(io.StringIO(cli_ok("predict", "model.npz", *arguments).stdout))
        np.testing.assert_array_equal(printed.beam, expected.ravel())
    assert "no column 'speed'" in cli_refusal("predict", "model.npz", "renamed.csv")

    mlflow.set_tracking_uri(None)
    with mlflow.start_run():
        ours, own = (log_model(*each, dataset=data).model_uri for each in ((model, "ours"), (Own(), "own")))
    served = mlflow.pyfunc.load_model(ours)
    np.testing.assert_array_equal(served.predict(users), expected)
    with pytest.raises(mlflow.MlflowException, match="speed"):
        served.predict(users.drop(columns="speed"))
    assert served.predict(users.assign(speed=np.nan, vehicle=None)).shape == (30, 6)
    assert mlflow.pyfunc.load_model(own).predict(users)[:, 0].tolist() == (8 * (users.vehicle == "truck")).tolist()


def test_a_stored_model_keeps_its_context():
    model, users = load_model(FIXTURES / "v4" / "model-context.npz"), {"x": 13.5, "y": 3.0, "speed": 10}
    assert model.predict(pd.DataFrame(users | {"vehicle": ["car", "Truck"]})) == pytest.approx([2, 10], abs=1)


def test_raymobtime_offers_the_vehicle(outside_data):
    data = read_raymobtime(outside_data / "raymobtime", context=["vehicle"])
    assert data.to_frame().groupby("vehicle").z.unique().map(list).to_dict() == {
        "bus": [3.2],
        "car": [1.59],
        "truck": [4.3],
    }
