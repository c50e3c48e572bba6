"""The URLs of stores, and the files that SQLite's URLs name."""

import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

from propabs._errors import PropabsError


class StoreError(PropabsError):
    """The store cannot be read or written."""


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or MLflow's default; absolute, so that it means the same on a worker."""
    return absolute_url(os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db")


def absolute_url(url: str) -> str:
    """An SQLite URL with its file's whole path, in which %, ? and # are escaped. Other URLs stay as they are."""
    if (file := sqlite_file(url)) is None:
        return url
    unescaped = Path(url.partition(":///")[2])
    if unescaped.parent != file.parent and unescaped.parent.is_dir() and not file.exists():
        raise StoreError(f"In {url}, % and ? have a meaning of their own. Write sqlite:///{quote(str(unescaped))}")
    path = file if file.exists() else os.path.expanduser(file)  # noqa: PTH111 (Path's method refuses "~name")
    return str(database_url(url).set(database=str(Path(path).resolve())).render_as_string())


def sqlite_file(url: str) -> Path | None:
    """The file that an SQLite URL names, or None for another kind of store."""
    if not re.match(r"sqlite[:+]", url):
        return None
    parts = database_url(url)
    if parts.host or parts.database in (None, "", ":memory:") or "uri" in parts.query:
        raise StoreError(f"{url} names no file to keep the results in. Write three slashes and a path: sqlite:///my.db")
    return Path(parts.database)


def database_url(url: str) -> Any:
    """SQLAlchemy's reading of `url`."""
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    try:
        return make_url(url)
    except (ArgumentError, ValueError):
        raise StoreError(
            f"Cannot use the store {without_password(url)}: it is not a database's URL. "
            "Write sqlite:///FILE or postgresql://USER@HOST:PORT/DATABASE."
        ) from None


def without_password(text: str) -> str:
    return re.sub(r"(://[^:/@\s]*):[^\s]*@", r"\1:***@", text)
