"""What a process that belongs to one of our programs may set for itself."""

import atexit
import gc


def collect_garbage_rarely() -> None:
    """Imports make a million lasting objects. Searching them for cycles, also at exit, costs half a second."""
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
