"""`propabs benchmark`: from its arguments to the leaderboard."""

from collections.abc import Sequence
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

    boards, faults = [], list[str]()
    for task in (task for task in tasks if task.name not in skipped):
        board, stored = _board(task, contest, candidates, request), stored_board(task)
        faults += [f"{task.name}, {e.label}: {e.failure}" for e in board.entries if e.failure.startswith(FAILED)]
        if request.check and stored and stored.hashes == board.hashes:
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


def _board(task: Task, contest: Contest, candidates: Sequence[Candidate], request: Request) -> Board:
    """The user's selectors run. The stored ones run too if that is asked, or if the data is not theirs."""
    stored = stored_board(task)
    if stored is None:
        raise PropabsError(f"This copy of propabs has no stored scores for {task.title}. Install it again.")
    if not (candidates or request.check):
        return stored
    board, notes = contest.empty_board(task), []
    if request.tune and not task.trials:
        notes.append(f"{task.name} has no tuning, so all selectors keep their settings.")
    rivals = {
        entrant.label: Player(entrant, [ModelSpec.model_validate(model) for model in stored[entrant.label].models])
        for entrant in task.entrants
    }
    players = {(player := _player(task, each, rivals)).entrant.label: player for each in candidates}
    users = set(players)
    if is_other_data := board.hashes != stored.hashes:
        how = "tuned anew" if request.tune else "at their stored settings; --tune tunes them anew"
        notes.append(
            f"The data of {task.name} has another hash than the stored scores', so the rivals ran again, {how}."
        )
        say(f"warning: {notes[-1]}")
        rivals = {entrant.label: Player.of(entrant, task) for entrant in task.entrants} if request.tune else rivals
    if is_other_data or request.check:
        players |= {label: player for label, player in rivals.items() if label not in users}
    entries = {
        entry.label: replace(entry, is_users=entry.label in users) for entry in contest.play(board, [*players.values()])
    }
    entries |= {entry.label: entry for entry in stored.entries if entry.label not in entries}
    return replace(board, entries=[*entries.values()], notes=notes)


def _player(task: Task, candidate: Candidate, rivals: dict[str, Player]) -> Player:
    """It takes the place of a stored selector only if it is just that one."""
    model, trials = candidate.model, task.trials if candidate.space else 0
    player = Player(
        Entrant(model.name, model.target, trials), [model] * len(task.data), candidate.space if trials else None
    )
    if (namesake := rivals.get(model.name)) is None:
        return player
    if namesake.entrant.is_plain and not trials and not namesake.entrant.trials and namesake.models == player.models:
        return namesake
    return replace(player, entrant=replace(player.entrant, label=f"{model.name} (yours)"))


def _checked(board: Board, stored: Board) -> tuple[Board, list[str]]:
    """The board with a note on how far its fresh scores lie from the stored ones, and those that lie too far."""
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
