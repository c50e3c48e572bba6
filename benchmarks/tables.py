"""Measures every accuracy figure of the README and the docs, stores it, and writes it into the pages: `make tables`.

    python -m benchmarks.tables --data FOLDER [NAME ...]

FOLDER holds the outside data, and osm/. Names choose tasks or studies; `pages` only writes the pages.
The folds go to MLflow in build/, so the same command again goes on where it stopped.
"""

import argparse
import os
from contextlib import chdir
from importlib import import_module
from pathlib import Path

from benchmarks import pages
from benchmarks.paper import PAPER_TASKS
from propabs._errors import PropabsError, exit_on_error
from propabs._files import write_text
from propabs._progress import say
from propabs.benchmark import TASKS, Contest, save_board
from propabs.report import markdown

_STUDIES = (
    "ablation",
    "online",
    "online_ablation",
    "another_day",
    "in_the_way",
    "site",
)  # modules whose `tables` are no scores of a task


def measure(name: str, data: Path) -> None:
    if name in _STUDIES:
        for title, rows in import_module(f"benchmarks.{name}").tables(data).items():
            write_text(pages.STORED / f"{title}.md", markdown(rows))
        return
    board = Contest(data).whole((TASKS | PAPER_TASKS)[name])
    if failed := [entry for entry in board.entries if entry.failure]:
        raise PropabsError(f"{name}, {failed[0].label}: {failed[0].failure}")
    save_board(pages.path_of(name), board)


def main() -> None:
    known = [*TASKS, *PAPER_TASKS, *_STUDIES]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--data", type=lambda text: Path(text).absolute())
    arguments = parser.parse_args()
    names = [name for name in arguments.names or known if name != "pages"]
    if unknown := [name for name in names if name not in known]:
        parser.error(f"{unknown[0]} is unknown. Choose from pages, {', '.join(known)}.")
    if names and not arguments.data:
        parser.error("Give --data FOLDER.")
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    os.environ |= {"MLFLOW_DISABLE_TELEMETRY": "true", "PYTHONPATH": str(pages.ROOT)}
    (work := pages.ROOT / "build" / "tables").mkdir(parents=True, exist_ok=True)
    with exit_on_error(), chdir(work):
        for number, name in enumerate(names, start=1):
            say(f"{name} ({number} of {len(names)})")
            measure(name, arguments.data)
        pages.renew()


if __name__ == "__main__":
    main()
