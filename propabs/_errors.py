"""The one error type that users see, and how the programs end on it."""

import errno
import importlib.util
import os
import re
import shlex
import shutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from propabs._interrupts import interruptible

_OUTER_MODULES = ("propabs.", "hydra.", "importlib")
_TRACEBACK = "Traceback (most recent call last)"


class PropabsError(ValueError):
    """Bad input or a missing prerequisite. The message names the cause and the fix."""


class FarPositionWarning(UserWarning):
    """A position lies far outside the area that the model was fitted on, so the answer for it is a guess."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Say which extra to install if any of `modules` is absent. Imports nothing."""
    missing = [module for module in modules if importlib.util.find_spec(module) is None]
    if missing:
        raise PropabsError(
            f"{purpose} needs {' and '.join(missing)}. Install the extra '{extra}': {install_command(extra, *missing)}"
        )


def install_command(extra: str | None, *otherwise: str) -> str:
    """A line to paste, which installs the extra's own packages for the running interpreter.

    It never names propabs: on the package index that name is nobody's, or a stranger's. A copy of the code that was
    never installed has no metadata. It names the packages in `otherwise`, as does a call without an extra.
    """
    from importlib import metadata

    try:
        declared = metadata.requires("propabs") or []
    except metadata.PackageNotFoundError:
        declared = []
    # Any other condition, such as the platform, stays for pip to judge.
    found = [re.fullmatch(rf"(.+?)(?:;| and) *extra == ['\"]{extra}['\"]", line) for line in declared]
    packages = [match[1].replace('"', "'") for match in found if match and not match[1].startswith("propabs")]
    python = f'"{sys.executable}"' if os.name == "nt" else shlex.quote(sys.executable)
    install = f"{python} -m pip install"
    if importlib.util.find_spec("pip") is None:
        install = f"uv pip install --python {python}" if shutil.which("uv") else f"{python} -m ensurepip && {install}"
    return " ".join([install, *(f'"{package}"' for package in packages or otherwise)])


def describe_os_error(error: OSError) -> str:
    """An operating-system error as a cause and a fix."""
    fixes = {
        errno.ENOSPC: "Free some disk space and run the same command again.",
        errno.EDQUOT: "Free some of your quota and run the same command again.",
        errno.EROFS: "Choose a folder that you can write to.",
        errno.EACCES: "Check the permissions, or choose another folder.",
    }
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}. {fixes.get(error.errno or 0, 'Check the path.')}"


def wants_full_errors() -> bool:
    """Hydra's switch for tracebacks, which every command obeys."""
    return os.environ.get("HYDRA_FULL_ERROR") == "1"


def full_traceback(error: BaseException) -> str:
    """With the errors that led to it, which `raise ... from None` hides."""
    report = link = traceback.TracebackException.from_exception(error)
    while cause := link.__cause__ or link.__context__:
        link.__suppress_context__, link = False, cause
    return "".join(report.format()).rstrip()


def foreign_traceback(error: BaseException) -> str:
    """From where it enters a user's code: without the frames of propabs, Hydra and the import system before that."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith(_OUTER_MODULES):
        frames = frames.tb_next
    start = frames if frames or isinstance(error, SyntaxError) else error.__traceback__
    return "".join(traceback.format_exception(type(error), error, start)).rstrip()


@contextmanager
def exit_on_error() -> Iterator[None]:
    """End a program with one message and a non-zero status on bad input or Ctrl-C."""
    try:
        with interruptible():
            yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (PropabsError, OSError, KeyboardInterrupt) as error:
        if wants_full_errors() and _TRACEBACK not in str(error):  # a failed job brings its own
            print(full_traceback(error), file=sys.stderr)
        if isinstance(error, KeyboardInterrupt):
            print("\nInterrupted. Finished work is kept: run the same command again to go on.", file=sys.stderr)
            sys.exit(130)
        sys.exit(f"error: {describe_os_error(error) if isinstance(error, OSError) else error}")
