"""Atomic writes, and where the package keeps its files."""

import glob
import importlib.util
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from propabs._errors import PropabsError, describe_os_error

PathLike = str | os.PathLike[str]


def cache_dir() -> Path:
    """The folder for traces: `PROPABS_CACHE`, or the platform's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("PROPABS_CACHE") or user_cache_path("propabs")).expanduser()


def shipped_dir(name: str) -> Path:
    """`conf` or `sweeps`: beside the package in a checkout, inside it in a wheel."""
    package = Path(__file__).parent
    return package / "_shipped" / name if (package / "_shipped").is_dir() else package.parent / name


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream that becomes `path` only once it is complete and on disk."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file() and not target.is_dir():
        with target.open("wb") as device:  # a pipe or /dev/stdout cannot be replaced
            yield device
        return
    final = target.resolve()
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(final)
        with _partial_file(final) as (partial, stream):
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            if os.name == "nt":
                stream.close()  # Windows does not rename an open file
            partial.replace(final)
    except OSError as error:
        cause = describe_os_error(OSError(error.errno, error.strerror or str(error)))
        raise PropabsError(f"Cannot write {target}: {cause}") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as stream:
        stream.write(text.encode())


@contextmanager
def _partial_file(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A new file beside `target` that other writers leave alone, and that is gone after the block."""
    while True:
        partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
        try:
            with partial.open("xb") as stream:
                _hold(stream, wait=True)
                if partial.exists():  # else another writer took it for abandoned before it was held
                    yield partial, stream
                    return
        finally:
            with suppress(OSError):
                partial.unlink()


def _hold(stream: BinaryIO, wait: bool = False) -> bool:
    """Mark a partial file as in use until it is closed. False if another process holds it."""
    if os.name == "nt":
        return True  # there, an open file cannot be removed
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        return False
    return True


def _remove_abandoned(target: Path) -> None:
    """Remove what killed writers of `target` left behind."""
    for partial in target.parent.glob(f".{glob.escape(target.name)}.*.partial"):
        with suppress(OSError), partial.open("rb") as stream:
            if os.name == "nt":
                stream.close()
            if _hold(stream):
                partial.unlink()


def importable_from_here(name: str) -> None:
    """Let the module of a dotted `name` lie in the working folder, as `python -m` does but a command does not."""
    package = name.partition(".")[0]
    is_unknown = package.isidentifier() and package not in sys.modules and not importlib.util.find_spec(package)
    if is_unknown and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
