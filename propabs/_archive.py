"""The container of every binary format of ours: an .npz with a JSON header, a version and a checksum. No pickle."""

import hashlib
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from propabs._errors import PropabsError, describe_os_error
from propabs._files import PathLike, atomic_write
from propabs._interrupts import uninterrupted
from propabs._types import Arrays

MAX_UNPACKED_BYTES = 4 * 2**30


def content_hash(settings: Any, arrays: Mapping[str, NDArray[Any]] | None = None) -> str:
    """SHA-256 of JSON-like settings and of arrays, whatever the key order or the machine's byte order."""
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=_plain).encode())
    for name, array in sorted((arrays or {}).items()):
        little = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
        digest.update(f"{name}{little.dtype.str}{array.shape}".encode())
        digest.update(little.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def write_archive(path: PathLike, kind: str, version: int, meta: Mapping[str, Any], arrays: Arrays) -> None:
    """Write `meta` and `arrays` as the format `kind`."""
    header = json.loads(json.dumps({"format": f"propabs-{kind}", "version": version, "meta": meta}, default=_plain))
    header["sha256"] = content_hash(header, arrays)
    members: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}
    # Ctrl-C inside zipfile leaves it half open, and it then fails with a traceback. It is held until the zip is closed,
    # and still comes before the new file takes the old one's place.
    with atomic_write(path) as stream, uninterrupted():
        np.savez_compressed(stream, **members)


def read_archive(path: PathLike, kind: str, newest_version: int) -> tuple[dict[str, Any], Arrays]:
    """The `meta` and `arrays` that `write_archive` stored, checked against their checksum."""
    arrays = read_arrays(path, f"propabs {kind} file")
    try:
        header = json.loads(arrays.pop("header").tobytes())
        found, version, checksum = header["format"], int(header["version"]), header.pop("sha256")
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise PropabsError(f"{path} is not a propabs {kind} file. Choose one that propabs wrote.") from None
    if found != f"propabs-{kind}":
        raise PropabsError(f"{path} is a {found} file. Choose a propabs {kind} file.")
    if version > newest_version:
        raise PropabsError(f"{path} has {kind} format {version}, newer than this release reads. Upgrade propabs.")
    if checksum != content_hash(header, arrays):
        raise PropabsError(f"{path} is damaged: its checksum does not match. Copy or make it again.")
    return header.get("meta", {}), arrays


def read_arrays(path: PathLike, what: str) -> Arrays:
    """Every array of an .npz file, or the one array of an .npy file. `what` names the file in errors."""
    path = Path(path).expanduser()
    try:
        check_unpacked_size(path)
        with path.open("rb") as stream:
            loaded = np.load(stream, allow_pickle=False)
            arrays = {path.stem: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        if not all(isinstance(array, np.ndarray) for array in arrays.values()):
            raise ValueError("a member is no array")
    except PropabsError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise PropabsError(f"Cannot read the {what} {describe_os_error(error)}") from None
    except Exception:  # NumPy, zipfile and zlib between them raise a dozen types on damaged input
        raise PropabsError(
            f"{path} is not a readable {what}: it is truncated, pickled or of another kind. Copy or make it again."
        ) from None
    return arrays


def check_unpacked_size(path: Path) -> None:
    """Refuse a file, or a zip container's content, past the size limit."""
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as container:
            size = sum(member.file_size for member in container.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise PropabsError(
            f"{path} unpacks to {size / 2**30:.1f} GiB, past the limit of {MAX_UNPACKED_BYTES >> 30} GiB. Split it."
        )


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "numpy"):
        return value.numpy().tolist()
    return list(value)
