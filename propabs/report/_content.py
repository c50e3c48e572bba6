"""What goes on the page."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from propabs._types import Arrays
from propabs.evaluation import (
    FEWEST_UNITS,
    POSITION_ERROR,
    TRAIN_SIZE,
    Protocol,
    Series,
    same_tests,
    unexplained_hashes,
    varying_keys,
)
from propabs.plots import (
    Drawn,
    Look,
    Options,
    best_beam_figure,
    codebook_figure,
    components_figure,
    coverage_figure,
    estimate_rows,
    failure_figure,
    gap_figure,
    key_figure,
    key_figures,
    list_length_figure,
    named,
    paired_figure,
    power_figure,
    probes_figure,
    rank_figure,
    route_figure,
    stream_figure,
)
from propabs.report import _tables
from propabs.report._lines import (
    by_dataset,
    dataset_names,
    dataset_stems,
    digest_of,
    limits,
    main_series,
    with_extra_points,
)
from propabs.report._page import Section
from propabs.report._tidying import tidied
from propabs.scenes import stored_buildings

Panels = Mapping[str, Sequence[Drawn]]

_MAPPED_SEEDS = 20
_MAPPED_SERIES = 8
_MAPPED_DATASETS = 8
_COMPONENTS = ("Components", "The first seed's largest components: where each holds (in metres), and its beams.")
_REGIONS = (
    "Regions",
    "One of the first seed's starts. An ellipse holds three quarters of a region, and has the colour of its likeliest "
    "transmit beam. Thinly settled regions are pale.",
)
# A section's name, title, caption and curves.
_CURVES = (
    (
        "power_loss",
        "Power loss",
        "The best of the N probed pairs against the best of all, on measured power. Where noise decides which pair "
        "measures best, even the oracle loses.",
        ("power_loss_0db", "power_loss_3db"),
    ),
    (
        "power_loss_noise_free",
        "Power loss without noise",
        "The same lists, scored on the true powers. The oracle loses nothing here, so all loss is the selector's.",
        ("power_loss_0db_noise_free", "power_loss_3db_noise_free"),
    ),
    (
        "rate",
        "Achievable rate",
        "The noise-free rate of the pair that measures best. The line marks 90%.",
        ("rate", "rate_normalized"),
    ),
    (
        "net_rate",
        "Net rate",
        "The rate in the part of a frame that probing leaves. Each probe takes protocol.probe_ms (by default "
        f"{Protocol.probe_ms:g}) and each round protocol.round_ms ({Protocol.round_ms:g}) of protocol.frame_ms "
        f"({Protocol.frame_ms:g}). The best N is read off the mean curve of the test users.",
        ("net_rate_normalized",),
    ),
    (
        "indicators",
        "Beam-management indicators",
        "Accuracy, the share within 1 dB, and the mean gap.",
        ("top_k_accuracy", "within_1db", "gap_db"),
    ),
)
# The two keys that also have a figure of a fixed name: its name, title, caption and first panel.
_TRENDS = {
    TRAIN_SIZE: ("training_size", "Training size", "Fewer training rows, the same test rows.", "power_loss_0db_at_16"),
    POSITION_ERROR: (
        "position_error",
        "Position error",
        "Gaussian error in training and in test; the axis gives its standard deviation.",
        "rate_normalized_at_1",
    ),
}


def warnings(main: Sequence[Drawn]) -> list[str]:
    found = []
    if hashes := unexplained_hashes([series.params for _, series in main]):
        found.append(
            f"These runs have different dataset hashes ({', '.join(digest[:12] for digest in hashes)}) that their "
            "settings do not explain: a file or the code changed, or the evaluator was given other data. Only runs "
            "with the same hash are paired."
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


def sections(everything: Sequence[Series], metrics: Sequence[str], options: Options) -> Iterator[Section]:
    """In page order. A section for which the runs have nothing is left out."""
    main = main_series(everything, options)
    panels = by_dataset(main, options)
    for section in (
        *_overview(main, everything, options),
        *_against_keys(main, everything, metrics, options),
        *_scores(main, panels, options),
        *_streams(main, options),
        *_interpretation(main, panels, options.columns),
    ):
        if section.figure is not None or section.table:
            yield tidied(section)


def _overview(main: Sequence[Drawn], everything: Sequence[Series], options: Options) -> Iterator[Section]:
    caption = "Bold marks a lead over every other selector on the same task, which the paired intervals support."
    if any("rate" in series.summary.curves for _, series in main):
        caption += " Rates are shares of the best rate. N for 90% is read off the mean curve."
    drawn = with_extra_points(main, everything) + limits(main, options)
    if any(series.is_oracle for _, series in drawn):
        caption += " The oracle ranks the pairs by their true, noise-free power: it is the limit, and nobody's rival."
    table, rows = _tables.summary_table(drawn, options), _tables.summary_rows(drawn, options)
    others = ""
    if any(series.summary.is_closed_loop for _, series in main):
        caption += " N counts every probe, and protocols compete at equal N."
        others = "; in other protocols, each by itself, with the fixed set alone or else with all probes"
    yield Section("summary", "Summary", caption, table=table, rows=rows)
    caption = (
        f"With lists of one pair{others}. A selector's place is 1 plus the number of selectors that lead it by a "
        "paired bootstrap, so those that the data cannot tell apart share a place. A lead is over the seeds that "
        "both ran."
    )
    yield Section("ranking", "Ranking", caption, table=_tables.ranking_table(main, options))


def _against_keys(
    main: Sequence[Drawn], everything: Sequence[Series], metrics: Sequence[str], options: Options
) -> Iterator[Section]:
    for key in varying_keys(everything):
        group = f"Against {key.name}"
        for metric, name, figure in key_figures(key, metrics, options):
            caption = f"{metric}. Along a line, only {' with '.join((key.key, *key.companions))} changes."
            yield Section(name, f"{metric} against {key.key}", caption, figure, group=group)
        if key.key in _TRENDS:
            name, title, caption, first = _TRENDS[key.key]
            n = min(series.summary.lengths[0] for _, series in main)
            first = first if n == 1 else f"rate_normalized_at_{n}"
            scalars = _preferred(main, (first, f"power_loss_3db_at_{n}", f"top_k_accuracy_at_{n}"))
            yield Section(name, title, caption, key_figure(key, scalars, options), group=group)


def _scores(main: Sequence[Drawn], panels: Panels, options: Options) -> Iterator[Section]:
    summaries = {name: [(look, series.summary) for look, series in drawn] for name, drawn in panels.items()}
    names, bounded = dataset_names(main, options), [*main, *limits(main, options)]
    caption = (
        "Every probe counts, whichever round it is in; for tracking, those of one step. "
        "A fixed set's line starts where the set is complete."
    )
    shown = _preferred(main, ("top_k_accuracy", "rate_normalized", "gap_db"))
    yield Section("probes", "Quality against probes", caption, probes_figure(summaries, shown, options))
    for name, title, caption, metrics in _CURVES:
        rows = [
            named(look, series)
            | {"metric": metric, "seeds": series.summary.count}
            | row
            | ({"dataset": names[digest_of(series)]} if len(names) > 1 else {})
            for look, series in bounded
            for metric in metrics
            if metric in series.summary.curves
            for row in estimate_rows(series.summary.curves[metric], "list_length")
        ]
        table = _tables.net_rate_table(main, options) if name == "net_rate" else []
        yield Section(name, title, caption, list_length_figure(summaries, metrics, options), table, rows)
    compared = _preferred(main, ("rate_normalized", "power_loss_3db", "top_k_accuracy"))
    if table := _tables.paired_table(main, compared, options):
        caption = (
            "Differences on the same test users. Bold marks those whose interval over users or drives leaves out 0. "
            "The CSV file has every pair of selectors."
        )
        figure, rows = paired_figure(panels, compared, options), _tables.paired_rows(bounded, compared)
        yield Section("paired_differences", "Paired differences", caption, figure, table, rows)
    caption = "Whiskers are binomial 95% intervals over seeds."
    yield Section("rank_histogram", "Estimated rank", caption, rank_figure(summaries, options))
    caption = f"Over the first {_MAPPED_SEEDS} seeds."
    yield Section("gap_distribution", "Gap to the best pair", caption, gap_figure(panels, _MAPPED_SEEDS, options))


def _preferred(main: Sequence[Drawn], keys: Sequence[str]) -> tuple[str, ...]:
    """The first two of `keys` that any series has."""
    return tuple(key for key in keys if any(key in {**s.summary.curves, **s.summary.scalars} for _, s in main))[:2]


def _streams(main: Sequence[Drawn], options: Options) -> Iterator[Section]:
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
        figure = stream_figure(look, summary, None if change == "none" else int(params["stream.change_at"]), options)
        yield Section(f"stream_{number}", f"Stream of {look.label}", caption, figure, rows=rows)


def _interpretation(main: Sequence[Drawn], panels: Panels, columns: int) -> Iterator[Section]:
    """The maps. Those of several datasets are folded away under each one's name."""
    maps_of: dict[Series, list[Arrays]] = {}
    stems = dataset_stems(main)
    for name, drawn in list(panels.items())[:_MAPPED_DATASETS]:
        maps_of |= {series: _with_buildings(series) for _, series in drawn[:_MAPPED_SERIES]}
        mapped = [(look, maps_of[series]) for look, series in drawn if maps_of.get(series)]
        digest = digest_of(drawn[0][1])
        for section in _maps(mapped, columns) if mapped else ():
            folded = replace(section, name=f"{section.name}_{stems[digest]}", group=f"Maps of {name}", folded=True)
            yield folded if name else section
    fitted = [(look, maps_of[series]) for look, series in main if maps_of.get(series)][:_MAPPED_SERIES]
    for number, (look, maps) in enumerate(fitted, start=1):
        title, caption = _REGIONS if "region_weights" in maps[0] else _COMPONENTS
        title, figure = f"{title} of {look.label}", components_figure(look, maps[0], columns)
        several = len(panels) > 1
        yield Section(
            f"components_{number}", title, caption, figure, group="Components" if several else "", folded=several
        )


