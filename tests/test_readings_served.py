"""Readings in `propabs predict` and in served models, and a spreadsheet's totals."""

import io
import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli_ok, cli_refusal, road

from propabs import BeamTracker, load_model
from propabs._errors import PropabsError
from propabs._records import Notation
from propabs.datasets import Fitted, TableOptions, read_readings, read_table
from propabs.datasets._readers.tables.released import read_table_v1

POSITIONS, _, POWER = road(240)
LEVEL = (10 * np.log10(POWER) - 60).round(2)
PROBES = [[3, 41], [], [17], [9, 30, 61], [20, 21], [5]]
PLACES = POSITIONS[:6].round(3)
READ_DB = np.array([np.where(np.isin(np.arange(64), pairs), LEVEL[row], np.nan) for row, pairs in enumerate(PROBES)])
MEASURED = 10 ** (READ_DB / 10)
FITTED = Fitted(None, 2, (32, 2), None, Notation("db", 1, (-140.0,)), uses_pose=False, may_lack_position=True)


def wide(level, places=PLACES):
    return pd.DataFrame(places, columns=["x", "y"]).join(pd.DataFrame(level).add_prefix("rsrp_"))


def long():
    rows = [
        (t, *PLACES[t], p + 1, READ_DB[t, p]) for t, pairs in enumerate(PROBES) for p in pairs or [np.nan] if p == p
    ]
    rows.insert(2, (1, *PLACES[1], None, None))
    return pd.DataFrame(rows, columns=["time", "x", "y", "beam", "rsrp"])


def ranked():
    frame = pd.DataFrame(PLACES, columns=["x", "y"]).assign(name=list("abcdef"))
    for row, pairs in enumerate(PROBES):
        for place, pair in enumerate(pairs, start=1):
            frame.loc[row, [f"beam_{place}", f"rsrp_{place}"]] = pair + 1, READ_DB[row, pair]
    return frame


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    wide(LEVEL, POSITIONS).to_csv(folder / "log.csv", index=False)
    options = ["--model", "propabs_smooth", "--beams", "32x2", "--power-unit", "db", "--risk", 0.2, "--loss-db", 1]
    cli_ok("fit", folder / "log.csv", *options, "-o", folder / "model.npz")
    return folder / "model.npz"


@pytest.fixture(autouse=True)
def folder(tmp_path):
    with chdir(tmp_path):
        wide(READ_DB).to_csv("users.csv", index=False)
        yield


def predicted(*arguments):
    return pd.read_csv(io.StringIO(cli_ok("predict", *arguments).stdout))


def read(frame, fitted=FITTED, **options):
    frame.to_csv("read.csv", index=False)
    return read_readings(Path("read.csv"), TableOptions(**options), fitted)


@pytest.mark.parametrize(
    ("frame", "rows"),
    [(wide(np.nan_to_num(READ_DB, nan=-140)), range(6)), (ranked(), range(6)), (long(), [0, 2, 3, 4, 7, 9])],
    ids=["wide", "ranked", "long"],
)
def test_every_form_is_read_in_the_notation_of_the_fit(frame, rows):
    indices, users, _ = read(frame)
    assert indices.tolist() == list(rows)
    np.testing.assert_allclose(users.measured, MEASURED)
    np.testing.assert_allclose(users.positions, PLACES)
    for unplaced in (read(frame.drop(columns=["x", "y"]), position="none"), read(frame.assign(x=np.nan))):
        np.testing.assert_allclose(unplaced[1].measured, MEASURED)
        assert np.isnan(unplaced[1].positions).all()


def test_doubtful_users_without_a_position_are_named():
    frame = long()
    frame.loc[[1, 2], "x"] = np.nan
    notes = "\n".join(read(frame)[2])
    assert "first row 3, share their time" in notes
    assert "first row 4, have no reading" in notes


