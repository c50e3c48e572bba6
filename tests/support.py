"""What several test files share."""

import contextlib
import ctypes
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
FIXTURES = Path(__file__).parent / "fixtures"
TINY_SCENE = ["scene=canyon", "scene.num_users=60", "scene.num_rays=20000"]
may_start_processes = True  # not under --quick


def _python_command(arguments):
    if not may_start_processes:
        pytest.skip("starts a process")
    return [sys.executable, *map(str, arguments)]


def python(*arguments, cwd=None, env=None, check=True, before=None):
    done = subprocess.run(
        _python_command(arguments),
        cwd=cwd,
        env=os.environ | (env or {}),
        preexec_fn=before,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


@contextlib.contextmanager
def background(*arguments, cwd=None, env=None, **streams):
    """A Python process whose whole group ends with the block."""
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | streams
    with subprocess.Popen(
        _python_command(arguments),
        cwd=cwd,
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"} | (env or {}),
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell job ignores it
        text=True,
        **streams,
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def obey_permissions():
    """For `before`: root's next program loses its right to write everywhere."""
    if os.geteuid() == 0:
        drop_capability, override_permissions = 24, 1
        assert ctypes.CDLL(None).prctl(drop_capability, override_permissions, 0, 0, 0) == 0


def count_rows(file, table, timeout=30):
    """In an SQLite file. Raises if it is missing or stays locked."""
    with contextlib.closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", uri=True, timeout=timeout)) as database:
        return database.execute(f"select count(*) from {table}").fetchone()[0]


def has_rows(file, table, count):
    """For polling an SQLite file that another process is filling: False while it cannot be read."""
    try:
        return count_rows(file, table, timeout=0) >= count
    except sqlite3.OperationalError:
        return False


def assert_same_trace(one, other):
    np.testing.assert_array_equal(one.positions, other.positions)
    np.testing.assert_equal(one.paths.to_arrays(), other.paths.to_arrays())


def wait_for(condition, seconds=180, interval=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(interval)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(url, timeout=2):
    import requests

    try:
        return requests.get(url, timeout=timeout).ok
    except requests.RequestException:
        return False


def client(place):
    from mlflow import MlflowClient

    return MlflowClient(place if isinstance(place, str) else f"sqlite:///{place / 'mlflow.db'}")


def runs(place, kind="run"):
    """The runs of one kind (None: all) in a folder's store or at a URI, oldest first."""
    store = client(place)
    experiments = [experiment.experiment_id for experiment in store.search_experiments()]
    found = store.search_runs(experiments, order_by=["start_time"])
    return [run for run in found if kind in (None, run.data.tags.get("propabs.kind"))]


def curve(place, run, key):
    history = sorted(client(place).get_metric_history(run.info.run_id, key), key=lambda point: point.step)
    return np.array([point.value for point in history])


def numbers(run):
    return {key: value for key, value in run.data.metrics.items() if not key.startswith("fit_seconds")}


def refusal(main, *arguments):
    """The message with which a program refuses its arguments."""
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    assert isinstance(ended.value.code, str), ended.value.code
    return ended.value.code


def street(count=300, seed=0, num_beams=(8, 2)):
    """A straight road on which the best pair steps with x: positions, beams and powers."""
    rng = np.random.default_rng(seed)
    positions = np.column_stack([rng.uniform(0, 80, count), rng.uniform(0, 6, count)])
    pairs = num_beams[0] * num_beams[1]
    power = np.exp(-((positions[:, :1] / 80 * pairs - 0.5 - np.arange(pairs)) ** 2) / 2) + 1e-3
    power *= rng.uniform(0.9, 1.1, power.shape)
    return positions, power.argmax(axis=1), power


def write_drive(path, measured=16):
    """`street` as a CSV file, with the powers of each row's `measured` strongest pairs."""
    positions, _, power = street(100)
    power[power < np.sort(power)[:, [-measured]]] = np.nan
    lines = [["x", "y", *(f"power_{pair}" for pair in range(16))], *np.column_stack([positions, power]).astype(str)]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("".join(",".join(line).replace("nan", "") + "\n" for line in lines))


def road(count=200, seed=0):
    """A base station at the origin with 32 x 2 beams, 25 m from a road, and a GPS that is half a metre off."""
    rng = np.random.default_rng(seed)
    positions = np.column_stack([rng.uniform(-30, 30, count), rng.uniform(22, 28, count)])
    matched = 15.5 + 18 * np.sin(np.arctan2(*positions.T))
    power = np.kron(np.exp(-((matched[:, None] - np.arange(32)) ** 2) / 4), [0.1, 1]) + 1e-3
    return positions + rng.normal(0, 0.5, positions.shape), power.argmax(axis=1), power


def studies(place):
    import optuna

    url = place if isinstance(place, str) else f"sqlite:///{place / 'optuna.db'}"
    return [optuna.load_study(study_name=name, storage=url) for name in optuna.get_all_study_names(url)]


def trial_outcomes(study):
    return [(trial.params, trial.state, trial.values) for trial in study.trials]


def cli(*arguments):
    """`propabs ...` in this process."""
    from typer.testing import CliRunner

    from propabs.cli import _app

    return CliRunner().invoke(_app, list(map(str, arguments)), catch_exceptions=False)


def cli_ok(*arguments):
    done = cli(*arguments)
    assert done.exit_code == 0, done.output
    return done


def cli_refusal(*arguments):
    done = cli(*arguments)
    assert done.exit_code != 0
    return done.output


@contextlib.contextmanager
def mlflow_server(*arguments, cwd, command="server"):
    """A real MLflow server on loopback; yields its address and its process."""
    url = f"http://127.0.0.1:{(port := free_port())}"
    options = ["--host", "127.0.0.1", "--port", port, "--workers", 1]
    env = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
    with background("-m", "mlflow", *command.split(), *options, *arguments, cwd=cwd, env=env) as process:
        wait_for(lambda: process.poll() is not None or answers(f"{url}/health"), interval=0.3)
        assert process.poll() is None
        yield url, process


def play(model, users, readings, kind="search", **settings):
    """What a protocol probes with a fitted model."""
    from propabs.datasets import BeamDataset
    from propabs.evaluation import Protocol
    from propabs.models import adapt

    data = BeamDataset("played", "", (readings.shape[1], 1), users.positions[:1], np.zeros(1, int), readings[:1])
    protocol, selector = Protocol(kind, **settings), adapt(model, data.beam_pairs)
    procedure = protocol.procedure(protocol, data, 1)
    if kind == "set_b":
        procedure.prepare(selector, data, np.arange(1))
    return procedure.play(selector, users, readings)


def replay(model, dataset, stream, **options):
    from propabs.evaluation import run_experiment

    return run_experiment(model, dataset, stream=stream, **options)


def user_scores(dataset, rows, lists):
    """As in a stream, with the regret."""
    from propabs.evaluation import Probes, Truth, stream_scores

    return stream_scores(Probes.of(lists), Truth.of(dataset.beams, dataset.power, dataset.snr)[rows])
