"""Which series get a line or a row, and under which names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from propabs.evaluation import (
    POSITION_ERROR,
    TRAIN_SIZE,
    Series,
    as_typed,
    dataset_labels,
    distinguishing_labels,
    family,
    is_data_key,
    short_key,
    shortened,
    without_extra_points,
)
from propabs.plots import LIMIT, ORACLE, Drawn, Look, Options, looks

_DEFAULTS = Options()
_LONGEST_STEM = 80  # characters; file systems allow 255 bytes in a name


def main_series(everything: Sequence[Series], options: Options = _DEFAULTS) -> list[Drawn]:
    """The series that get a line of their own, ProPABS first and the oracle last: differences are from the first."""
    chosen = [everything[index] for index in sorted(without_extra_points([series.params for series in everything]))]
    chosen.sort(key=lambda series: (series.params["model"] != "propabs", series.is_oracle, bool(series.protocol)))
    labels = distinguishing_labels([series.params for series in chosen])
    return list(zip(looks([options.label(text) for text in labels], [*map(_selector, chosen)]), chosen, strict=True))


def with_extra_points(main: Sequence[Drawn], everything: Sequence[Series]) -> list[Drawn]:
    """`main`, each followed by its series of other training sizes and position errors."""
    heads = {series for _, series in main}
    drawn, left = [], [series for series in everything if series not in heads]
    for look, head in main:
        own = [series for series in left if family(series.params) == family(head.params)]
        left = [series for series in left if series not in own]
        drawn.append((look, head))
        for series in sorted(own, key=_standing):
            keys = [key for key in (TRAIN_SIZE, POSITION_ERROR) if series.params.get(key) != head.params.get(key)]
            words = [f"{short_key(key)}={as_typed(series.params.get(key))}" for key in keys]
            drawn.append((replace(look, label=" ".join([look.label, *words])), series))
    return drawn


def limits(main: Sequence[Drawn], options: Options = _DEFAULTS) -> list[Drawn]:
    """The oracle for each dataset and test that has no run of it, on the seeds of the series that has the most."""
    ran = {series.test for _, series in main if series.is_oracle}
    found: dict[tuple[tuple[str, str], ...], Series] = {}
    for _, series in sorted(main, key=lambda drawn: (-len(drawn[1].results), drawn[1].summary.is_closed_loop)):
        if series.test not in {*ran, *found} and series.limit:
            found[series.test] = series.limit
    labels = distinguishing_labels([{"model": LIMIT, **dict(test)} for test in found])
    return [
        (Look(options.label(label), ORACLE, variant), series)
        for variant, (label, series) in enumerate(zip(labels, found.values(), strict=True))
    ]


def dataset_names(drawn: Sequence[Drawn], options: Options = _DEFAULTS) -> dict[str, str]:
    """The name of each hash. A lone dataset needs none."""
    names = dataset_labels([series.params for _, series in drawn])
    names = {digest: options.label(name) if len(names) > 1 else "" for digest, name in names.items()}
    total = Counter(names.values())
    return {digest: name if total[name] == 1 else f"{name} {digest[:12]}" for digest, name in names.items()}


def dataset_stems(drawn: Sequence[Drawn]) -> dict[str, str]:
    """Each dataset's name as part of a file's; its hash where that would be too long, or equal to another."""
    stems = {digest: re.sub(r"[^\w-]+", "_", name).strip("_") for digest, name in dataset_names(drawn).items()}
    total = Counter(stem.lower() for stem in stems.values())
    return {
        digest: stem if len(stem) <= _LONGEST_STEM and total[stem.lower()] == 1 else digest[:12]
        for digest, stem in stems.items()
    }


def by_dataset(main: Sequence[Drawn], options: Options = _DEFAULTS) -> dict[str, list[Drawn]]:
    """The lines of each dataset's panel, with its limit. A selector looks the same in all, and is named once."""
    names, seen, kinds = dataset_names(main, options), Counter[object](), {}
    for _, series in main:
        own = tuple(item for item in sorted(series.params.items()) if not _names_data(item[0]))
        seen[own, digest_of(series)] += 1
        kinds[series] = own, seen[own, digest_of(series)]
    distinct = {kind: series for series, kind in kinds.items()}
    labels = [options.label(shortened(label)) for label in distinguishing_labels([dict(own) for own, _ in distinct])]
    look_of = dict(zip(distinct, looks(labels, [*map(_selector, distinct.values())]), strict=True))
    panels = {}
    for digest, name in names.items():
        drawn = [(look_of[kind], series) for series, kind in kinds.items() if digest_of(series) == digest]
        panels[name] = drawn + limits(drawn, options)
    return panels


def digest_of(series: Series) -> str:
    return series.params.get("dataset_hash", "")


def _names_data(key: str) -> bool:
    return key == "dataset_hash" or is_data_key(key)


def _selector(series: Series) -> str:
    return ORACLE if series.is_oracle else series.params["model"]


def _standing(series: Series) -> tuple[float, float]:
    size = series.params.get(TRAIN_SIZE, "None").replace("None", "inf")
    return float(series.params.get(POSITION_ERROR, 0)), -float(size)
