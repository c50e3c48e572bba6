"""`propabs benchmark`: from its arguments to the leaderboard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from propabs._errors import PropabsError
from propabs._progress import print_table, say
from propabs._spelling import did_you_mean
from propabs.benchmark._board import Board, Entry, stored_board
from propabs.benchmark._catalogue import OURS, TASKS
from propabs.benchmark._contest import FAILED, Contest, Player
from propabs.benchmark._leaderboard import LEGEND, write_leaderboard
from propabs.benchmark._selectors import Candidate, read_candidates
from propabs.benchmark._sources import MissingDataError, needs, where_to_get
from propabs.benchmark._tables import duration, task_caption, task_table
from propabs.benchmark._task import Entrant, Task
from propabs.jobs import ModelSpec
from propabs.report import Lead, Wide
from propabs.studies import Sweep, describe_settings

# How far a fresh score may lie from the stored one, as a share of the stored interval's half-width. Here they are
# equal; other libraries or processors round otherwise, and the training of networks and trees amplifies that.
TOLERANCE = 0.5


@dataclass(frozen=True)
class Request:
    """The command's flags. `arguments` are tasks and overrides."""

    arguments: Sequence[str]
    models: Sequence[str]
    output: Path
    data: Path | None
    tune: bool
    check: bool
    force: bool
    config_dir: Sequence[Path]


def list_tasks(request: Request) -> None:
    if request.models or request.tune or request.check:
        raise PropabsError("--list runs nothing. Leave it out, or else --model, --tune and --check.")
    rows = []
    for task in _chosen(request.arguments or ["all"]):
        row = {"task": task.name, "version": str(task.version), "needs": needs(task)}
        row |= {"fits": str(task.folds.count * len(task.data)), "trials": str(task.trials)}
        if board := stored_board(task):
            row["ours takes"] = duration(board[OURS].costs["total_seconds"])
            row["all take"] = duration(sum(entry.costs["total_seconds"] for entry in board.ranked))
        rows.append(row | {"about": task.about})
    caption = [
        f"Times are for one core, without tuning: for {OURS}, and for all the stored selectors, as with --check.",
        "A trace is made once by Sionna, in a minute or two, and needs LLVM or a GPU.",
        "Outside data is not shipped. Give its FOLDER as --data.",
    ]
    print_table(rows, "\n".join([*caption, *where_to_get()]))


def run_benchmark(request: Request) -> None:
    """Raises once all is written, if a selector failed or a stored score did not hold."""
    names, overrides = ([each for each in request.arguments if ("=" in each) == is_key] for is_key in (False, True))
    own = [each for each in overrides if each.lstrip("+").startswith(("model.", "sweep"))]
    tasks, contest = _chosen(names), _contest(request, [each for each in overrides if each not in own])
    candidates = read_candidates(request.models, own, request.tune, request.config_dir)
    runs = bool(candidates or request.check)
    if not runs and (contest.launcher or request.force or request.data):
        say("warning: without --model or --check nothing runs, so --data, --force and a launcher have no effect.")
    skipped = _without_data(tasks, names, contest) if runs else {}
    request.output.expanduser().mkdir(parents=True, exist_ok=True)  # a wrong folder fails before the work

    shipped = [_stored(task) for task in tasks if task.name not in skipped]
    labelled, boards, faults = {_label(each, shipped): each for each in candidates}, [], list[str]()
    for stored in shipped:
        task, board = stored.task, _board(stored, contest, labelled, request) if runs else stored
        faults += [f"{task.name}, {e.label}: {e.failure}" for e in board.entries if e.failure.startswith(FAILED)]
        if request.check:
            board, beyond = _checked(board, stored)
            faults += beyond
        _print(board)
        boards.append(board)
    print("\n".join([LEGEND.replace("Bold", "*"), *skipped.values()]))
    if contest.reused:
        print(f"{contest.reused} runs had finished before and were reused; --force runs them again.")
    page = write_leaderboard(boards, request.output.expanduser(), [*skipped.values()])
    print(f"Wrote {page}, and beside it each table as .csv, .md and .tex.")
    if faults:
        where = f"A failed fold's traceback is with its run, in MLflow's experiment {contest.experiment}."
        raise PropabsError("\n".join([*faults, *([where] if FAILED in "".join(faults) else [])]))


def _print(board: Board) -> None:
    rows = [{key: f"{x} *" if isinstance(x, Lead) else x for key, x in row.items()} for row in task_table(board)]
    rows = [row for row in rows if not any(isinstance(cell, Wide) for cell in row.values())]
    failures = [f"{entry.label}. {entry.failure}" for entry in board.entries if entry.failure]
    print(f"\n{board.task.title}. {task_caption(board)}")
    print_table(rows, "\n".join([*failures, *board.notes]))


def _chosen(names: Sequence[str]) -> list[Task]:
    if not names:
        raise PropabsError("Name a task, as in: propabs benchmark munich --model knn. --list shows them all.")
    chosen: dict[str, Task] = {}
    for name in names:
        if not (found := [task for task in TASKS if name == "all" or fnmatchcase(task, name)]):
            raise PropabsError(f"{name} is no task.{did_you_mean(name, TASKS)} --list shows them all.")
        chosen |= {task: TASKS[task] for task in found}
    return list(chosen.values())


