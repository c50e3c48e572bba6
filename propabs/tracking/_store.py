"""The tracking store: opening it safely, and writing runs that a kill cannot leave half done."""

import getpass
import logging
import os
import re
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from propabs._archive import content_hash
from propabs._errors import PropabsError, describe_os_error
from propabs._files import atomic_write
from propabs._interrupts import uninterrupted

if TYPE_CHECKING:
    from mlflow import MlflowClient

KEY = "propabs.key"
PARENT = "mlflow.parentRunId"
_ATTEMPT = "propabs.attempt"
_SQLITE = "sqlite:///"
_PAGE_SIZE = 1000  # the most that every kind of MLflow server grants

# MLflow's own defaults retry a dead server for minutes. Each can be overridden in the environment.
_DEFAULT_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


class StoreError(PropabsError):
    """The store cannot be read or written."""


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or MLflow's default; absolute, so that it means the same on a worker."""
    return absolute_url(os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}mlflow.db")


def absolute_url(url: str) -> str:
    return f"{_SQLITE}{Path(url.removeprefix(_SQLITE)).resolve()}" if url.startswith(_SQLITE) else url


def sqlite_file(url: str) -> Path | None:
    return Path(url.removeprefix(_SQLITE).partition("?")[0]) if url.startswith(_SQLITE) else None


def without_password(text: str) -> str:
    return re.sub(r"(://[^:/@\s]*):[^\s]*@", r"\1:***@", text)


@contextmanager
def store_errors(uri: str) -> Iterator[None]:
    """Turn whatever a store raises into one short message, and hold Ctrl-C, which can leave a database locked."""
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    try:
        with uninterrupted():
            yield
    except (MlflowException, SQLAlchemyError, sqlite3.Error, OSError) as error:
        if uri.startswith("http") and re.search("Connection|timed out|timeout", str(error)):
            cause = "the server does not answer. Start it, or correct MLFLOW_TRACKING_URI."
        elif isinstance(error, OSError) and error.errno:
            cause = describe_os_error(error)
        else:
            fix = "that the disk has room and the folder is writable" if sqlite_file(uri) else "the address and server"
            cause = f"{str(error).strip().splitlines()[0][:400].rstrip('.')}. Check {fix}."
        message = f"Cannot use the store {uri}: {cause} Finished results are kept, and the same command goes on."
        raise StoreError(without_password(message)) from None


def lock_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"propabs-locks-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder


@contextmanager
def machine_lock(*name: str) -> Iterator[None]:
    """Keeps this user's other processes on this machine out. A kill releases it."""
    with FileLock(lock_folder() / f"{name[0]}-{content_hash(name)[:2]}.lock"):
        yield


