"""Our time beside a peer's, measured in one run: the table of docs/performance.md.

python -m benchmarks.speed [GROUP ...]

The groups: fit scaling lists main_job trace start table update handset urban live probes online blockers server
"""

import json
import os
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.timing import duration, medians, python, seconds
from propabs._progress import print_table, say

Row = dict[str, str]
_BOTH = ("propabs", "propabs_smooth")
_CLI = ("-m", "propabs.cli")


def _workload(*arguments: object) -> tuple[list[float], float]:
    output, memory = python("-m", "benchmarks.workloads", *arguments)
    return json.loads(output.splitlines()[-1]), memory


def _row(work: str, peer: str, ours: float, theirs: float, target: str, note: str = "") -> Row:
    ratio = f"{theirs / ours:.3g}x faster" if "faster" in target else f"{ours / theirs:.3g}x the time"
    cells = {"work": work, "ours": duration(ours), "peer": peer, "its time": duration(theirs)}
    return cells | {"measured": ratio + (note and f", {note}"), "target": target}


def fit(_: Path) -> Iterator[Row]:
    yield _row("ProPABS fit, 1,600 samples", "StepMix", *_workload("fit")[0], "100x faster")
    yield _row("SmoothProPABS fit, 1,600 samples", "the paper's network", *_workload("smooth_fit")[0], "5x faster")


def scaling(_: Path) -> Iterator[Row]:
    times, memory = _workload("iteration")
    yield _row("ProPABS iteration, 10^6 samples", "10^5 samples", *times, "10x, 500 MB", f"{memory:.0f} MB")


def lists(_: Path) -> Iterator[Row]:
    (theirs,), _memory = _workload("many_lists", "sklearn")
    for name in _BOTH:
        (ours,), memory = _workload("many_lists", name)
        yield _row(f"10^6 top-8 lists, {name}", "scikit-learn", ours, theirs, "5x faster, 500 MB", f"{memory:.0f} MB")
    for name in _BOTH:
        yield _row(f"one list, {name}", "scikit-learn", *_workload("one_list", name)[0], "10x faster")


def main_job(folder: Path) -> Iterator[Row]:
    memory = []

    def ours() -> None:
        command = "-m", "propabs.run", "model=propabs", "-m", "seed=range(50)"
        memory.append(python(*command, cwd=Path(tempfile.mkdtemp(dir=folder)))[1])

    ours()
    with closing(sqlite3.connect(next(folder.glob("*/mlflow.db")))) as store:
        query = "SELECT COUNT(DISTINCT run_uuid), SUM(step > 0), SUM(step = 0) FROM metrics"
        runs, points, scalars = store.execute(query).fetchone()
    sizes = f"+seed=range({runs})", f"+curve_points={points // runs}", f"+scalars={scalars // runs}"

    def bare() -> None:
        python(Path(__file__).with_name("bare_hydra.py"), "-m", *sizes, cwd=Path(tempfile.mkdtemp(dir=folder)))

    times = medians(ours, bare, repeats=2)
    yield _row("the 50-seed main job", "bare Hydra and MLflow", *times, "1.5x, 1 GB", f"{max(memory):.0f} MB")


def trace(folder: Path) -> Iterator[Row]:
    (ours, our_cpu), _memory = _workload("new_trace", 2000, folder / "trace.npz")
    (theirs, their_cpu, *close), _memory = _workload("sionna_trace", folder / "trace.npz")
    note = "{:.0%} within 0.5 dB of one receiver a call (the peer: {:.0%})".format(*close)
    yield _row("a new trace, 2,000 Munich users", "ten receivers a call", ours, theirs, "10x faster, 99%", note)
    yield _row("the same in CPU time", "ten receivers a call", our_cpu, their_cpu, "10x faster")
    (_wall, cpu), memory = _workload("new_trace", 20_000, folder / "large.npz")
    yield _row("20,000 users, CPU time", "2,000 users", cpu, our_cpu, "10x, 4 GB", f"{memory:.0f} MB")


def start(folder: Path) -> Iterator[Row]:
    _workload("write_table", folder / "few.csv", 100)
    commands = {"propabs --help": ["--help"]}
    for name in _BOTH:
        python(*_CLI, "fit", "scene=munich", "--model", name, "-o", folder / name)
        commands[f"propabs predict, 100 rows, {name}"] = ["predict", folder / name, folder / "few.csv"]
    works = [lambda command=command: python(*_CLI, *command) for command in commands.values()]
    *ours, theirs = medians(*works, lambda: python("-c", "import mlflow"), repeats=9)
    for work, own in zip(commands, ours, strict=True):
        yield _row(work, "import mlflow", own, theirs, "faster")


