"""Real stores in awkward places and states, and the way from a launch to its curves."""

import shlex
import shutil
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow
import numpy as np
import pytest
from support import answers, client, mlflow_server, refusal, runs, write_drive

from propabs import run, sweep
from propabs.tracking._runs import read_result
from propabs.tracking._store import Store, experiments, search, tracking_uri

DRIVE = ["data=table", "data.path=drive.csv", "model=prior", "max_beams=4"]
STUDY = [*DRIVE, "sweep=knn", "model=knn", "sweep.trials=1", "sweep.seeds=1"]


def printed(output, start):
    """The shell's words of the printed command or address that begins with `start`."""
    (line,) = [line for line in output.splitlines() if start in line]
    return shlex.split(line[line.index(start) :])


@pytest.fixture
def awkward_folder(tmp_path, monkeypatch, empty_store):
    """Its name has what a URL would misread, and it holds the remains of an old file store."""
    (folder := tmp_path / "My%20runs? #2 é").mkdir()
    shutil.copy(empty_store, folder)
    monkeypatch.chdir(folder)
    Path("mlruns/0").mkdir(parents=True)
    Path("mlruns/0/meta.yaml").write_text("name: Default\n")
    write_drive("drive.csv")
    return folder


def test_printed_steps_show_the_launchs_curves_without_a_click(awkward_folder, capsys):
    from playwright.sync_api import expect, sync_playwright

    if (browser := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("no Chromium on PATH")
    run.main([*DRIVE, "-m", "model=prior,knn", "seed=0,1"])
    multirun = capsys.readouterr().out
    run.main([*DRIVE, "seed=1"])  # it is reused, and nests under a parent
    single = capsys.readouterr().out
    sweep.main(STUDY)
    study, (parent,) = capsys.readouterr().out, runs(tracking_uri(), "study")
    curves = [
        (multirun, ["prior", "knn"], ""),
        (single, ["prior seed 1"], ""),
        (study, [parent.info.run_name], "test_"),
    ]

    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    options = printed(multirun, "mlflow ui")[2:]
    with mlflow_server(*options, cwd=awkward_folder, command="ui") as (url, _), sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=[only_loopback])
        for output, names, prefix in curves:
            page = chromium.new_page(viewport={"width": 1400, "height": 900})
            page.goto(printed(output, "http://")[0].replace("http://127.0.0.1:5000", url), timeout=120_000)
            # Two charts, of power loss and accuracy, with four list lengths on each curve.
            expect(page.locator(".scatterlayer .point")).to_have_count(2 * 4 * len(names), timeout=120_000)
            for name in names:
                expect(page.get_by_text(f"{name} ({prefix}power_loss_3db)", exact=True)).to_be_in_viewport()
            page.close()
        assert answers(f"{url}/get-artifact?run_id={parent.info.run_id}&path=best.yaml", timeout=60)


def test_everything_stays_in_a_folder_whose_name_a_url_would_misread(awkward_folder, capsys, monkeypatch):
    import optuna

    run.main([*DRIVE, "tracking.log_model=true"])
    sweep.main(STUDY)
    assert list(awkward_folder.parent.iterdir()) == [awkward_folder]
    assert len(list(awkward_folder.glob("mlruns/*/*/artifacts/result.npz"))) == 1
    assert len(list(awkward_folder.glob("mlruns/**/MLmodel"))) == 1
    assert (awkward_folder / "optuna.db").exists()
    assert len(optuna.get_all_study_names(printed(capsys.readouterr().out, "optuna-dashboard")[1])) == 1

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{awkward_folder}/mlflow.db")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", refusal(run.main, *DRIVE).rpartition("Write ")[2])
    assert len(runs(tracking_uri())) == 1


