"""How a launch ends: parent runs, the table, and the failures."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from propabs._errors import PropabsError
from propabs._progress import print_table
from propabs.evaluation import Series, Summary, distinguishing_labels
from propabs.jobs import Outcome
from propabs.tracking import Name, Parent, Store, describe_experiment, log_parents, share_charts, ui_command


def conclude(outcomes: Sequence[Outcome], uri: str, *, parents: bool) -> None:
    """Print each configuration's summary and, with `parents`, log it. Raises if a job failed."""
    configurations: dict[tuple[str, str], dict[int | None, Outcome]] = defaultdict(dict)
    for outcome in outcomes:
        if outcome.result is not None:
            configurations[outcome.info.experiment, outcome.info.configuration][outcome.info.seed] = outcome
    groups = [list(by_seed.values()) for by_seed in configurations.values()]
    names = _names(groups, outcomes)
    everything = [_series(group) for group in groups]
    if everything:
        _print_summaries([name.label for name in names], [series.summary for series in everything])
    by_experiment: dict[str, list[Parent]] = defaultdict(list)
    for name, series, group in zip(names, everything, groups, strict=True):
        run_ids = [outcome.run_id for outcome in group if outcome.run_id]
        by_experiment[group[0].info.experiment].append(Parent(group[0].info, name, series, run_ids))
    shown = {
        experiment: log_parents(Store.open(uri, experiment), members) if parents else members[0].run_ids
        for experiment, members in by_experiment.items()
    }
    if skipped := sum(outcome.skipped for outcome in outcomes):
        print(f"{skipped} of {len(outcomes)} runs had finished before and were reused; force=true runs them again.")
    if shown:
        print(how_to_open(uri, shown))
    raise_failures(outcomes)


def _series(group: Sequence[Outcome]) -> Series:
    results = {str(outcome.info.seed): outcome.result for outcome in group if outcome.result}
    return Series(group[0].info.params, results, read_maps=lambda _: [])


def _names(groups: Sequence[Sequence[Outcome]], outcomes: Sequence[Outcome]) -> list[Name]:
    """Each configuration by its values of the keys that were swept, also if the other values' jobs failed."""
    jobs = [outcome.info for outcome in outcomes]
    keys = dict.fromkeys(key for job in jobs for key in job.overrides if key not in ("model", "seed"))
    swept = [key for key in keys if len({job.overrides.get(key) for job in jobs}) > 1]
    names = []
    for info in (group[0].info for group in groups):
        # Two values can make the same configuration, such as 8x8 and [8,8].
        alike = [job for job in jobs if (job.experiment, job.configuration) == (info.experiment, info.configuration)]
        values = {key: "|".join(dict.fromkeys(job.overrides.get(key, "") for job in alike)) for key in swept}
        names.append(Name(info.params["model"], values))
    if len({name.label for name in names}) < len(names):  # such as two of the user's YAML files with one model.name
        return [Name(label, {}) for label in distinguishing_labels([group[0].info.params for group in groups])]
    return names


def _print_summaries(labels: Sequence[str], summaries: Sequence[Summary]) -> None:
    rows = [
        {"": label, "given": ", ".join(summary.inputs), "seeds": str(summary.count), **summary.headline()}
        for label, summary in zip(labels, summaries, strict=True)
    ]
    has_rates = any("rate" in column for row in rows for column in row)
    captions = ["Rates are shares of the best rate."] if has_rates else []
    captions += [summary.caption() for summary in summaries]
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
    for experiment, ids in run_ids.items():
        describe_experiment(Store.open(uri, experiment), ids)
    addresses = [f"  {share_charts(Store.open(uri, experiment), ids)}" for experiment, ids in run_ids.items()]
    if command := ui_command(uri):
        return "\n".join(["To see the curves, start MLflow's UI:", f"  {command}", "Then open:", *addresses])
    return "\n".join(["To see the curves, open:", *addresses])