def table(folder: Path) -> Iterator[Row]:
    def fit_and_predict(name: str, count: int, memory: list[float]) -> float:
        fitting = "fit", f"{count}.csv", "--beams", "64x4", "--model", name
        commands = fitting, ("predict", "model.npz", f"{count}.csv", "-o", "lists.csv")
        return seconds(lambda: memory.extend(python(*_CLI, *command, cwd=folder)[1] for command in commands))

    for count in (10**6, 10**5):
        _workload("write_table", folder / f"{count}.csv", count)
    for name in _BOTH:
        memory: list[float] = []
        times = [fit_and_predict(name, count, memory) for count in (10**6, 10**5)]
        yield _row(f"fit and predict 10^6 rows, {name}", "10^5 rows", *times, "10x, 1.5 GB", f"{max(memory):.0f} MB")


def update(_: Path) -> Iterator[Row]:
    for name in (*_BOTH, "fingerprint"):
        yield _row(f"update after 100,000 samples, {name}", "after 1,000", *_workload("update", name)[0], "1x")


def handset(_: Path) -> Iterator[Row]:
    times, _memory = _workload("handset_fit")
    yield _row("SmoothProPABS fit, 1,600 handset samples", "the network rival", *times, "5x faster")
    (many, many_data), many_memory = _workload("handset_users", 20_000)
    (few, few_data), few_memory = _workload("handset_users", 2000)
    note = f"{many_memory / few_memory:.3g}x the memory ({many_memory:.0f} MB) for {many_data / few_data:.3g}x the data"
    yield _row("fit and lists, 20,000 handset users", "2,000 users", many, few, "12x, memory as the data", note)


def urban(folder: Path) -> Iterator[Row]:
    command, memory = ("-m", "propabs.run", "experiment=urban", "model=propabs_smooth", "-m", "seed=range(10)"), []
    ours = seconds(lambda: memory.append(python(*command, cwd=folder)[1]))
    yield _row("experiment=urban, 10 seeds", "three minutes", ours, 180, "1x, 3 GB", f"{memory[0]:.0f} MB")


def live(_: Path) -> Iterator[Row]:
    for arrays, what, in_python, in_c in (("paper", "", "5x", "40x"), ("handset", " with a pose", "1x", "10x")):
        for flag in ("-O3", "-O2"):
            (theirs, ours, mean, slowest, size), _memory = _workload("next_probe", arrays, flag)
            if flag == "-O3":
                yield _row(f"the next probe{what}, in Python", "scikit-learn", ours, theirs, f"{in_python} faster")
            note = f"99% within {duration(slowest)}, {size / 1e6:.2f} MB"
            yield _row(f"the same in C, {flag}", "scikit-learn", mean, theirs, f"{in_c} faster, 2 MB", note)


def blockers(_: Path) -> Iterator[Row]:
    (clear, street, fine, clear_users, users), _memory = _workload("blockers")
    yield _row("simulate 2,000 users in a busy street", "an empty street", users, clear_users, "3x")
    yield _row("simulate walks in a busy street", "an empty street", street, clear, "3x")
    yield _row("the same in steps of 0.1 s", "steps of 1 s", fine, street, "12x")


def server(_: Path) -> Iterator[Row]:
    (many, differing), _memory = _workload("clients", 16, 60)
    (few, _), _memory = _workload("clients", 1, 10)
    note = f"{many:,} requests, no error, {differing} other answers"
    yield _row(
        "a request, 16 clients for a minute", "one client", 60 / many, 10 / few, "no error, the same answers", note
    )


def probes(_: Path) -> Iterator[Row]:
    (many,), memory = _workload("many_searches", 10**5)
    (few,), _memory = _workload("many_searches", 10**4)
    yield _row("10^5 users, 4 rounds of probes", "10^4 users", many, few, "10x, 1 GB", f"{memory:.0f} MB")


def online(_: Path) -> Iterator[Row]:
    (first, last), memory = _workload("online_users", 10**5)
    few_memory = _workload("online_users", 10**4)[1]
    note = f"{memory:.0f} MB, and {few_memory:.0f} MB after 10^4 users"
    yield _row("OnlineSelector, a user in the last tenth of 10^5", "in the first tenth", last, first, "1x", note)


def main() -> None:
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    groups = (
        fit,
        scaling,
        lists,
        main_job,
        trace,
        start,
        table,
        update,
        handset,
        urban,
        live,
        probes,
        online,
        blockers,
        server,
    )
    known, rows = {group.__name__: group for group in groups}, []
    if set(sys.argv[1:]) - set(known):
        sys.exit(__doc__)
    for name in sys.argv[1:] or known:
        with tempfile.TemporaryDirectory() as folder:
            for row in known[name](Path(folder)):
                say(f"{row['work']}: {row['measured']}")
                rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    main()