def _contest(request: Request, overrides: Sequence[str]) -> Contest:
    contest = Contest(request.data and request.data.expanduser(), force=request.force)
    if contest.folder and not contest.folder.is_dir():
        raise PropabsError(f"--data {request.data} is not a folder. Give the one that holds deepsense/ or raymobtime/.")
    for override in overrides:
        key, _, value = override.lstrip("+").partition("=")
        if key == "tracking.experiment" and value:
            contest.experiment = value
        elif key.startswith("hydra"):
            contest.launcher = [*contest.launcher, override]
        else:
            fix = f"Write --model {value}." if key == "model" else "For settings of your own, use propabs run."
            raise PropabsError(f"{override} cannot be set: a task fixes its data, folds and protocol. {fix}")
    return contest


def _without_data(tasks: Sequence[Task], names: Sequence[str], contest: Contest) -> dict[str, str]:
    """Why each task must be left out. One that was asked for by its own name is an error."""
    skipped = {}
    for task in tasks:
        try:
            contest.sources(task)
        except MissingDataError as error:
            skipped[task.name] = f"Left out: {error}"
            if task.name in names or len(skipped) == len(tasks):
                raise
    return skipped


def _stored(task: Task) -> Board:
    if (stored := stored_board(task)) is None:
        raise PropabsError(f"This copy of propabs has no stored scores for {task.title}. Install it again.")
    return stored


def _label(candidate: Candidate, shipped: Sequence[Board]) -> str:
    """One for all tasks. It takes the place of a stored selector only if it is just that one, in each of them."""
    name, settings = candidate.model.name, candidate.model.model_dump(mode="json")
    is_same = (
        not (candidate.space or entrant.trials) and entrant.is_plain and all(x == settings for x in board[name].models)
        for board in shipped
        for entrant in board.task.entrants
        if entrant.label == name
    )
    return name if all(is_same) else f"{name} (yours)"


def _board(stored: Board, contest: Contest, candidates: Mapping[str, Candidate], request: Request) -> Board:
    """The user's selectors run. The stored ones run too if that is asked, or if the data is not theirs."""
    task, notes = stored.task, []
    board, trials = contest.empty_board(task), task.trials if request.tune else 0
    if request.tune and not trials:
        notes.append(f"{task.name} has no tuning, so all selectors keep their settings.")
    players = [
        Player(Entrant(label, each.model.target, trials), [each.model] * len(task.data), each.space if trials else None)
        for label, each in candidates.items()
    ]
    if is_other_data := board.hashes != stored.hashes:
        how = "tuned anew" if request.tune else "at their stored settings; --tune tunes them anew"
        notes.append(
            f"The data of {task.name} has another hash than the stored scores', so the rivals ran again, {how}."
        )
        say(f"warning: {notes[-1]}")
    for entrant in task.entrants if is_other_data or request.check else ():
        if entrant.label not in candidates:
            models = [ModelSpec.model_validate(model) for model in stored[entrant.label].models]
            players.append(Player.of(entrant, task) if is_other_data and request.tune else Player(entrant, models))
    entries = {
        entry.label: replace(entry, is_users=entry.label in candidates) for entry in contest.play(board, players)
    }
    for label, candidate in candidates.items():
        notes += [f"{task.name}, {label}: {note}" for note in entries[label].notes]
        if trials and candidate.space:
            notes += _tuned_to(task, entries[label], candidate.space)
    entries |= {entry.label: entry for entry in stored.entries if entry.label not in entries}
    return replace(board, entries=[*entries.values()], notes=notes)


def _tuned_to(task: Task, entry: Entry, space: Sweep) -> list[str]:
    """A note for each dataset; none if the selector failed."""
    notes = []
    for data, model in zip(task.data, entry.models, strict=False):
        chosen = describe_settings({key: model[key] for key in space.space if key in model})
        notes.append(f"{task.name}, {entry.label} on {data.label}: tuned to {chosen or 'its defaults'}.")
    return notes


def _checked(board: Board, stored: Board) -> tuple[Board, list[str]]:
    """The board with a note on how far its fresh scores lie from the stored ones, and those that lie too far."""
    if board.hashes != stored.hashes:
        return board, [f"{board.task.name} cannot be checked, because its data is not that of the stored scores."]
    fresh: dict[str, Entry] = {entry.label: entry for entry in board.ranked}
    worst, beyond = 0.0, []
    for entry in (entry for entry in stored.ranked if entry.label in fresh):
        for score, now, then in zip(board.task.scores, fresh[entry.label].means(), entry.means(), strict=True):
            worst = max(worst, abs(now - then))
            if abs(now - then) > TOLERANCE * stored.estimate(entry, score).margin:
                beyond.append(
                    f"{board.task.name}, {entry.label}: {score.title} is {now:.4f}, and was stored as {then:.4f}."
                )
    verdict = "beyond" if beyond else "within"
    note = f"In {board.task.name}, fresh and stored scores differ by {worst:.2g} at most: {verdict} the tolerance."
    return replace(board, notes=[*board.notes, note]), beyond