def _with_buildings(series: Series) -> list[Arrays]:
    """Its runs' maps. Released runs stored no buildings, but name their scene."""
    buildings = stored_buildings({}, series.params.get("scene.source"))
    return [maps | (buildings.to_arrays() if buildings else {}) for maps in series.read_maps(_MAPPED_SEEDS)]


def _maps(mapped: Sequence[tuple[Look, list[Arrays]]], columns: int) -> Iterator[Section]:
    caption = "Where they are known, the buildings are grey and the mast is a triangle."
    yield Section("coverage", "Coverage", caption, coverage_figure(mapped[0][1][0], columns))
    caption = "The strongest transmit beam in each direction before the (first) array, with its index. Paler is weaker."
    yield Section("codebook", "Codebook", caption, codebook_figure([runs[0] for _, runs in mapped]))
    caption = f"Test users of the first {_MAPPED_SEEDS} seeds; the outermost lie beyond the frame."
    colours = "A transmit beam has the colour of its direction, or is black if it has none."
    yield Section("best_beam", "Predicted best beam", f"{caption} {colours}", best_beam_figure(mapped, columns))
    yield Section("failures", "Where it fails", caption, failure_figure(mapped, columns))
    caption = "The median power that each selector predicts for its first pair, at the same test users."
    yield Section("predicted_power", "Predicted power", caption, power_figure(mapped, columns))
    caption = (
        "A test route of the first seed: the one that meets most blockers, where its power changes most. The served "
        "pair is the strongest of each step's probes."
    )
    yield Section("route", "One user through time", caption, route_figure(mapped))
