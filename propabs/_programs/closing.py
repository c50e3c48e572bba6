"""How a launch ends: parent runs, the table, and the failures."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from propabs._errors import PropabsError
from propabs._programs.jobs import Outcome
from propabs._progress import print_table
from propabs.evaluation._summary import Summary
from propabs.report._labels import distinguishing_labels
from propabs.tracking._parents import log_parent
from propabs.tracking._store import Store, without_password


def conclude(outcomes: Sequence[Outcome], uri: str, *, parents: bool) -> None:
    """Print each configuration's summary and, with `parents`, log it. Raises if a job failed."""
    configurations: dict[tuple[str, str], dict[int | None, Outcome]] = defaultdict(dict)
    for outcome in outcomes:
        if outcome.result is not None:
            configurations[outcome.info.experiment, outcome.info.configuration][outcome.info.seed] = outcome
    groups = [list(by_seed.values()) for by_seed in configurations.values()]
    labels = distinguishing_labels([group[0].info.params for group in groups])
    summaries = [Summary.of([outcome.result for outcome in group if outcome.result]) for group in groups]
    rows = [{"": label, "seeds": str(s.count), **s.headline()} for label, s in zip(labels, summaries, strict=True)]
    if rows:
        has_rates = any("rate" in column for row in rows for column in row)
        print_table(rows, "Rates are shares of the best rate; " * has_rates + "± is the 95% interval over seeds.")
    for label, summary, group in zip(labels, summaries, groups, strict=True) if parents else ():
        store = Store.open(uri, group[0].info.experiment)
        log_parent(store, group[0].info, label, summary, [outcome.run_id for outcome in group if outcome.run_id])
    if skipped := sum(outcome.skipped for outcome in outcomes):
        print(f"{skipped} of {len(outcomes)} runs had finished before and were reused; force=true runs them again.")
    if rows:
        print(f"To compare the runs: {how_to_open(uri)}")
    raise_failures(outcomes)


def raise_failures(outcomes: Sequence[Outcome]) -> None:
    failures: dict[str, list[str]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.error:
            failures[outcome.error].append(outcome.info.name)
    if failures and len(outcomes) == 1:
        raise PropabsError(next(iter(failures)))
    if failures:
        lines = [
            f"{jobs[0]}{f' and {len(jobs) - 1} more' if jobs[1:] else ''}: {error}" for error, jobs in failures.items()
        ]
        raise PropabsError("\n".join([f"{sum(map(len, failures.values()))} of {len(outcomes)} jobs failed.", *lines]))


def how_to_open(uri: str) -> str:
    if uri.startswith("http"):
        return f"open {without_password(uri)}"
    here = uri == f"sqlite:///{Path('mlflow.db').resolve()}"
    option = "" if here else f" --backend-store-uri {shlex.quote(without_password(uri))}"
    return f"mlflow ui{option}  (then open http://127.0.0.1:5000)"
