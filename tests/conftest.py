import gc
import os
import shutil
import sys
import traceback
from pathlib import Path

import pytest
import support
from hypothesis import HealthCheck, settings

from propabs._programs.startup import collect_garbage_rarely

os.environ |= {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "RAY_USAGE_STATS_ENABLED": "0",
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "OMP_NUM_THREADS": "1",  # the workers fill the cores, and idle threads of linear algebra would spin beside them
}
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID", "RAY_ADDRESS"):
    os.environ.pop(name, None)

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# These take a fifth of the time, mostly to start other programs. Only --long runs them, so that CI has time to spare.
LONG = (
    "test_cli.py::test_savedmodel_answers_inside_a_tf_function_and_tensors_are_arrays",
    "test_cluster.py::test_local_launchers[submitit_local]",
    "test_cluster.py::test_ray_with_an_mlflow_server_and_postgresql",
    "test_combinations.py::test_the_docs_protocol_runs_in_a_run_a_stream_a_study_and_a_report",
    "test_docs.py::test_examples_run[reports]",
    "test_faults.py::test_eight_processes_start_on_a_new_store_and_an_empty_cache",
    "test_faults.py::test_read_only_folder",
    "test_model_files.py::test_any_content_under_a_valid_checksum[3]",
    "test_stores.py::test_printed_steps_show_the_launchs_curves_without_a_click",
    "test_sweep.py::test_killed_and_shared_study_ends_as_an_undisturbed_one",
)


class SkipSlowImports:
    """An import hook that skips the test when propabs or the test itself asks for the ray tracer or an extra."""

    SLOW = frozenset(
        {"drjit", "mitsuba", "sionna", "torch", "lightning", "tensorflow", "ray"}
        | {"hatchling", "optuna_dashboard", "playwright", "stepmix"}
    )

    def find_spec(self, name, *_):
        if name in self.SLOW:
            callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1)))
            if next(caller for caller in callers if "importlib" not in caller).startswith(("propabs", "test_")):
                pytest.skip(f"needs {name}", allow_module_level=True)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="skip tests that start a process, trace, or need an extra")
    parser.addoption("--long", action="store_true", help="also run the longest tests")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.nodeid.endswith(LONG) and not config.getoption("--long"):
            item.add_marker(pytest.mark.skip(reason="long: make test-all runs it"))


def pytest_configure(config):
    if config.getoption("--quick"):
        support.may_start_processes = False
        sys.meta_path.insert(0, SkipSlowImports())


def pytest_collection_finish():
    """As in our programs. Searching the imported modules for cycles, again and again, took a twelfth of the time."""
    collect_garbage_rarely()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["PROPABS_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _no_active_experiment_is_left():
    """`mlflow.set_experiment` lasts for the process, and would choose the experiment of the next test's runs."""
    yield
    os.environ.pop("MLFLOW_EXPERIMENT_ID", None)
    if fluent := sys.modules.get("mlflow.tracking.fluent"):
        fluent._active_experiment_id = None


@pytest.fixture(scope="session")
def munich():
    from propabs.datasets import simulate

    return simulate()


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    from propabs.tracking._connection import create_sqlite, empty_tracking_database

    file = tmp_path_factory.mktemp("store") / "mlflow.db"
    create_sqlite(file, empty_tracking_database)
    return file


@pytest.fixture
def workdir(tmp_path, monkeypatch, empty_store):
    """An empty working directory. Its store has the schema already, which saves seconds."""
    shutil.copy(empty_store, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    earlier = set(sys.modules)
    yield tmp_path
    for name in set(sys.modules) - earlier:  # the next test may have a mine.py of its own
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture(scope="session")
def outside_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data is not in ../shared/data")
    return folder
