"""What goes on the page."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from propabs.evaluation._summary import Estimate
from propabs.report import _maps
from propabs.report._comparisons import Drawn, estimate_rows, paired_figure, paired_rows, trend_figure
from propabs.report._curves import list_length_figure, rank_figure, stream_figure
from propabs.report._labels import distinguishing_labels
from propabs.report._series import POSITION_ERROR, TRAIN_SIZE, Series, without_extra_points
from propabs.report._style import Look

Rows = list[dict[str, Any]]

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
    return found


def sections(main: Sequence[Drawn], everything: Sequence[Series]) -> Iterator[Section]:
    """In page order. A section for which the runs have nothing is left out."""
    for section in (*_scores(main), *_trends(main, everything), *_streams(main), *_interpretation(main)):
        if section.figure is not None or section.table:
            yield section


def _scores(main: Sequence[Drawn]) -> Iterator[Section]:
    summaries = [(look, series.summary) for look, series in main]
    table = [
        {"selector": look.label, "seeds": series.summary.count, **series.summary.headline()}
        | {"dataset": series.params.get("dataset_hash", "")[:12]}
        for look, series in main
    ]
    rows = [
        {"selector": look.label, "dataset_hash": series.params.get("dataset_hash"), "seeds": series.summary.count}
        | {
            "metric": key,
            "mean": float(e.mean),
            "ci_low": float(e.mean - e.margin),
            "ci_high": float(e.mean + e.margin),
        }
        for look, series in main
        for key, e in sorted(series.summary.scalars.items())
    ]
    caption = "Rates are shares of the best rate. N for 90% is read off the mean curve."
    yield Section("summary", "Summary", caption, table=table, rows=rows)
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
            {"selector": look.label, "metric": metric, "seeds": summary.count} | row
            for look, summary in summaries
            for metric in metrics
            if metric in summary.curves
            for row in estimate_rows(summary.curves[metric], "list_length")
        ]
        yield Section(name, title, caption, list_length_figure(summaries, metrics), rows=rows)
    if compared := _preferred(main, ("rate_normalized", "power_loss_3db", "top_k_accuracy")):
        rows = paired_rows(main, compared)
        caption = "Differences on the same splits, seed by seed. The CSV file has every pair of selectors."
        figure = paired_figure(main, compared)
        yield Section("paired_differences", "Paired differences", caption, figure, _paired_table(rows), rows)
    rows = [{"selector": look.label, "rank": r, "seeds": n} for look, s in summaries for r, n in s.ranks.items()]
    yield Section(
        "rank_histogram", "Estimated rank", "Whiskers are binomial 95% intervals.", rank_figure(summaries), rows=rows
    )


def _preferred(main: Sequence[Drawn], keys: Sequence[str]) -> tuple[str, ...]:
    """The first two of `keys` that any series has."""
    return tuple(key for key in keys if any(key in {**s.summary.curves, **s.summary.scalars} for _, s in main))[:2]


def _paired_table(rows: Rows) -> Rows:
    table: dict[tuple[str, str], dict[str, Any]] = {}
    for row in rows:
        if row["list_length"] in (1, 6) and row["minus"] == rows[0]["minus"]:
            entry = table.setdefault(
                (row["selector"], row["minus"]), {k: row[k] for k in ("selector", "minus", "seeds")}
            )
            difference = Estimate(*np.array([row["mean"], row["ci_low"], row["ci_high"]]), "seeds")
            entry[f"{row['metric']} N={row['list_length']}"] = difference.text()
    return list(table.values())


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
            {"metric": key, "seeds": summary.count} | row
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
    yield Section("gap_distribution", "Gap to the best pair", caption, _maps.gap_figure([(k, m) for k, _, m in found]))
    hashes = list(dict.fromkeys(series.params["dataset_hash"] for _, series, _ in found))
    for digest in hashes:
        mapped = [(look, maps) for look, series, maps in found if series.params["dataset_hash"] == digest]
        suffix, of = (f"_{digest[:12]}", f", dataset {digest[:12]}") if len(hashes) > 1 else ("", "")
        caption = "White marks where no ray or user arrived."
        yield Section(f"coverage{suffix}", f"Coverage{of}", caption, _maps.coverage_figure(mapped[0][1][0]))
        caption = f"Test users of the first {_MAPPED_SEEDS} seeds; the outermost lie beyond the frame."
        yield Section(f"best_beam{suffix}", f"Predicted best beam{of}", caption, _maps.best_beam_figure(mapped))
        yield Section(f"failures{suffix}", f"Where it fails{of}", caption, _maps.failure_figure(mapped))
    for number, (look, _, maps) in enumerate(found, start=1):
        caption = "The first seed's largest components: where each holds, and its transmit beams."
        yield Section(
            f"components_{number}", f"Components of {look.label}", caption, _maps.components_figure(look, maps[0])
        )
