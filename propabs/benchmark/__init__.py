"""`propabs benchmark`: named tasks, the rivals' stored scores, and the tables that put a selector beside them."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.benchmark._board import Board, Entry, Tally, load_board, save_board, stored_board, stored_path
    from propabs.benchmark._catalogue import OURS, TASKS
    from propabs.benchmark._command import Request, list_tasks, run_benchmark
    from propabs.benchmark._contest import Contest
    from propabs.benchmark._fold import play_fold
    from propabs.benchmark._folds import Folds, SeededSplits
    from propabs.benchmark._sources import find_sources, model_of
    from propabs.benchmark._tables import overview_table, scenario_table, task_caption, task_table
    from propabs.benchmark._task import Data, Entrant, Score, Task
else:
    __getattr__, __dir__ = front_door(__name__)

__all__: list[str] = []