def test_arrays_one_probe_and_cells():
    np.savez("users.npz", position=PLACES, power=READ_DB)
    np.testing.assert_allclose(read_readings(Path("users.npz"), TableOptions(), FITTED)[1].measured, MEASURED)
    one = pd.DataFrame({"x": [0, 9, 30], "y": 25, "beam": [1, 2, 3], "rsrp": -70})
    for frame, options in (
        (one, {}),
        (one, {"form": "serving"}),
        (one.rename(columns={"beam": "beam_1", "rsrp": "rsrp_1"}), {}),
    ):
        assert np.argwhere(read(frame, **options)[1].measured > 0).tolist() == [[0, 0], [1, 1], [2, 2]]
    two_cells = Fitted(None, 2, (32, 2), ("7", "5"), FITTED.notation, False, False)
    assert np.nanargmax(read(one.assign(pci=5), two_cells)[1].measured, axis=1).tolist() == [32, 33, 34]
    with pytest.raises(PropabsError, match="does not know"):
        read(one.assign(pci=[5, 5, 7]))
    with pytest.raises(PropabsError, match="between 0 and 1"):
        read(wide(MEASURED))
    np.testing.assert_allclose(read(wide(MEASURED), power_unit="linear")[1].measured, MEASURED)


def test_predict_uses_readings_only_when_asked(model_file):
    model = load_model(model_file)
    plain = predicted(model_file, "users.csv", "--top", 3)
    assert "done" not in plain
    np.testing.assert_array_equal(plain.beam, model.rank_beams(PLACES, 3).ravel())
    best = predicted(model_file, "users.csv", "--top", 3, "--measured")
    np.testing.assert_array_equal(best.beam, model.rank_beams(PLACES, 3, measured=MEASURED).ravel())
    assert not plain.beam.equals(best.beam)
    alone = predicted(model_file, "users.csv", "--top", 3, "--measured", "--position", "none")
    np.testing.assert_array_equal(alone.beam, model.rank_beams(PLACES * np.nan, 3, measured=MEASURED).ravel())
    with pytest.raises(PropabsError, match="calibrated without readings"):
        model.beam_sets(PLACES, measured=MEASURED)
    assert "position alone" in cli_ok("export", model_file, "--bin-size", 5, "-o", "table.json").stdout
    chances = model.predict_proba(PLACES, measured=MEASURED)
    np.testing.assert_allclose(best.probability, chances[best.row, best.beam], rtol=1e-5)
    wide(READ_DB)[["x", "y"]].to_csv("bare.csv", index=False)
    for arguments, message in (
        (["users.csv", "--measured", "--guaranteed"], "calibrated without readings"),
        (["users.csv", "--next", "--track"], "Choose one"),
        (["users.csv", "--power-unit", "db"], "Add --measured"),
        (["users.csv", "--ahead", 1], "Add --track"),
        (["bare.csv", "--measured"], "has no readings"),
    ):
        assert message in cli_refusal("predict", model_file, *arguments)


def test_a_search_through_files_ends_and_keeps_its_promise(model_file):
    places, _, power = road(150, seed=1)
    level, known = 10 * np.log10(power) - 60, np.zeros(power.shape, bool)
    for _ in range(64):
        wide(np.where(known, level, np.nan), places).to_csv("users.csv", index=False)
        if (going := predicted(model_file, "users.csv", "--next").query("done == 0")).empty:
            break
        assert not known[going.row, going.beam].any()
        known[going.row, going.beam] = True
    assert known.any(axis=1).all()
    assert known.sum(axis=1).mean() < 4
    assert (np.where(known, level, -np.inf).max(axis=1) < level.max(axis=1) - 1).mean() < 0.35


def tracked(model, routes, ahead=0):
    trackers, lists = {route: BeamTracker(model) for route in routes}, []
    for route, place, pairs, power in zip(routes, PLACES, PROBES, MEASURED, strict=True):
        lists.append(trackers[route].suggest(place, 2, ahead=ahead))
        trackers[route].observe(place, pairs, power[pairs])
    return np.array(lists)


@pytest.mark.parametrize("ahead", [0, 2])
def test_track_follows_each_route(model_file, ahead):
    wide(READ_DB).assign(drive=list("abaabb")).to_csv("users.csv", index=False)
    table = predicted(model_file, "users.csv", "--track", "--top", 2, "--ahead", ahead)
    np.testing.assert_array_equal(table.beam, tracked(load_model(model_file), "abaabb", ahead).ravel())


class Echo:
    """Lists the pairs by their readings, and then by their numbers."""

    def fit(self, positions, beams):
        return self

    def rank_beams(self, positions, k, measured=None):
        known = np.zeros((len(positions), 64)) if measured is None else np.nan_to_num(measured)
        return np.argsort(-known, axis=1, kind="stable")[:, :k]


