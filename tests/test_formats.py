"""What each version of each format stored still opens. These fixtures never change: a new version adds its own."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, cli_ok, client, road, runs, street, studies

from propabs import load_model
from propabs._programs.composition import compose
from propabs.datasets import simulate
from propabs.evaluation._result import load_result
from propabs.evaluation._summaries.summary import Summary
from propabs.evaluation._users import checksums, checksums_agree
from propabs.raytracing import load_trace

V1 = FIXTURES / "v1"
EXPECTED = json.loads((V1 / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["models"])
def test_model(name):
    model, positions, expected = load_model(V1 / f"model-{name}.npz"), EXPECTED["positions"], EXPECTED["models"][name]
    assert [pairs.tolist() for pairs in model.beam_sets(positions)] == expected["sets"]
    assert model.predict_proba(positions).max(axis=1) == pytest.approx(expected["highest"], abs=1e-4)
    if hasattr(model, "partial_fit"):
        before, more = model.predict_proba(positions), (road if "road" in name else street)(10, seed=3)
        assert (model.partial_fit(*more).predict_proba(positions) != before).any()


@pytest.mark.parametrize("folder", ["v1-more", "v2"])
def test_smooth_models_give_their_lists_also_when_saved_again_and_can_learn_more(folder, tmp_path):
    for name, expected in json.loads((FIXTURES / folder / "expected.json").read_text()).items():
        load_model(FIXTURES / folder / f"model-{name}.npz").save(tmp_path / "again")
        model, positions, lists = load_model(tmp_path / "again"), expected["positions"], np.array(expected["lists"])
        np.testing.assert_array_equal(model.rank_beams(positions, 6), lists)
        assert model.predict_proba(positions).max(axis=1) == pytest.approx(expected["highest"], abs=1e-4)
        model.partial_fit(positions[:1], lists[:1, 0]).save(tmp_path / "again")
        assert (load_model(tmp_path / "again").predict(positions)[:, None] == lists[:, :2]).any(axis=1).mean() > 0.85


def test_trace():
    assert simulate(load_trace(V1 / "trace.npz")).hash == EXPECTED["trace_hash"]


@pytest.mark.parametrize("name", ["lookup.json", "lookup.csv"])
def test_lookup_table(name, tmp_path):
    cli_ok("export", V1 / "model-propabs.npz", "-o", tmp_path / name, "--top", 2)
    assert (tmp_path / name).read_text() == (V1 / name).read_text()


def test_logged_model():
    import mlflow

    users = pd.DataFrame(EXPECTED["positions"], columns=["x", "y"], dtype=float)
    lists = mlflow.pyfunc.load_model(str(V1)).predict(users)
    assert lists[:, 0].tolist() == [pairs[0] for pairs in EXPECTED["models"]["knn"]["sets"]]


def test_run(workdir):
    import mlflow
    from mlflow.entities import Dataset, DatasetInput, Metric, Param

    stored, store = json.loads((V1 / "run.json").read_text()), client(workdir)
    run_id = store.create_run(store.create_experiment("old"), tags=stored["tags"]).info.run_id
    metrics = [Metric(key, value, 0, step) for key, points in stored["metrics"].items() for step, value in points]
    store.log_batch(run_id, metrics, [Param(*item) for item in stored["params"].items()])
    store.log_inputs(run_id, [DatasetInput(Dataset(**stored["dataset"]))])
    store.log_artifact(run_id, V1 / "result.npz")
    store.set_terminated(run_id)
    shutil.copy(V1 / "trace.npz", workdir)

    assert "No interval over users can be given" in cli_ok("report").stderr
    assert Path("report/components_1.png").exists()
    rates = [value for _, value in sorted(stored["metrics"]["rate"])]
    np.testing.assert_allclose(load_result(V1 / "result.npz").curves["rate"], rates, atol=1e-6)
    source = mlflow.data.get_source(runs(workdir)[0].inputs.dataset_inputs[0])
    assert source.load().hash == compose([], V1, "config").load().hash == stored["params"]["dataset_hash"]


def test_result_with_its_users_scores():
    result = load_result(FIXTURES / "v2" / "result.npz")
    assert result.inputs == ("position", "labels")
    assert result.notes[0].startswith("8 of 200 rows (4.0%)")
    users = result.users
    assert (users.over, users.units.tolist()) == ("drives", (users.rows // 10).tolist())
    np.testing.assert_array_equal(users.scored, users.rows % 25 != 0)
    np.testing.assert_allclose(users["gap_db"][users.scored].mean(axis=0), result.curves["gap_db"], rtol=1e-5)
    assert users["achieved_risk"][users.scored].mean() == pytest.approx(result.scalars["achieved_risk"])
    assert Summary.of([result]).curves["rate_normalized"].has_interval
    positions, beams, _ = street(200)  # the data that it was scored on
    assert checksums_agree(users.checksums, checksums(positions[users.rows], beams[users.rows], None, None))


def test_study(tmp_path):
    with closing(sqlite3.connect(tmp_path / "optuna.db")) as database:
        database.executescript((V1 / "optuna.sql").read_text())
    (study,) = studies(tmp_path)
    assert (study.user_attrs["propabs.format"], study.best_value) == (1, pytest.approx(EXPECTED["best_value"]))
    (tmp_path / "model").mkdir()
    shutil.copy(V1 / "best.yaml", tmp_path / "model")
    assert compose(["model=best"], tmp_path).model.build().get_params().items() >= study.best_params.items()
