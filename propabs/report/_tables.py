"""The tables that compare selectors. Each says what every selector was given."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from propabs.evaluation import TRAIN_SIZE, Series, as_typed, is_data_key, leads, leads_all, paired, rivals_of
from propabs.plots import Drawn, Look, Options, Rows, estimate_cells, estimate_rows, named
from propabs.report._lines import dataset_names, digest_of
from propabs.report._text import Lead

_DEFAULTS = Options()


def summary_table(main: Sequence[Drawn], options: Options = _DEFAULTS) -> Rows:
    names, sized = dataset_names(main, options), len({series.params.get(TRAIN_SIZE, "None") for _, series in main}) > 1
    everyone, table = [series for _, series in main], []
    # Protocols have columns of their own, which should not come after the dataset's.
    is_mixed = any(series.summary.is_closed_loop for series in everyone)
    blank = {title: "" for series in everyone if is_mixed for title in series.summary.headline()}
    for look, series in main:
        summary = series.summary
        row = _named(look, series, names) | {"seeds": summary.count}
        if sized:
            row["training samples"] = (
                f"{summary.scalars['num_train'].mean:.0f}" if "num_train" in summary.scalars else ""
            )
        row |= blank | summary.headline()
        for key, title, _ in summary.columns():
            metric, _, length = key.rpartition("_at_")
            if metric and leads_all(series, everyone, metric, int(length)):
                row[title] = Lead(row[title])
        shown = [summary.scalars[key] for key, _, _ in summary.columns()]
        over = ", ".join(dict.fromkeys(estimate.over for estimate in shown if estimate.has_interval))
        table.append(row | {"interval over": over or "none", "dataset": _dataset(series, names)})
    return table


def _named(look: Look, series: Series, names: Mapping[str, str]) -> dict[str, Any]:
    """A row stands under its dataset's name, and need not repeat the settings that make it."""
    label = f"{look.label} "
    for key in filter(is_data_key, series.params if len(names) > 1 else ()):
        label = label.replace(f" {key}={as_typed(series.params[key])} ", " ")
    return named(look, series) | {"selector": label[:-1]}


def _dataset(series: Series, names: Mapping[str, str]) -> str:
    return names[digest_of(series)] or digest_of(series)[:12]


def summary_rows(main: Sequence[Drawn], options: Options = _DEFAULTS) -> Rows:
    names = dataset_names(main, options)
    return [
        named(look, series)
        | {"dataset_hash": series.params.get("dataset_hash"), "seeds": series.summary.count, "metric": key}
        | estimate_cells(estimate)
        | {"dataset": _dataset(series, names)}
        for look, series in main
        for key, estimate in sorted(series.summary.scalars.items())
    ]


def ranking_table(main: Sequence[Drawn], options: Options = _DEFAULTS) -> Rows:
    """Within a protocol: by the rate where there is one, or else by accuracy. Those without a rival are left out."""
    names = dataset_names(main, options)
    labels = {series: _named(look, series, names)["selector"] for look, series in main}
    everyone, entries = [*labels], []
    for look, series in main:
        metric = "rate_normalized" if "rate_normalized" in series.summary.curves else "top_k_accuracy"
        length, heading = series.summary.lengths[0], next(iter(series.summary.columns()), ("", ""))[1]
        rivals = [other for other in rivals_of(series, everyone, metric, length) if other.protocol == series.protocol]
        rivals = [other for other in rivals if (found := paired(series, other, metric)) and found.can_decide]
        if not rivals:
            continue
        means = {each: float(each.summary.scalars[f"{metric}_at_{length}"].mean) for each in (series, *rivals)}
        best, score = max(rivals, key=means.__getitem__), series.summary.scalars[f"{metric}_at_{length}"].text()
        lead = paired(series, best, metric)
        assert lead is not None
        row: dict[str, Any] = {"place": 1 + sum(leads(other, series, metric, length) for other in rivals)}
        row |= _named(look, series, names)
        peers = [other for other in everyone if other.protocol == series.protocol]
        if any(other.summary.is_closed_loop for other in everyone):
            row["N"], heading = length, "rate" if metric == "rate_normalized" else "best found"
        row[heading] = Lead(score) if leads_all(series, peers, metric, length) else score
        row |= {"best rival": labels[best], "lead over it": lead.estimate[length - 1].text(ends=True)}
        row |= {"interval over": lead.estimate.over, "dataset": _dataset(series, names)}
        entries.append(((min(map(everyone.index, means)), row["place"], -means[series]), row))
    return [row for _, row in sorted(entries, key=lambda entry: entry[0])]


def net_rate_table(main: Sequence[Drawn], options: Options = _DEFAULTS) -> Rows:
    """Each selector at the number of probes where its mean net rate peaks."""
    names, table = dataset_names(main, options), []
    for look, series in main:
        curves = series.summary.curves
        if net := curves.get("net_rate_normalized"):
            peak, last = int(net.mean.argmax()), len(net.mean) - 1
            row = _named(look, series, names) | {"dataset": _dataset(series, names)}
            row["best N"] = f"{peak + 1}{' (the most tried)' if peak == last else ''}"
            row["rounds"] = f"{curves['rounds'].mean[peak]:.0f}" if "rounds" in curves else "1"
            table.append(row | {"net rate": net[peak].text(), "rate": curves["rate_normalized"][peak].text()})
    return table


def paired_rows(main: Sequence[Drawn], metrics: Sequence[str]) -> Rows:
    """Every pair of selectors, the later minus the earlier."""
    rows = []
    for first, second in combinations(main, 2):
        for metric in metrics:
            if found := paired(second[1], first[1], metric):
                names = named(*second) | {"minus": first[0].label, "minus_given": first[1].given}
                names |= {"seeds": found.seeds, "metric": metric}
                rows += [names | row for row in estimate_rows(found.estimate, "list_length")]
    return rows


def paired_table(main: Sequence[Drawn], metrics: Sequence[str], options: Options = _DEFAULTS) -> Rows:
    """Every selector minus the first one that it is paired with."""
    names, table = dataset_names(main, options), []
    for index, (look, series) in enumerate(main):
        for first_look, first in main[:index]:
            found = {metric: difference for metric in metrics if (difference := paired(series, first, metric))}
            if not found:
                continue
            any_one = next(iter(found.values()))
            row = _named(look, series, names) | {"minus": _named(first_look, first, names)["selector"]}
            row |= {"which was given": first.given, "seeds": any_one.seeds, "dataset": _dataset(series, names)}
            for metric, difference in found.items():
                for length in (n for n in series.summary.lengths if n <= len(difference.estimate.mean)):
                    text = difference.estimate[length - 1].text(ends=True)
                    decided = leads(series, first, metric, length) or leads(first, series, metric, length)
                    row[f"{metric} N={length}"] = Lead(text) if decided else text
            table.append(row | {"interval over": any_one.estimate.over if any_one.estimate.has_interval else "none"})
            break
    return table
