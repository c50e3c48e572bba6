import json
import os
from dataclasses import replace

import mlflow
import numpy as np
import pandas as pd
import pytest
import requests
from support import cli_ok, curve, mlflow_server, python, runs, street

from propabs import NearestNeighbors, ProPABS, PropabsError
from propabs.datasets import read_table
from propabs.evaluation import Split, run_experiment
from propabs.raytracing import get_trace
from propabs.report._lines import main_series
from propabs.report._tables import paired_rows
from propabs.run import main
from propabs.tracking import log_model
from propabs.tracking._reading import find_runs, read_series


@pytest.fixture
def tracked(workdir):
    mlflow.set_tracking_uri(f"sqlite:///{workdir}/mlflow.db")
    mlflow.set_experiment("mine")
    yield workdir
    mlflow.set_tracking_uri(None)
    mlflow.tracking.fluent._active_experiment_id = None
    os.environ.pop("MLFLOW_EXPERIMENT_ID", None)


def test_plugins_load_nothing_heavy_into_an_unrelated_import():
    code = (
        "import mlflow, sys, json, mlflow.models.evaluation.evaluator_registry as r;"
        "assert r._model_evaluation_registry.is_registered('propabs');"
        "print(json.dumps([m for m in sys.modules if m.startswith(('propabs', 'numba', 'hydra'))]))"
    )
    done = python("-c", code)
    plugins = {"propabs.tracking._source", "propabs.tracking._evaluator"}
    light = {"propabs", "propabs._errors", "propabs._front_door", "propabs._interrupts", "propabs.tracking"}
    assert set(json.loads(done.stdout)) == light | plugins


def test_dataset_source_gives_the_data_back_and_checks_its_hash(workdir, munich):
    trace = get_trace()
    trace.save("mine.npz")
    main(["-m", "model=prior", "data.path=null,mine.npz", "max_beams=1"])
    sources = [mlflow.data.get_source(run.inputs.dataset_inputs[0]) for run in runs(workdir)]
    for source in sources:
        np.testing.assert_array_equal(source.load().power, munich.power)
    trace.paths.gain[0] *= 2
    trace.save("mine.npz")
    with pytest.raises(PropabsError, match="has changed"):
        sources[1].load()


@pytest.mark.parametrize("output", ["lists", "scores", "logged"])
def test_evaluator_gives_a_foreign_model_our_curves(tracked, munich, output):
    model = NearestNeighbors()
    expected = run_experiment(model, munich)

    def predict(model_input):
        assert list(model_input.columns) == ["x", "y", "z"]
        return model.rank_beams(model_input, 32) if output == "lists" else model.predict_proba(model_input)

    data = munich.to_frame().iloc[Split().rows(munich, 0)[1]]
    with mlflow.start_run():
        target = log_model(model).model_uri if output == "logged" else predict
        result = mlflow.models.evaluate(target, data, targets="beam", model_type="beam_selector")
    (run,) = runs(tracked, "evaluation")
    for key in ("rate_normalized", "power_loss_3db", "top_k_accuracy"):
        np.testing.assert_allclose(curve(tracked, run, key), expected.curves[key])
        assert result.metrics[f"{key}_at_6"] == pytest.approx(expected.scalars[f"{key}_at_6"])
    if output == "lists":
        assert "from 1 runs" in cli_ok("report").stdout


def evaluated(model, frame, **config):
    with mlflow.start_run() as run:
        mlflow.models.evaluate(model, frame, targets="beam", model_type="beam_selector", evaluator_config=config)
    return mlflow.get_run(run.info.run_id)


def test_evaluation_pairs_with_the_run_of_its_rows_unless_the_frame_was_edited(tracked):
    positions, beams, power = street(200)
    table = pd.DataFrame(power).add_prefix("power_").assign(x=positions[:, 0], y=positions[:, 1])
    table.assign(group=np.arange(200) // 5).to_csv("log.csv", index=False)
    main(["-m", "model=knn", "data=table", "data.path=log.csv", "data.num_beams=[8,2]", "seed=0,1"])
    data = read_table("log.csv", num_beams=(8, 2))
    train, test = Split().rows(data, 1)
    model, frame = NearestNeighbors(num_beams=(8, 2)).fit(positions[train], beams[train]), data.to_frame().iloc[test]

    def predict(model_input):
        assert list(model_input.columns) == ["x", "y", "speed"]
        return model.rank_beams(model_input[["x", "y"]], 8)

    frame = frame.assign(speed=1.0)
    tags = evaluated(predict, frame, name="twin", inputs=["position", "labels"]).data.tags
    assert (tags["dataset_hash"], tags["propabs.inputs"]) == (data.hash, "position, labels")  # as a run writes it
    assert evaluated(predict, frame[:20], name="part").data.tags["dataset_hash"] == data.hash
    edits = [frame.reset_index(drop=True), frame.assign(x=frame.x + 0.01), frame.assign(power_3=frame.power_3 * 2)]
    for edited in edits:
        assert evaluated(predict, edited, name="edited").data.tags["dataset_hash"] != data.hash
    evaluated(predict, edits[1], name="claimed", dataset_hash=data.hash)

    main_runs = read_series(uri := mlflow.get_tracking_uri(), find_runs(uri, [], [], ""))
    rows = pd.DataFrame(paired_rows(main_series(main_runs), ["top_k_accuracy"]))
    found = rows[["selector", "given", "minus", "seeds", "interval_over"]].drop_duplicates().to_numpy().tolist()
    assert found == [["twin", "position, labels", "knn", 1, "drives"]]
    assert not rows["mean"].any()  # the same selector, user by user, so only an unseen drive can tell them apart
    assert rows.ci_high.nunique() == 1 and np.allclose(rows.ci_low, -rows.ci_high)


def test_model_fitted_on_degrees_is_evaluated_on_its_datasets_frame_with_gaps(tracked):
    positions, beams, power = street(100)
    table = pd.DataFrame(power).add_prefix("power_")
    table.assign(lat=48 + positions[:, 1] / 1e5, lon=11 + positions[:, 0] / 1e5, group=beams).to_csv(
        "log.csv", index=False
    )
    data, model = read_table("log.csv", num_beams=(8, 2)), NearestNeighbors(num_beams=(8, 2))
    data = replace(data, power=np.where(data.power > 0.1, data.power, np.nan))
    expected = run_experiment(model, data)
    with mlflow.start_run():
        logged = log_model(model).model_uri
    run = evaluated(logged, data.to_frame().iloc[Split().rows(data, 0)[1]])
    np.testing.assert_allclose(curve(tracked, run, "top_k_accuracy"), expected.curves["top_k_accuracy"])
    assert all(key.startswith("top_k_accuracy") for key in run.data.metrics)


def test_logged_selector_is_served_over_loopback(workdir, munich):
    main(["tracking.log_model=true", "max_beams=1"])
    (run,) = runs(workdir)
    assert run.info.status == "FINISHED"
    assert not list(workdir.rglob("*.pkl"))
    run_experiment(model := ProPABS(random_state=0), munich)
    with mlflow_server(
        "-m", run.data.tags["model_uri"], "--env-manager", "local", cwd=workdir, command="models serve"
    ) as (url, _):
        request = {"dataframe_records": [{"x": 30, "y": 80.5}], "params": {"k": 4}}
        answer = requests.post(f"{url}/invocations", json=request, timeout=60)
        assert answer.json()["predictions"] == model.rank_beams([[30, 80.5]], 4).tolist()
        assert requests.post(f"{url}/invocations", json=request | {"params": {"k": 0}}, timeout=60).status_code == 400
