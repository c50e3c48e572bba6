import json
import os

import mlflow
import numpy as np
import pytest
import requests
from support import cli_ok, curve, mlflow_server, python, runs

from propabs import NearestNeighbors, ProPABS, PropabsError
from propabs.evaluation import Split, run_experiment
from propabs.raytracing import get_trace
from propabs.run import main
from propabs.tracking import log_model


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
    light = {"propabs", "propabs._errors", "propabs._interrupts", "propabs.tracking"}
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
