"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_LOG_INTERVAL_SECONDS = 5.0
_IS_QUIET = ContextVar("is_quiet", default=False)


def say(message: str) -> None:
    """Tell the user something, leaving standard output to results."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def quiet() -> Iterator[None]:
    """Within it no progress is shown: for the many small steps of work that shows its own."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the amount done: a bar on a terminal, a line every few seconds in a log."""
    if _IS_QUIET.get():
        yield lambda _: None
        return
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    last = time.monotonic()

    def log(done: int) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_INTERVAL_SECONDS:
            last = time.monotonic()
            say(f"{label}: {done}/{total or '?'}")

    yield log


def print_table(rows: Sequence[Mapping[str, str]], caption: str = "") -> None:
    """Print rows of text on standard output. Nothing is cut off, and no cell is read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    columns = list(dict.fromkeys(column for row in rows for column in row))
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column in columns:
        table.add_column(Text(column), overflow="fold")
    for row in rows:
        table.add_row(*(Text(row.get(column, "")) for column in columns))
    Console(width=None if sys.stdout.isatty() else 250).print(table)
    if caption:
        print(caption)
