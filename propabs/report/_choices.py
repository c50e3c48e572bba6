"""Checks the flags of `propabs report` against the runs."""

from collections.abc import Sequence

from propabs._errors import PropabsError
from propabs.evaluation import Series, short_key, shortened, varying_keys
from propabs.plots import ORACLE, Options, check_labels, line_labels, score
from propabs.report._lines import by_dataset, main_series


def check_metrics(everything: Sequence[Series], metrics: Sequence[str]) -> None:
    """Require that each can be plotted against a key."""
    along = [series.summary for key in varying_keys(everything) for line in key.lines for series in line]
    if metrics and not along:
        raise PropabsError(
            "--metric chooses what is plotted against a key, but no two of these runs differ in one key alone. "
            "Make some, as with -m data.tx_power_dbm=0,10,20."
        )
    for metric in metrics:
        if not any(score(summary, name) for summary in along for name in (metric, f"{metric}_at_1")):
            known = sorted({name.partition("_at_")[0] for summary in along for name in summary.scalars})
            raise PropabsError(
                f"The runs have no metric {metric!r}. Choose from {', '.join(known)}. "
                "A curve may end in _at_N, for N up to max_beams."
            )


def figure_options(everything: Sequence[Series], labels: Sequence[str], columns: int, log: bool) -> Options:
    """Each of `labels` is OLD=NEW. Both may hold = too, so OLD is the longest name that the label starts with."""
    known, chosen = _names(everything) if labels else [], {}
    for label in labels:
        if "=" not in label:
            raise PropabsError(f"--label takes OLD=NEW, as in propabs=ProPABS, not {label!r}.")
        starts = [label[:index] for index, sign in enumerate(label) if sign == "="]
        old = max((start for start in starts if shortened(start) in known), key=len, default=starts[-1])
        chosen[old] = label[len(old) + 1 :]
    check_labels(chosen, known)
    return Options(columns, log, chosen)


def _names(everything: Sequence[Series]) -> list[str]:
    """Of the selectors, datasets, keys and metrics."""
    main = main_series(everything)
    panels = by_dataset(main)
    names = [series.params["model"] for series in everything] + [ORACLE, *panels, "list_length"]
    names += [look.label for drawn in (main, *panels.values()) for look, _ in drawn]
    for varying in varying_keys(everything):
        names += [name for key in (varying.key, *varying.companions) for name in (short_key(key), key)]
        names += line_labels(varying)
    names += [name.partition("_at_")[0] for series in everything for name in series.summary.scalars]
    return [shortened(name) for name in dict.fromkeys(names) if name]
