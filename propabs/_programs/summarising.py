"""How a launch ends: parent runs, the table, and the failures."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from propabs._errors import PropabsError
from propabs._progress import print_table
from propabs.evaluation import Summary, distinguishing_labels
from propabs.jobs import Outcome
from propabs.tracking import Store, log_parent, share_charts, ui_command


def conclude(outcomes: Sequence[Outcome], uri: str, *, parents: bool) -> None:
    """Print each configuration's summary and, with `parents`, log it. Raises if a job failed."""
    configurations: dict[tuple[str, str], dict[int | None, Outcome]] = defaultdict(dict)
    for outcome in outcomes:
        if outcome.result is not None:
            configurations[outcome.info.experiment, outcome.info.configuration][outcome.info.seed] = outcome
    groups = [list(by_seed.values()) for by_seed in configurations.values()]
    labels = distinguishing_labels([group[0].info.params for group in groups])
    summaries = [Summary.of([outcome.result for outcome in group if outcome.result]) for group in groups]
    if summaries:
        _print_summaries(labels, summaries)
    shown: dict[str, list[str]] = defaultdict(list)
    for label, summary, group in zip(labels, summaries, groups, strict=True):
        info, run_ids = group[0].info, [outcome.run_id for outcome in group if outcome.run_id]
        if parents:
            run_ids = [log_parent(Store.open(uri, info.experiment), info, label, summary, run_ids)]
        shown[info.experiment] += run_ids
    if skipped := sum(outcome.skipped for outcome in outcomes):
        print(f"{skipped} of {len(outcomes)} runs had finished before and were reused; force=true runs them again.")
    if shown:
        print(how_to_open(uri, shown))
    raise_failures(outcomes)


def _print_summaries(labels: Sequence[str], summaries: Sequence[Summary]) -> None:
    rows = [
        {"": label, "given": ", ".join(summary.inputs), "seeds": str(summary.count), **summary.headline()}
        for label, summary in zip(labels, summaries, strict=True)
    ]
    has_rates = any("rate" in column for row in rows for column in row)
    captions = ["Rates are shares of the best rate."] * has_rates + [summary.caption() for summary in summaries]
    print_table(rows, " ".join(dict.fromkeys(captions)))
    for note in dict.fromkeys(note for summary in summaries for note in summary.notes):
        print(f"note: {note}")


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


def how_to_open(uri: str, run_ids: Mapping[str, Sequence[str]]) -> str:
    """The steps that lead to the curves of these runs, which are listed by their experiment's name."""
    addresses = [f"  {share_charts(Store.open(uri, experiment), ids)}" for experiment, ids in run_ids.items()]
    if command := ui_command(uri):
        return "\n".join(["To see the curves, start MLflow's UI:", f"  {command}", "Then open:", *addresses])
    return "\n".join(["To see the curves, open:", *addresses])
