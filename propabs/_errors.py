"""The one error type that users see, and how the programs end on it."""

import errno
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from propabs._interrupts import interruptible


class PropabsError(ValueError):
    """Bad input or a missing prerequisite. The message names the cause and the fix."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Say which extra to install if any of `modules` is absent. Imports nothing."""
    missing = [module for module in modules if importlib.util.find_spec(module) is None]
    if missing:
        raise PropabsError(
            f"{purpose} needs {' and '.join(missing)}. Install the extra '{extra}': "
            f'run pip install ".[{extra}]" in the propabs checkout.'
        )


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


@contextmanager
def exit_on_error() -> Iterator[None]:
    """End a program with one message and a non-zero status on bad input or Ctrl-C."""
    try:
        with interruptible():
            yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except PropabsError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {describe_os_error(error)}")
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is kept: run the same command again to go on.", file=sys.stderr)
        sys.exit(130)