def test_run_after_a_move_finds_its_data_in_the_new_place(workdir):
    for folder in ("old", "new", "newer"):
        write_drive(f"{folder}/o'brien.csv")
        run.main([*DRIVE, f"data.path={folder}/o'brien.csv"])
        latest = runs(workdir)[-1]
        assert mlflow.data.get_source(latest.inputs.dataset_inputs[0]).load().hash == latest.data.tags["dataset_hash"]
        shutil.rmtree(folder)
    datasets = [each.inputs.dataset_inputs[0].dataset for each in runs(workdir)]
    assert datasets[0].name == "o'brien"
    assert len({dataset.digest for dataset in datasets}) == 1


def test_replies_are_read_past_their_first_page(workdir):
    store = Store.open(tracking_uri(), "long")
    run_id = store.client.create_run(store.experiment_id).info.run_id
    with closing(sqlite3.connect("mlflow.db")) as database, database:  # MLflow would take a minute to write these
        names = [(f"{number:032}",) for number in range(1001)]
        database.executemany("insert into experiments (name, lifecycle_stage) values (?, 'active')", names)
        database.executemany(
            "insert into runs (run_uuid, experiment_id, name, user_id, status, start_time, lifecycle_stage)"
            f" values (?, {store.experiment_id}, 'run', 'me', 'FINISHED', 1, 'active')",
            names,
        )
        points = [(run_id, step, step) for step in range(1, 25_002)]
        database.executemany(
            "insert into metrics (run_uuid, key, value, step, timestamp, is_nan) values (?, 'rate', ?, ?, 1, 0)", points
        )
    store.log(run_id, [("rate", 25_002, 25_002)], {})
    assert len(experiments(store.uri)) == 1001 + 2
    assert len(search(store.uri, [store.experiment_id], "")) == 1001 + 1
    np.testing.assert_array_equal(read_result(store, store.client.get_run(run_id)).curves["rate"], range(1, 25_003))


@pytest.mark.parametrize(
    ("uri", "fix"),
    [
        ("./mlruns", "MLFLOW_ALLOW_FILE_STORE=true"),
        ("postgres://127.0.0.1/runs", "Supported URI schemes"),
        ("postgresql://127.0.0.1:port/runs", "postgresql://USER@HOST:PORT/DATABASE"),
        ("sqlite://mlflow.db", "three slashes"),
        ("sqlite:///:memory:", "three slashes"),
    ],
)
def test_wrong_store_is_refused_with_its_fix(workdir, monkeypatch, uri, fix):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    assert fix in refusal(run.main, *DRIVE)


def test_health_check_waits_as_long_as_mlflow_is_told_to(workdir, monkeypatch):
    waits = []

    class Recorded(socket.socket):
        def settimeout(self, seconds):
            waits.append(seconds)
            super().settimeout(seconds)

    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setattr(socket, "socket", Recorded)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{silent.getsockname()[1]}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
        assert "raise MLFLOW_HTTP_REQUEST_TIMEOUT" in refusal(run.main, *DRIVE)
        assert set(waits) == {1}
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1min")
        assert "whole number of seconds" in refusal(run.main, *DRIVE)


def test_active_experiment_gets_the_runs_unless_another_is_chosen(workdir, monkeypatch, capsys):
    write_drive("drive.csv")
    store = client(workdir)
    experiment_id = store.create_experiment("Tuesday's, ${mine}")

    def last_experiment(kind="run"):
        return store.get_experiment(runs(workdir, kind)[-1].info.experiment_id).name

    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", experiment_id)
    run.main([*DRIVE, "-m"])
    sweep.main(STUDY)
    assert last_experiment() == last_experiment("summary") == last_experiment("study") == "Tuesday's, ${mine}"
    run.main([*DRIVE, "tracking.experiment=propabs"])
    assert last_experiment() == "propabs"
    assert f"MLFLOW_EXPERIMENT_ID={experiment_id}) is not used" in capsys.readouterr().err
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "99")
    assert "MLFLOW_EXPERIMENT_ID=99 is no experiment" in refusal(run.main, *DRIVE)

    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "named")
    run.main(DRIVE)
    assert last_experiment() == "named"
    mlflow.set_experiment("notebook")
    run.main(DRIVE)
    assert last_experiment() == "notebook"
