"""Our own copy of the C library, compiled into the cache and called through ctypes. No export's code is ever run."""

import ctypes
import os
import platform
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs._files import atomic_write, cache_dir
from propabs._records import Users

SOURCES = [Path(__file__).with_name(name) for name in ("propabs.c", "propabs.h", "example.c")]
FLAGS = ("-std=c99", "-O3")
TRACKER_WORDS = 2048  # more than a propabs_tracker takes


class NoCompilerError(PropabsError):
    """The library cannot be built here."""


class Verdict(ctypes.Structure):
    _fields_ = (("may_stop", ctypes.c_int), ("unexplained", ctypes.c_int), ("doubt", ctypes.c_double))


def build(arguments: list[str], output: Path) -> None:
    """With the compiler that CC names."""
    command = [*shlex.split(os.environ.get("CC") or "cc"), *FLAGS, *arguments, "-o", str(output), "-lm"]
    try:
        subprocess.run(command, check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = getattr(error, "stderr", "").strip().partition("\n")[0] or f"{command[0]} does not run"
        raise NoCompilerError(
            f"Python needs a C compiler to run an export ({reason}). Install gcc or clang, or name yours in CC."
        ) from None


@cache
def _library() -> ctypes.CDLL:
    key = content_hash([[path.read_text(encoding="utf-8") for path in SOURCES], FLAGS, platform.platform()])
    if not (path := cache_dir() / "c" / f"propabs-{key[:16]}.so").exists():
        with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
            build(["-shared", "-fPIC", str(SOURCES[0])], built := Path(folder) / path.name)
            with atomic_write(path) as stream:
                stream.write(built.read_bytes())
    library = ctypes.CDLL(str(path.absolute()))
    library.propabs_open.restype = ctypes.c_void_p
    return library


class Opened:
    """One model.bin. Raises a ValueError if the library refuses it."""

    def __init__(self, data: bytes) -> None:
        self.data, self._aligned = data, np.frombuffer(data + bytes(-len(data) % 8), np.uint64).copy()
        self._model = ctypes.c_void_p(_library().propabs_open(_pointer(self._aligned), ctypes.c_size_t(len(data))))
        if not self._model:
            raise ValueError("propabs_open refuses it")

    def __reduce__(self) -> tuple[Any, ...]:
        return Opened, (self.data,)

    def call(self, function: str, *arguments: Any) -> None:
        """An array goes as a pointer to its data."""
        pointed = (_pointer(each) if isinstance(each, np.ndarray) else each for each in arguments)
        if status := getattr(_library(), f"propabs_{function}")(self._model, *pointed):
            raise PropabsError(
                f"propabs_{function} returned {status}. Give finite positions, and powers within 1,000 dB of 1."
            )


def place_of(users: Users, row: int) -> tuple[np.ndarray, np.ndarray | None]:
    """The arguments position and orientation_deg."""
    position, pose = np.zeros(3, np.float32), users.orientation_deg
    position[: users.positions.shape[1]] = users.positions[row]
    return position, None if pose is None or np.isnan(pose[row, 0]) else pose[row].astype(np.float32)


def readings_of(pairs: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The arguments probed, power_db and num_probed."""
    with np.errstate(divide="ignore"):
        return pairs.astype(np.intc), (10 * np.log10(power)).astype(np.float32), len(pairs)


def query_of(users: Users, row: int) -> tuple[Any, ...]:
    """Both."""
    measured = np.empty(0) if users.measured is None else users.measured[row]
    return *place_of(users, row), *readings_of(pairs := np.flatnonzero(measured >= 0), measured[pairs])


def _pointer(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)
