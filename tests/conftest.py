import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ |= {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "RAY_USAGE_STATS_ENABLED": "0",
    "TF_CPP_MIN_LOG_LEVEL": "3",
}
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "RAY_ADDRESS"):
    os.environ.pop(name, None)

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["PROPABS_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def munich():
    from propabs.datasets import simulate

    return simulate()


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    from propabs.tracking._store import create_sqlite, empty_tracking_database

    file = tmp_path_factory.mktemp("store") / "mlflow.db"
    create_sqlite(file, empty_tracking_database)
    return file


@pytest.fixture
def workdir(tmp_path, monkeypatch, empty_store):
    """An empty working directory. Its store has the schema already, which saves seconds."""
    shutil.copy(empty_store, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def outside_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data is not in ../shared/data")
    return folder
