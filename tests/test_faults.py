"""Kills, races, full disks and dead servers, for real. Those of traces and studies are tested beside them."""

import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from support import (
    TINY_SCENE,
    background,
    cli_refusal,
    count_rows,
    free_port,
    has_rows,
    obey_permissions,
    python,
    refusal,
    runs,
    street,
    wait_for,
)

from propabs import NearestNeighbors, load_model
from propabs._files import write_text
from propabs.jobs import Config
from propabs.run import main
from propabs.tracking._store import Store, tracking_uri

# Its first fit is followed by a disk that takes no more: a file can no longer grow past 200 kB.
FILLS_THE_DISK = """
import resource
from pathlib import Path
from propabs import Prior

class Selector(Prior):
    def fit(self, positions, beams):
        Path("fitted").touch(exist_ok=False)
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
        return super().fit(positions, beams)
"""


def assert_one_message(done, *words):
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert all(word in done.stderr.partition("error: ")[2] for word in words), done.stderr


def test_interrupted_multirun_is_finished_by_the_same_command(workdir):
    command = ["model=prior", "-m", "seed=range(16)", "max_beams=4"]
    for how, after in ((signal.SIGINT, 3), (signal.SIGKILL, 8)):
        with background("-m", "propabs.run", *command, stderr=subprocess.PIPE) as process:
            wait_for(lambda: has_rows(workdir / "mlflow.db", "runs", after), interval=0.002)  # noqa: B023
            process.send_signal(how)
            assert "Traceback" not in process.communicate()[1]
        assert process.returncode in (130, -signal.SIGKILL)
        assert how == signal.SIGKILL or "RUNNING" not in {run.info.status for run in runs(workdir)}
    finished = {run.info.run_id for run in runs(workdir) if run.info.status == "FINISHED"}
    main(command)
    assert sorted(int(run.data.params["seed"]) for run in runs(workdir)) == [*range(16)]
    assert finished < {run.info.run_id for run in runs(workdir)}
    assert [run.info.status for run in runs(workdir, None)] == ["FINISHED"] * 17
    assert count_rows(workdir / "mlflow.db", "runs where status = 'RUNNING'") == 0


def test_changed_data_or_code_never_counts_as_finished(workdir):
    command = ["data=table", "data.path=t.csv", "data.num_beams=[2,1]", "model=prior", "model._target_=mine.Prior2"]
    Path("mine.py").write_text("from propabs import Prior\nclass Prior2(Prior): pass\n")
    for label in (0, 0, 1):
        Path("t.csv").write_text("x,y,beam\n" + "".join(f"{9 * n},0,{label}\n" for n in range(10)))
        main(command)
    assert len(runs(workdir)) == 2
    Path("mine.py").write_text("from propabs import Prior\nclass Prior2(Prior):\n    'Edited.'\n")
    python("-m", "propabs.run", *command)
    assert len(runs(workdir)) == 3


def test_after_an_upgrade_a_run_stands_if_its_numbers_do(workdir, monkeypatch):
    command = ["-m", "model=prior", "seed=0,1", "max_beams=2"]
    main(command)
    before = [each.info.run_id for each in runs(workdir)]
    monkeypatch.setattr(Config, "code_hash", lambda _: "a later release")
    main(command)
    (parent,) = runs(workdir, "summary")
    assert {each.info.run_id: each.data.tags["mlflow.parentRunId"] for each in runs(workdir)} == dict.fromkeys(
        before, parent.info.run_id
    )
    monkeypatch.setattr(Config, "code_hash", lambda _: "one that corrects a result")
    monkeypatch.setattr("propabs.evaluation._scores._ROUNDING_DB", 30)
    main(command)
    assert len(runs(workdir)) == 4


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_interrupted_save_leaves_the_old_model(tmp_path, how):
    old = NearestNeighbors(num_beams=(8, 2)).fit(*street())
    old.save(path := tmp_path / "model.npz")
    code = (
        "import numpy as np, propabs; points = np.random.default_rng(0).random((600_000, 2));"
        f"propabs.NearestNeighbors().fit(points, np.zeros(len(points))).save({str(path)!r})"
    )
    with background("-c", code) as process:
        wait_for(lambda: list(tmp_path.glob(".*.partial")), interval=0.002)
        process.send_signal(how)
        assert process.wait() != 0
    np.testing.assert_array_equal(load_model(path).predict_proba([[9, 1]]), old.predict_proba([[9, 1]]))
    if how == signal.SIGKILL:
        old.save(path)
    assert list(tmp_path.iterdir()) == [path]


