"""What a user sees of a launch in MLflow, and their own estimators as MLflow models."""

import json
from itertools import combinations
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow.types import Schema
from sklearn.neighbors import KNeighborsClassifier
from support import client, python, refusal, runs, street, write_drive

from propabs import PropabsError
from propabs.evaluation import Split
from propabs.plots import looks
from propabs.run import main
from propabs.tracking import log_model
from propabs.tracking._names import Name, distinct_colours

DRIVE = ["data=table", "data.path=drive.csv", "max_beams=6"]
NOTE, COLOUR = "mlflow.note.content", "mlflow.runColor"


@pytest.fixture
def drive(workdir):
    write_drive("drive.csv")
    return workdir


def test_swept_configurations_differ_in_colour_and_first_characters(drive, capsys):
    main([*DRIVE, "-m", "model=knn", "split.train_size=20,40", "seed=0,1"])
    assert "knn train_size=20 " in capsys.readouterr().out
    small, large = runs(drive, "summary")
    assert [small.info.run_name, large.info.run_name] == ["20 knn (train_size=20)", "40 knn (train_size=40)"]
    assert small.data.tags[COLOUR] != large.data.tags[COLOUR]
    children = [run for run in runs(drive) if run.data.tags["mlflow.parentRunId"] == large.info.run_id]
    assert [run.info.run_name for run in children] == ["40 knn seed 0", "40 knn seed 1"]
    assert {run.data.tags[COLOUR] for run in children} == {large.data.tags[COLOUR]}

    metrics = list(client(drive).get_run(large.info.run_id).data.metrics)
    assert metrics[:3] == ["top_k_accuracy_at_1", "top_k_accuracy_at_6", "power_loss_3db_at_1"]
    assert set(metrics) >= set(children[0].data.metrics) | {"top_k_accuracy_ci_low"}
    for words in ("`knn` on `drive", "2 seeds", "`split.train_size=40`", "step is N"):
        assert words in large.data.tags[NOTE]
    assert f"top-1: **{large.data.metrics['top_k_accuracy_at_1']:.3f}" in large.data.tags[NOTE]

    for parent in (small, large):
        folder = Path(client(drive).download_artifacts(parent.info.run_id, "against"))
        assert {file.suffix for file in folder.iterdir()} == {".png", ".pdf", ".csv"}
        drawn = pd.concat(map(pd.read_csv, folder.glob("*.csv")))["mean"]
        for run in (small, large):
            assert np.isclose(drawn, run.data.metrics["power_loss_3db_at_1"], atol=1e-5).any()

    dataset = large.inputs.dataset_inputs[0].dataset
    schema = Schema.from_json(json.dumps(json.loads(dataset.schema)["mlflow_colspec"]))
    assert schema.input_names() == ["x", "y", "beam", "power"]


def test_separate_launches_are_told_apart_too(drive):
    for size in (20, 40, 20):
        main([*DRIVE, "-m", "model=prior", f"split.train_size={size}"])
    first, second = runs(drive, "summary")
    assert (first.info.run_name, second.info.run_name) == ("prior", "40 prior (train_size=40)")
    assert first.data.tags[COLOUR] != second.data.tags[COLOUR]


def test_table_shows_a_swept_value_that_leaves_no_param(drive, capsys):
    main([*DRIVE, "-m", "model=knn", "calibration.risk=null,0.3"])
    table = capsys.readouterr().out
    assert "knn calibration.risk=null" in table
    assert "knn calibration.risk=0.3" in table


def test_later_launches_keep_what_the_user_wrote(drive):
    store = client(drive)
    main([*DRIVE, "-m", "model=knn,prior", "split.train_size=20"])
    knn, prior = runs(drive, "summary")
    experiment = knn.info.experiment_id
    assert "`knn`, `prior`" in store.get_experiment(experiment).tags[NOTE]
    store.update_run(prior.info.run_id, name="my floor")
    store.set_tag(knn.info.run_id, NOTE, "For figure 3")

    main([*DRIVE, "-m", "model=knn,prior", "split.train_size=20,40"])
    parents = runs(drive, "summary")
    assert [run.info.run_name for run in parents[:2]] == ["20 knn (train_size=20)", "my floor"]
    assert parents[0].data.tags[COLOUR] == knn.data.tags[COLOUR]
    drawn = {look.selector: look.line["color"] for look in looks(["", ""], ["knn", "prior"])}
    assert [run.data.tags[COLOUR] for run in parents] == [drawn[run.data.params["model"]] for run in parents]

    main([*DRIVE, "model=fingerprint"])
    assert "`knn`, `prior`, `fingerprint`" in store.get_experiment(experiment).tags[NOTE]
    store.set_experiment_tag(experiment, NOTE, "My thesis")
    main([*DRIVE, "-m", "model=knn", "split.train_size=20", "seed=0,1"])  # its parent replaces that of one seed
    assert store.get_experiment(experiment).tags[NOTE] == "My thesis"
    newest = runs(drive, "summary")[-1]
    assert (newest.data.params["num_seeds"], newest.data.tags[NOTE]) == ("2", "For figure 3")


