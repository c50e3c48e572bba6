"""What goes on the page."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from propabs.evaluation import (
    FEWEST_UNITS,
    POSITION_ERROR,
    TRAIN_SIZE,
    Series,
    distinguishing_labels,
    same_tests,
    user_scores_of,
    without_extra_points,
)
from propabs.plots import (
    Drawn,
    Figure,
    Look,
    Rows,
    best_beam_figure,
    components_figure,
    coverage_figure,
    estimate_rows,
    failure_figure,
    gap_figure,
    list_length_figure,
    named,
    paired_figure,
    rank_figure,
    stream_figure,
    trend_figure,
)
from propabs.report import _tables

_MAPPED_SEEDS = 20
_MAPPED_SERIES = 8


@dataclass(frozen=True)
class Section:
    """A figure, a table, or both. `name` names its files; `rows` go to its CSV file."""

    name: str
    title: str
    caption: str
    figure: Figure | None = None
    table: Rows = field(default_factory=list)
    rows: Rows = field(default_factory=list)


def main_series(everything: Sequence[Series]) -> list[Drawn]:
    """The series that get a line of their own, ProPABS first: differences are taken from the first."""
    chosen = [everything[index] for index in sorted(without_extra_points([series.params for series in everything]))]
    chosen.sort(key=lambda series: series.params["model"] != "propabs")
    seen, main = Counter[str](), []
    for label, series in zip(distinguishing_labels([series.params for series in chosen]), chosen, strict=True):
        main.append((Look(label, series.params["model"], seen[series.params["model"]]), series))
        seen[series.params["model"]] += 1
    return main


def warnings(main: Sequence[Drawn]) -> list[str]:
    found = []
    if len(hashes := {series.params.get("dataset_hash", "")[:12] for _, series in main}) > 1:
        found.append(
            f"These runs have different dataset hashes ({', '.join(sorted(hashes))}): they were scored on different "
            "data. Only runs with the same hash are paired."
        )
    if len({frozenset(series.params.items()) for _, series in main}) < len(main):
        found.append("Configurations marked #1, #2 have equal settings, but were run by different code.")
    return found + _limits_of_comparison(main)


def _limits_of_comparison(main: Sequence[Drawn]) -> list[str]:
    lists = [(look, series) for look, series in main if "top_k_accuracy" in series.summary.curves]
    accuracy = {look.label: series.summary.curves["top_k_accuracy"] for look, series in lists}
    found = []
    if old := [label for label, estimate in accuracy.items() if estimate.over == "seeds"]:
        found.append(
            f"No interval over users can be given for {', '.join(old)}: the runs are older than the scores of each "
            "user, or their artifacts are out of reach. Intervals over seeds are too narrow to rank by, so no lead "
            "of or over them is bold. Run them again with force=true."
        )
    for over in dict.fromkeys(e.over for e in accuracy.values() if e.over != "seeds" and not e.has_interval):
        few = [label for label, e in accuracy.items() if e.over == over and not e.has_interval]
        found.append(
            f"No interval can be given for {', '.join(few)}: it takes at least {FEWEST_UNITS} test {over} of similar "
            f"size. Run more seeds, or measure more {over}."
        )
    apart = [
        f"{first.label} and {second.label}"
        for (first, one), (second, other) in combinations(lists, 2)
        if one.competes_with(other) and not {first.label, second.label} & {*old} and not same_tests(one, other)
    ]
    if apart:
        found.append(
            f"Not paired, because they were never tested on the same users: {'; '.join(apart)}. Give runs the same "
            "seeds, and the evaluator the unchanged test rows of one of those seeds."
        )
    return found


def notes(main: Sequence[Drawn]) -> list[str]:
    """What the runs say that they left out, each with the selectors that it concerns unless it concerns all."""
    concerned = defaultdict(list)
    for look, series in main:
        for note in series.summary.notes:
            concerned[note].append(look.label)
    return [note if len(labels) == len(main) else f"{', '.join(labels)}: {note}" for note, labels in concerned.items()]


def sections(main: Sequence[Drawn], everything: Sequence[Series]) -> Iterator[Section]:
    """In page order. A section for which the runs have nothing is left out."""
    for section in (*_scores(main), *_trends(main, everything), *_streams(main), *_interpretation(main)):
        if section.figure is not None or section.table:
            yield section


def _scores(main: Sequence[Drawn]) -> Iterator[Section]:
    summaries = [(look, series.summary) for look, series in main]
    caption = "Bold marks a lead over every other selector on the same task, which the paired intervals support."
    if any("rate" in summary.curves for _, summary in summaries):
        caption += " Rates are shares of the best rate. N for 90% is read off the mean curve."
    yield Section("summary", "Summary", caption, table=_tables.summary_table(main), rows=_tables.summary_rows(main))
    caption = (
        "With lists of one pair. A selector's place is 1 plus the number of selectors that lead it by a paired "
        "bootstrap, so those that the data cannot tell apart share a place. A lead is over the seeds that both ran."
    )
    yield Section("ranking", "Ranking", caption, table=_tables.ranking_table(main))
    for name, title, caption, metrics in (
        (
            "power_loss",
            "Power loss",
            "The best of the N probed pairs against the best of all, on measured power.",
            ("power_loss_0db", "power_loss_3db"),
        ),
        (
            "rate",
            "Achievable rate",
            "The noise-free rate of the pair that measures best. The line marks 90%.",
            ("rate", "rate_normalized"),
        ),
        (
            "indicators",
            "Beam-management indicators",
            "Accuracy, the share within 1 dB, and the mean gap.",
            ("top_k_accuracy", "within_1db", "gap_db"),
        ),
    ):
        rows = [
            named(look, series) | {"metric": metric, "seeds": series.summary.count} | row
            for look, series in main
            for metric in metrics
            if metric in series.summary.curves
            for row in estimate_rows(series.summary.curves[metric], "list_length")
        ]
        yield Section(name, title, caption, list_length_figure(summaries, metrics), rows=rows)
    if compared := _preferred(main, ("rate_normalized", "power_loss_3db", "top_k_accuracy")):
        caption = (
            "Differences on the same test users. Bold marks those whose interval over users or drives leaves out 0. "
            "The CSV file has every pair of selectors."
        )
        table, rows = _tables.paired_table(main, compared), _tables.paired_rows(main, compared)
        yield Section("paired_differences", "Paired differences", caption, paired_figure(main, compared), table, rows)
    rows = [named(look, s) | {"rank": rank, "seeds": n} for look, s in main for rank, n in s.summary.ranks.items()]
    caption = "Whiskers are binomial 95% intervals over seeds."
    yield Section("rank_histogram", "Estimated rank", caption, rank_figure(summaries), rows=rows)


def _preferred(main: Sequence[Drawn], keys: Sequence[str]) -> tuple[str, ...]:
    """The first two of `keys` that any series has."""
    return tuple(key for key in keys if any(key in {**s.summary.curves, **s.summary.scalars} for _, s in main))[:2]


def _trends(main: Sequence[Drawn], everything: Sequence[Series]) -> Iterator[Section]:
    fallback = ("power_loss_3db_at_1", "top_k_accuracy_at_1")
    for name, title, caption, setting, keys in (
        (
            "training_size",
            "Training size",
            "Fewer training rows, the same test rows.",
            TRAIN_SIZE,
            "power_loss_0db_at_16",
        ),
        (
            "position_error",
            "Position error",
            "Gaussian error in training and in test.",
            POSITION_ERROR,
            "rate_normalized_at_1",
        ),
    ):
        if available := _preferred(main, (keys, *fallback)):
            figure, rows = trend_figure(main, everything, setting, available)
            yield Section(name, title, caption, figure, rows=rows)


def _streams(main: Sequence[Drawn]) -> Iterator[Section]:
    streams = [(look, series) for look, series in main if "stream_batch" in series.summary.scalars]
    for number, (look, series) in enumerate(streams, start=1):
        params, summary = series.params, series.summary
        batch, change = int(params["stream.batch"]), params["stream.change"]
        rows = [
            named(look, series) | {"metric": key, "seeds": summary.count} | row
            for key, estimate in sorted(summary.curves.items())
            for row in estimate_rows(estimate, "users", range(batch, batch * len(estimate.mean) + 1, batch))
        ]
        caption = f"Lists of {params['stream.probes']}; feedback: {params['stream.feedback']}; change: {change}."
        figure = stream_figure(look, summary, None if change == "none" else int(params["stream.change_at"]))
        yield Section(f"stream_{number}", f"Stream of {look.label}", caption, figure, rows=rows)


def _interpretation(main: Sequence[Drawn]) -> Iterator[Section]:
    found = [(look, series, series.read_maps(_MAPPED_SEEDS)) for look, series in main[:_MAPPED_SERIES]]
    found = [entry for entry in found if entry[2]]
    caption = f"Over the first {_MAPPED_SEEDS} seeds."
    users = {look: user_scores_of(list(series.results.values())) for look, series, _ in found}
    figure = gap_figure([(look, maps) for look, _, maps in found], users)
    yield Section("gap_distribution", "Gap to the best pair", caption, figure)
    hashes = list(dict.fromkeys(series.params["dataset_hash"] for _, series, _ in found))
    for digest in hashes:
        mapped = [(look, maps) for look, series, maps in found if series.params["dataset_hash"] == digest]
        suffix, of = (f"_{digest[:12]}", f", dataset {digest[:12]}") if len(hashes) > 1 else ("", "")
        caption = "White marks where no ray or user arrived."
        yield Section(f"coverage{suffix}", f"Coverage{of}", caption, coverage_figure(mapped[0][1][0]))
        caption = f"Test users of the first {_MAPPED_SEEDS} seeds; the outermost lie beyond the frame."
        yield Section(f"best_beam{suffix}", f"Predicted best beam{of}", caption, best_beam_figure(mapped))
        yield Section(f"failures{suffix}", f"Where it fails{of}", caption, failure_figure(mapped))
    for number, (look, _, maps) in enumerate(found, start=1):
        caption = "The first seed's largest components: where each holds, and its transmit beams."
        yield Section(f"components_{number}", f"Components of {look.label}", caption, components_figure(look, maps[0]))