def test_eight_processes_start_on_a_new_store_and_an_empty_cache(tmp_path):
    command = ["-m", "propabs.run", *TINY_SCENE, "model=prior", "max_beams=2"]
    options = {"cwd": tmp_path, "env": {"PROPABS_CACHE": str(tmp_path / "cache")}, "stderr": subprocess.PIPE}
    with ExitStack() as stack:
        processes = [stack.enter_context(background(*command, f"seed={n % 7}", **options)) for n in range(8)]
        told = "".join(process.communicate()[1] for process in processes)
    assert [process.returncode for process in processes] == [0] * 8, told
    assert told.count("Computing the radio map") == 1
    assert sorted((run.data.params["seed"], run.info.status) for run in runs(tmp_path)) == [
        (str(seed), "FINISHED") for seed in range(7)
    ]


def test_runs_that_bring_a_new_dataset_at_the_same_moment_all_get_it(workdir):
    store, together = Store.open(tracking_uri(), "race"), threading.Barrier(4, timeout=20)

    def log(digest):
        dataset = {"name": "street", "digest": digest, "source_type": "propabs", "source": "{}"}
        run_id = store.client.create_run(store.experiment_id).info.run_id
        together.wait()
        store.log_dataset(run_id, dataset)
        return [used.dataset.digest for used in store.client.get_run(run_id).inputs.dataset_inputs]

    with ThreadPoolExecutor(4) as pool:
        for digest in "abcdef":
            assert list(pool.map(log, digest * 4)) == [[digest]] * 4


def test_writers_of_one_file_do_not_clear_away_each_others_work(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write_text, [tmp_path / "best.yaml"] * 400, ["whole"] * 400))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["whole"]


def test_result_outlives_a_full_disk(workdir):
    Path("greedy.py").write_text(FILLS_THE_DISK)
    command = ["model=prior", "model._target_=greedy.Selector"]
    assert_one_message(python("-m", "propabs.run", *command, check=False), "disk has room", "results are kept")
    python("-m", "propabs.run", *command)  # a second fit would fail
    assert [run.info.status for run in runs(workdir)] == ["FINISHED"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux")
def test_full_disk_under_a_model_file():
    assert "Free some disk space" in cli_refusal("fit", "scene=munich", "--model", "prior", "-o", "/dev/full")


def test_read_only_folder(tmp_path):
    tmp_path.chmod(0o555)
    options = {"cwd": tmp_path, "check": False, "before": obey_permissions}
    for command in (["propabs.run"], ["propabs.run", "-m"], ["propabs.cli", "fit", "scene=munich"]):
        assert_one_message(python("-m", *command, "model=prior", **options), "Permission denied", "another folder")
    cache = {"PROPABS_CACHE": str(tmp_path)}
    assert_one_message(python("-m", "propabs.cli", "trace", *TINY_SCENE, env=cache, **options), "PROPABS_CACHE")


@pytest.mark.parametrize("scheme", ["http", "postgresql"])
def test_store_that_is_down(workdir, monkeypatch, scheme):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"{scheme}://me:secret@127.0.0.1:{free_port()}")
    message = refusal(main, "model=prior", "-m", "seed=range(3)")
    assert message.count("Cannot use the store") == 1
    assert "secret" not in message


def test_a_models_files_include_those_of_its_bases(tmp_path, monkeypatch):
    from propabs.jobs import ModelSpec

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "faults_base.py").write_text("class Base: ...\n")
    (tmp_path / "faults_child.py").write_text("import faults_base\nclass Child(faults_base.Base): ...\n")
    files = ModelSpec(_target_="faults_child.Child").files()
    assert files == [str(tmp_path / "faults_child.py"), str(tmp_path / "faults_base.py")]
