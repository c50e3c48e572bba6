"""The same commands on real launchers and servers, all on loopback, give the serial results."""

import glob
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
import sqlalchemy
from support import (
    TINY_SCENE,
    assert_same_trace,
    background,
    free_port,
    mlflow_server,
    numbers,
    python,
    refusal,
    runs,
    studies,
    trial_outcomes,
    wait_for,
    write_drive,
)

from propabs import run, sweep
from propabs._programs.composition import compose
from propabs.raytracing import get_trace, load_trace
from propabs.tracking._store import Store

MULTIRUN = ["model=propabs", "-m", "seed=0,1", "max_beams=4"]
# The setting that holds Ray to loopback also forbids a second node. This lifts the ban alone.
RAY_ON_LOOPBACK = """
from ray._private import ray_constants, services
from ray.scripts.scripts import main
services.get_node_ip_address, ray_constants.ENABLE_RAY_CLUSTER = lambda *_: "127.0.0.1", True
main()
"""
STUDY = ["sweep=knn", "sweep.trials=6", "sweep.seeds=2", "max_beams=3"]


def outcome(place):
    found = [each for each in runs(place, None) if each.data.tags["propabs.kind"] in ("run", "summary")]
    return sorted((each.info.run_name, each.info.status, numbers(each)) for each in found)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def serial(tmp_path_factory, empty_store):
    folder = tmp_path_factory.mktemp("serial")
    shutil.copy(empty_store, folder)
    with chdir(folder):
        run.main(MULTIRUN)
        sweep.main(STUDY)
    assert len(outcome(folder)) == 3
    return folder


@pytest.fixture
def postgres():
    initdb = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)  # noqa: PTH207
    if initdb is None:
        pytest.skip("PostgreSQL is not installed")
    user = {"user": "nobody"} if os.geteuid() == 0 else {}  # PostgreSQL refuses root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, "nobody")
        subprocess.run([initdb, "-D", folder, "-U", "propabs", "-A", "trust", "--no-sync"], check=True, cwd="/", **user)
        options = f"-h 127.0.0.1 -p {(port := free_port())} -k {folder} -F"
        control = [initdb.replace("initdb", "pg_ctl"), "-D", folder, "-l", f"{folder}/log", "-o", options]
        subprocess.run([*control, "start"], check=True, cwd="/", **user)
        yield f"postgresql://propabs@127.0.0.1:{port}/postgres"
        subprocess.run([*control, "-m", "immediate", "stop"], check=True, cwd="/", **user)