def served(model, **options):
    """Answers JSON as MLflow's server does."""
    import mlflow
    from mlflow.pyfunc.scoring_server import invocations

    from propabs.tracking import log_model

    mlflow.set_tracking_uri(f"sqlite:///{Path('mlflow.db').absolute()}")
    try:
        with mlflow.start_run(experiment_id="0"):
            loaded = mlflow.pyfunc.load_model(log_model(model, **options).model_uri)
    finally:
        mlflow.set_tracking_uri(None)

    def ask(records, **params):
        request = json.dumps({"dataframe_records": records, "params": params})
        answer = invocations(request, "application/json", loaded, loaded.metadata.get_input_schema())
        return json.loads(answer.response)["predictions"]

    return ask


RECORDS = [
    {"x": x, "y": y} | ({"probed": pairs, "probed_power_db": READ_DB[row, pairs].tolist()} if pairs else {})
    for row, ((x, y), pairs) in enumerate(zip(PLACES.tolist(), PROBES, strict=True))
]


def test_served_selector_takes_readings(model_file):
    from mlflow.exceptions import MlflowException

    model = load_model(model_file)
    ask = served(model)
    assert ask(RECORDS, k=3) == model.rank_beams(PLACES, 3, measured=MEASURED).tolist()
    answer = pd.DataFrame(ask(RECORDS, k=2, next=True))
    assert answer.beam.tolist() == model.next_beams(PLACES, 2, measured=MEASURED).tolist()
    assert answer.done.tolist() == model.search_done(PLACES, measured=MEASURED).tolist()
    routed = [record | {"route": route} for record, route in zip(RECORDS, "abaabb", strict=True)]
    assert ask(routed, k=2, track=True, ahead=1) == tracked(model, "abaabb", 1).tolist()
    unplaced = [record | {"x": None, "y": None} for record in RECORDS]
    assert ask(unplaced, k=3) == model.rank_beams(PLACES * np.nan, 3, measured=MEASURED).tolist()
    user = {"x": 0, "y": 25, "probed": [3, 4]}
    assert ask([user | {"probed_power_db": [-70, -80.0]}]) == ask([user | {"probed_power": [1e-7, 1e-8]}])
    for more, message in (
        ({}, "either probed_power"),
        ({"probed_power": [-70, -80]}, "Give dB in"),
        ({"probed_power": [1]}, "one for each"),
        ({"probed": [3, 64], "probed_power": [1, 1]}, "from 0 to 63"),
    ):
        with pytest.raises(MlflowException, match=message):
            ask([user | more])


def test_served_estimator_gets_readings(model_file):
    ask = served(Echo(), dataset=read_table(model_file.with_name("log.csv"), num_beams=(32, 2), power_unit="db"))
    assert ask(RECORDS, k=1) == np.nan_to_num(MEASURED).argmax(axis=1)[:, None].tolist()
    assert ask([{"x": 0, "y": 0, "probed": [1], "probed_power": [2]}], k=2, next=True) == [{"beam": [0, 2]}]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(("column", "label"), [("id", "Total"), ("x", "Summe:"), ("note", "Average"), ("id", None)])
def test_a_total_is_no_sample(suffix, column, label):
    frame = wide(POWER[:30, :4], POSITIONS[:30]).assign(note="clear")
    frame.insert(0, "id", range(30))
    total = frame.drop(columns=["note", "id"]).sum().to_dict() | {column: label}
    for name, table in (("plain", frame), ("summed", pd.concat([frame, pd.DataFrame([total])]))):
        getattr(table, "to_csv" if suffix == "csv" else "to_excel")(f"{name}.{suffix}", index=False)
    summed = read_table(f"summed.{suffix}")
    assert summed.hash == read_table(f"plain.{suffix}").hash
    assert any(note.startswith("dropped 1 row") and "(row 32)" in note for note in summed.notes)
    if column != "x":
        assert len(read_table_v1(f"summed.{suffix}")) == 31


def test_subtotals_go_and_categories_stay():
    frame = wide(POWER[:30, :4], POSITIONS[:30]).assign(quality=["good", "average"] * 15)
    frame.insert(0, "blockage", ["none", "partial", "total"] * 10)
    frame.to_csv("log.csv", index=False)
    assert len(read_table("log.csv")) == 30
    frame.loc[[9, 19], "blockage"] = "North Total", "Subtotal"
    frame.to_csv("log.csv", index=False)
    np.testing.assert_allclose(read_table("log.csv").positions, np.delete(POSITIONS[:30], [9, 19], axis=0))