def test_names_lead_with_values_and_colours_stay_apart():
    assert Name("knn", {"data.tx_power_dbm": "30", "data.path": "/long/way/a.csv"}).short == "30 dBm a.csv knn"
    colours = distinct_colours(["#0072B2"] * 11 + ["#D55E00"], elsewhere=["red"])
    assert (colours[0], colours[-1]) == ("#0072B2", "#D55E00")
    levels = [np.array(list(bytes.fromhex(colour[1:]))) for colour in colours]
    assert min(np.linalg.norm(one - other) for one, other in combinations(levels, 2)) > 60


MINE = """
import threading

from nearest_helper import nearest_power


class Mine:
    def fit(self, positions, beams, power):
        self.positions, self.power = positions, power
        return self

    def rank_beams(self, positions, k):
        return (-nearest_power(self, positions)).argsort(axis=1)[:, :k]


class Locked(Mine):
    def __init__(self):
        self.lock = threading.Lock()
"""
HELPER = """
from scipy.spatial import KDTree


def nearest_power(model, positions):
    return model.power[KDTree(model.positions).query(positions)[1]]
"""


def own(target):
    return [*DRIVE, "model=prior", f"model._target_={target}", "tracking.log_model=true"]


def test_own_estimator_is_logged_with_its_code_and_predicts_elsewhere(drive, tmp_path_factory):
    Path("my_nearest.py").write_text(MINE)
    Path("nearest_helper.py").write_text(HELPER)
    assert "cannot pickle Locked" in refusal(main, *own("my_nearest.Locked"))
    main(own("my_nearest.Mine"))
    run = runs(drive)[-1]
    data = mlflow.data.get_source(run.inputs.dataset_inputs[0]).load()
    row = Split().rows(data, 0)[0][0]
    Path("my_nearest.py").unlink()
    Path("nearest_helper.py").unlink()
    program = (
        f"import mlflow, pandas; model = mlflow.pyfunc.load_model({run.data.tags['model_uri']!r});"
        f"frame = pandas.DataFrame([{data.positions[row].tolist()}], columns=['x', 'y']);"
        "print(model.predict(frame, {'k': 3}).tolist())"
    )
    env = {"MLFLOW_TRACKING_URI": f"sqlite:///{drive}/mlflow.db"}
    printed = python("-c", program, cwd=tmp_path_factory.mktemp("elsewhere"), env=env).stdout
    assert json.loads(printed) == [np.argsort(-data.power[row])[:3].tolist()]


def test_scikit_learn_classifier_is_logged_in_both_flavours(drive):
    main(own("sklearn.neighbors.KNeighborsClassifier"))
    (run,) = runs(drive)
    data = mlflow.data.get_source(run.inputs.dataset_inputs[0]).load()
    train, test = Split().rows(data, 0)
    expected = KNeighborsClassifier().fit(data.positions[train], data.beams[train]).predict(data.positions)
    estimator = mlflow.sklearn.load_model(run.data.tags["estimator_uri"])
    np.testing.assert_array_equal(estimator.predict(data.positions), expected)
    model = mlflow.pyfunc.load_model(run.data.tags["model_uri"])
    frame = pd.DataFrame(data.positions, columns=["x", "y"])
    np.testing.assert_array_equal(model.predict(frame)[:, 0], expected)
    with pytest.raises(mlflow.MlflowException, match="more than the 16"):
        model.predict(frame, {"k": 17})

    with mlflow.start_run(experiment_id=run.info.experiment_id) as evaluation:
        labelled = data.to_frame().iloc[test][["x", "y", "beam"]]
        scores = mlflow.models.evaluate(model, labelled, targets="beam", model_type="beam_selector").metrics
    assert scores["top_k_accuracy_at_6"] == run.data.metrics["top_k_accuracy_at_6"]
    assert client(drive).get_run(evaluation.info.run_id).data.tags["propabs.inputs"] == "position, labels"


def test_what_cannot_be_logged_is_refused(drive):
    assert "oracle cannot predict" in refusal(main, "model=oracle", "tracking.log_model=true")
    with pytest.raises(PropabsError, match="dataset=dataset"):
        log_model(KNeighborsClassifier().fit(*street()[:2]))
