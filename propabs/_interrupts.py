"""Ctrl-C that is neither lost nor taken for a failure.

Python raises `KeyboardInterrupt` wherever it happens to be. A destructor or a callback swallows it there, and a
library that it leaves in a bad state may raise another error in its place. These blocks remember that it came.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any


def interruptible() -> AbstractContextManager[None]:
    """Ctrl-C takes effect at once, and the block ends in `KeyboardInterrupt` whatever the code inside made of it."""
    return _watched(held=False)


def uninterrupted() -> AbstractContextManager[None]:
    """A first Ctrl-C takes effect at the block's end, or at an `interruptible` one inside it; a second one at once."""
    return _watched(held=True)


@dataclass
class _Handler:
    held: bool = False
    presses: int = 0

    def __call__(self, *_: object) -> None:
        self.presses += 1
        if self.presses > 1 or not self.held:
            raise KeyboardInterrupt


@contextmanager
def _watched(held: bool) -> Iterator[None]:
    before, report = signal.getsignal(signal.SIGINT), sys.unraisablehook
    is_ours = isinstance(before, _Handler) or before is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return

    def report_others(swallowed: Any) -> None:
        if not issubclass(swallowed.exc_type, KeyboardInterrupt):
            report(swallowed)

    handler = before if isinstance(before, _Handler) else _Handler()
    was_held = handler.held
    try:
        handler.held, sys.unraisablehook = held, report_others
        signal.signal(signal.SIGINT, handler)
        if handler.presses and not held:
            raise KeyboardInterrupt
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        handler.held, sys.unraisablehook = was_held, report
        if handler.presses and not (held and was_held):
            raise KeyboardInterrupt