@cache
def connect(uri: str) -> "MlflowClient":
    for name, value in _DEFAULT_ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    import mlflow
    import sqlalchemy

    # They would print the tracebacks and retries of errors that reach the user as one message.
    for name in ("mlflow.store.db.utils", "urllib3.connectionpool"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with store_errors(uri):
        if file := sqlite_file(uri):
            create_sqlite(file, empty_tracking_database)
        elif uri.startswith("http"):
            import requests

            with suppress(requests.exceptions.SSLError):  # MLflow has certificate settings of its own
                requests.get(f"{uri.rstrip('/')}/health", timeout=5)
        if uri.startswith(("sqlite", "postgresql", "mysql", "mssql")):
            try:
                sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect().close()
            except ImportError as error:
                raise StoreError(f'{error}. Install the database\'s driver: pip install ".[postgres]"') from None
        with machine_lock("schema", uri):
            return mlflow.MlflowClient(uri)


def create_sqlite(file: Path, in_memory: Callable[[], Any]) -> None:
    """Write the database of the engine `in_memory()` to a new `file` whole: no race or kill leaves half a schema."""
    with machine_lock("schema", str(file)):
        if file.exists() and file.stat().st_size:
            return
        with in_memory().connect() as connection:
            image = connection.connection.driver_connection.serialize()
        try:
            with atomic_write(file) as stream:
                stream.write(image)
        except PropabsError as error:
            raise StoreError(str(error)) from None


def empty_tracking_database() -> Any:
    import sqlalchemy
    from mlflow.store.db.utils import _initialize_tables

    engine = sqlalchemy.create_engine("sqlite://", poolclass=sqlalchemy.StaticPool)
    _initialize_tables(engine)
    return engine


@dataclass(frozen=True)
class Store:
    """One experiment in one tracking store."""

    uri: str
    client: "MlflowClient"
    experiment_id: str

    @staticmethod
    @cache
    def open(uri: str, experiment: str) -> "Store":
        client = connect(uri)
        from mlflow.exceptions import MlflowException

        with store_errors(uri), machine_lock("schema", uri):
            if client.get_experiment_by_name(experiment) is None:
                try:
                    client.create_experiment(experiment, tags={"mlflow.experimentKind": "custom_model_development"})
                except MlflowException:
                    if client.get_experiment_by_name(experiment) is None:  # else another machine was first
                        raise
            found = client.get_experiment_by_name(experiment)
        if found.lifecycle_stage != "active":
            raise StoreError(
                f"The experiment '{experiment}' is deleted. Choose another with tracking.experiment=, or run: "
                f"mlflow experiments restore -x {found.experiment_id}"
            )
        return Store(uri, client, found.experiment_id)

    def tagged(self, tag: str, value: str) -> list[Any]:
        """The runs with this tag, newest first."""
        return search(self.uri, [self.experiment_id], f"tags.`{tag}` = '{value}'")

    def finished(self, key: str) -> Any:
        """The newest finished run with this key, or None."""
        return next((run for run in self.tagged(KEY, key) if run.info.status == "FINISHED"), None)

    def discard(self, run: Any) -> None:
        """Close a run and move it to MLflow's deleted runs, from where it can be restored."""
        if run.info.status == "RUNNING":
            self.client.set_terminated(run.info.run_id, "KILLED")
        self.client.delete_run(run.info.run_id)

    @contextmanager
    def writing(self, name: str, key: str, attempt: str, tags: Mapping[str, str], force: bool = False) -> Iterator[Any]:
        """Yield a run to fill, and finish it. If its status is FINISHED already, an equal run got there first.

        Earlier runs of the same `attempt` that failed or were killed make way for this one.
        """
        with store_errors(self.uri), machine_lock("run", self.uri, attempt):
            earlier = self.tagged(_ATTEMPT, attempt)
            for run in earlier:
                if run.info.status != "FINISHED":
                    self.discard(run)
            equal = [run for run in earlier if run.info.status == "FINISHED" and run.data.tags[KEY] == key]
            if equal and not force:
                yield equal[0]
                return
            try:
                run = self.client.create_run(
                    self.experiment_id, run_name=name, tags={**tags, KEY: key, _ATTEMPT: attempt}
                )
                yield run
                self.client.set_terminated(run.info.run_id, "FAILED" if "propabs.error" in tags else "FINISHED")
            except BaseException as error:
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                with suppress(Exception):
                    for run in self.tagged(_ATTEMPT, attempt):
                        if run.info.status == "RUNNING":
                            self.client.set_terminated(run.info.run_id, status)
                raise

    def log(self, run_id: str, points: Iterable[tuple[str, float, int]], params: Mapping[str, str]) -> None:
        """Log (key, value, step) metric points and params in as few calls as MLflow allows."""
        from mlflow.entities import Metric, Param

        now = int(time.time() * 1000)
        metrics = [Metric(key, float(value), now, int(step)) for key, value, step in points]
        self.client.log_batch(run_id, metrics, [Param(key, value) for key, value in params.items()], synchronous=True)

    def log_dataset(self, run_id: str, dataset: Mapping[str, str]) -> None:
        """`dataset` holds the arguments of MLflow's dataset entity."""
        from mlflow.entities import Dataset, DatasetInput
        from mlflow.exceptions import MlflowException

        inputs = [DatasetInput(Dataset(**dataset))]
        try:
            self.client.log_inputs(run_id, inputs)
        except MlflowException:  # of two runs that bring a new dataset at once, one is refused; now it is there
            self.client.log_inputs(run_id, inputs)


def search(uri: str, experiment_ids: list[str], filter_string: str) -> list[Any]:
    """Every matching run, newest first."""
    return _all_pages(uri, partial(connect(uri).search_runs, experiment_ids, filter_string))


def experiments(uri: str) -> list[Any]:
    """Every active experiment."""
    return _all_pages(uri, connect(uri).search_experiments)


def _all_pages(uri: str, request: Callable[..., Any]) -> list[Any]:
    found, token = [], None
    with store_errors(uri):
        while True:
            page = request(max_results=_PAGE_SIZE, page_token=token)
            found += page
            if not (token := page.token):
                return found
