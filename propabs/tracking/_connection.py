"""Opens a store safely, and turns its faults into messages."""

import getpass
import logging
import os
import re
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from propabs._archive import content_hash
from propabs._errors import PropabsError, describe_os_error, install_command
from propabs._files import atomic_write
from propabs._interrupts import uninterrupted
from propabs.tracking._addresses import StoreError, database_url, sqlite_file, without_password

if TYPE_CHECKING:
    from mlflow import MlflowClient

_LONGEST_CAUSE = 2000  # room for any advice, but not for a proxy's whole error page

# MLflow's own defaults retry a dead server for minutes. Each can be overridden in the environment.
_DEFAULT_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


@contextmanager
def store_errors(uri: str) -> Iterator[None]:
    """Turn whatever a store raises into one short message, and hold Ctrl-C, which can leave a database locked."""
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    try:
        with uninterrupted():
            yield
    except (MlflowException, SQLAlchemyError, sqlite3.Error, OSError) as error:
        cause = _cause_and_fix(uri, error)
        message = f"Cannot use the store {uri}: {cause} Finished results are kept, and the same command goes on."
        raise StoreError(without_password(message)) from None


def _cause_and_fix(uri: str, error: Exception) -> str:
    # A library's own advice often comes last, so all its lines stay. Only SQLAlchemy's copy of the statement goes.
    text = re.sub(r"\[SQL: .*|\(Background on this error.*", "", str(error), flags=re.DOTALL)
    text = " ".join(text.split()).rstrip(".") or type(error).__name__
    if len(text) > _LONGEST_CAUSE:
        text = f"{text[: _LONGEST_CAUSE // 2]} ... {text[-_LONGEST_CAUSE // 2 :]}"
    if uri.startswith("http") and re.search(r"(Read|Connect)Timeout|Read timed out|timeout exception", text):
        return "the server does not answer in time. Check it, or raise MLFLOW_HTTP_REQUEST_TIMEOUT (in seconds)."
    if uri.startswith("http") and re.search("NewConnectionError|NameResolutionError|Connection aborted", text):
        return "the server does not answer. Start it, or correct MLFLOW_TRACKING_URI."
    if isinstance(error, OSError) and error.errno:
        return describe_os_error(error)
    if "value too long" in text:
        return f"{text}. Choose a shorter tracking.experiment, or a working folder with a shorter path."
    if sqlite_file(uri):
        return f"{text}. Check that the disk has room and the folder is writable."
    if uri.startswith("file:") or "://" not in uri:
        return f"{text}. Correct MLFLOW_TRACKING_URI, or unset it to use mlflow.db in this folder."
    return f"{text}. Check the address and server."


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

    # They would print the tracebacks and retries of errors that reach the user as one message.
    for name in ("mlflow.store.db.utils", "urllib3.connectionpool"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with store_errors(uri):
        if file := sqlite_file(uri):
            with suppress(ImportError):  # an MLflow without that private name makes its tables itself, more slowly
                create_sqlite(file, empty_tracking_database)
        elif uri.startswith("http"):
            _check_health(uri)
        if uri.startswith(("sqlite", "postgresql", "mysql", "mssql")):
            database_engine(uri).connect().close()
        with machine_lock("schema", uri):
            return mlflow.MlflowClient(uri)


def _check_health(uri: str) -> None:
    """One request, so that a dead server is reported without MLflow's retries."""
    import requests

    seconds = os.environ["MLFLOW_HTTP_REQUEST_TIMEOUT"]
    if not seconds.strip().isdecimal() or int(seconds) == 0:
        raise StoreError(f"MLFLOW_HTTP_REQUEST_TIMEOUT={seconds} is wrong. Give a whole number of seconds, such as 60.")
    with suppress(requests.exceptions.SSLError):  # MLflow has certificate settings of its own
        requests.get(f"{uri.rstrip('/')}/health", timeout=int(seconds))


def database_engine(url: str) -> Any:
    """An SQLAlchemy engine that keeps no connection open."""
    import sqlalchemy

    try:
        return sqlalchemy.create_engine(database_url(url), poolclass=sqlalchemy.NullPool)
    except ImportError as error:
        command = install_command("postgres", "psycopg[binary]", "psycopg2-binary")
        how = f":\n{command}" if url.startswith("postgresql") else "."
        raise StoreError(f"{error}. Install the database's driver{how}") from None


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