@pytest.fixture
def ray_cluster():
    """The environment in which a program finds a Ray with two workers."""
    env = {"RAY_ADDRESS": f"127.0.0.1:{(port := free_port())}", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    with ray_node(f"--head --port {port} --num-cpus 2 --include-dashboard false --temp-dir {{folder}}", env) as process:
        wait_for(lambda: listens(port) or process.poll() is not None, interval=0.2)
        assert process.poll() is None
        yield env
        process.terminate()
        process.wait(60)


@contextmanager
def ray_node(options, env):
    with tempfile.TemporaryDirectory() as folder:  # Ray's sockets need a short path
        options = options.format(folder=folder) + " --block --node-ip-address 127.0.0.1"
        options += " --disable-usage-stats --object-store-memory 200000000"
        # Without this file Ray asks the clouds' metadata addresses where it runs, even with usage statistics off.
        Path(folder, "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
        with background("-c", RAY_ON_LOOPBACK, "start", *options.split(), env=env | {"HOME": folder}) as process:
            yield process


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_local_launchers(launcher, serial, workdir):
    python("-m", "propabs.run", *MULTIRUN, f"hydra/launcher={launcher}")
    assert outcome(workdir) == outcome(serial)


def test_long_names_fit_postgresqls_columns_and_stay_distinct(postgres, workdir, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", postgres)
    paths = [f"{'a' * 200}/{middle}/{'b' * 200}.csv" for middle in "12"]
    for path in paths:
        write_drive(path)
    run.main(["-m", "data=table", f"data.path={','.join(paths)}", "model=prior", f"model.name={'m' * 300}"])
    assert len({each.info.run_name for each in runs(postgres, "summary")}) == 2

    study = ["data=table", f"data.path={paths[0]}", *STUDY, "sweep.trials=1"]
    storage = postgres.removesuffix("postgres") + "optuna"
    with sqlalchemy.create_engine(postgres, isolation_level="AUTOCOMMIT").connect() as connection:
        connection.exec_driver_sql("create database optuna")
    for end in "12":
        sweep.main([*study, f"sweep.storage={storage}", f"sweep.name={'s' * 600}{end}"])
    assert len(studies(storage)) == len(runs(postgres, "study")) == 2

    store, long = Store.open(postgres, "propabs"), secrets.token_hex(5000)
    texts = {f"{long}{middle}{long}": f"{long}{middle}{long}" for middle in "12"}
    with store.writing("long", "key", "attempt", texts) as written:
        store.log(written.info.run_id, [], texts)
        store.log_dataset(written.info.run_id, {"name": long, "digest": "0", "source_type": "propabs", "source": "{}"})
    stored = store.client.get_run(written.info.run_id)
    assert len(set(stored.data.params.values())) == 2
    assert len({value for key, value in stored.data.tags.items() if key.startswith(long[:20])}) == 2
    assert "shorter tracking.experiment" in refusal(run.main, f"tracking.experiment={'e' * 300}")


STALLING = """
import os, pathlib, time
from propabs import NearestNeighbors

class Stalling(NearestNeighbors):
    def fit(self, positions, beams):
        if "SECOND_NODE" in os.environ:
            pathlib.Path("stalled").touch()
            time.sleep(300)
        while not os.path.exists("stalled"):  # so the head stays busy, and Ray turns to the other node
            time.sleep(0.1)
        return super().fit(positions, beams)
"""


def benchmark_on_two_nodes_of_which_one_dies(url, options):
    home, env = options["cwd"], options["env"]
    (home / "stalling.py").write_text(STALLING)
    command = "-m", "propabs.cli", "benchmark", "munich", "--model", "stalling.Stalling", "hydra/launcher=ray"
    with (
        ray_node(f"--address {env['RAY_ADDRESS']} --num-cpus 1", env | {"SECOND_NODE": "1"}) as node,
        background(*command, **options) as benchmark,
    ):
        wait_for(lambda: (home / "stalled").exists() or {benchmark.poll(), node.poll()} != {None}, interval=0.1)
        assert benchmark.poll() is node.poll() is None
        for process in psutil.Process(node.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        assert benchmark.wait(180) == 0
    folds = sorted((run.data.params["seed"], run.info.status) for run in runs(url, "fold"))
    assert folds == [(str(number), "FINISHED") for number in range(8)]
    means = pd.read_csv(home / "benchmark/munich.csv").pivot_table("mean", "metric", "selector")
    assert means.Stalling.tolist() == pytest.approx(means.knn.tolist(), abs=1e-3)


def test_ray_with_an_mlflow_server_and_postgresql(serial, ray_cluster, postgres, workdir):
    (home := workdir / "user").mkdir()
    with mlflow_server("--backend-store-uri", "sqlite:///mlflow.db", cwd=workdir) as (url, _):
        options = {"cwd": home, "env": ray_cluster | {"MLFLOW_TRACKING_URI": url, "PROPABS_CACHE": str(home)}}
        python("-m", "propabs.run", *MULTIRUN, "hydra/launcher=ray", **options)
        assert outcome(url) == outcome(serial)

        shared = ["hydra/launcher=ray", "sweep.workers=2", f"sweep.storage={postgres}"]
        python("-m", "propabs.sweep", *STUDY, *shared, **options)
        assert trial_outcomes(studies(postgres)[0]) == trial_outcomes(studies(serial)[0])
        assert numbers(runs(url, "study")[0]).keys() == numbers(runs(serial, "study")[0]).keys()
        assert len(runs(url, "trial")) == 6
        assert not list(home.glob("*.db"))

        benchmark_on_two_nodes_of_which_one_dies(url, options)

    done = python("-X", "importtime", "-m", "propabs.cli", "trace", *TINY_SCENE, "--ray", "-o", "t.npz", **options)
    assert "ray.remote_function" in done.stderr
    assert_same_trace(load_trace(home / "t.npz"), get_trace(compose(TINY_SCENE).scene))
