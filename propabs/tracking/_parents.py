"""The runs that sum up a launch: one for each configuration's seeds."""

import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from propabs._archive import content_hash
from propabs._progress import progress
from propabs.evaluation import Series, Summary, as_typed, beams_for_rate
from propabs.tracking._descriptions import DESCRIBED, DESCRIPTION, parent_description
from propabs.tracking._names import Name, distinct_colours, is_colour
from propabs.tracking._runs import CONFIGURATION, KIND, RunInfo, artifact_folder, fill_run, metric_points, result_tags
from propabs.tracking._store import LONGEST_NAME, LONGEST_TAG, PARENT, Store, shortened, store_errors

_NAME, _COLOUR = "mlflow.runName", "mlflow.runColor"
_SHOWN = "propabs.shown"  # the name and colour that we gave a run; if it has others now, they are the user's
_FIGURES = "propabs.figures"  # the hash of the parents that its figures against the swept keys show
_BEAMS_FOR_RATE = "beams_for_90pct_rate_of_mean"


@dataclass(frozen=True)
class Parent:
    """One configuration of a launch. `child` describes any of its runs."""

    child: RunInfo
    name: Name
    series: Series
    run_ids: Sequence[str]


def log_parents(store: Store, parents: Sequence[Parent]) -> list[str]:
    """Log each summary, nest its runs under it, and return the ids. Each replaces a parent of fewer of its runs."""
    ids, earlier = [], store.tagged(KIND, "summary")[::-1]
    with progress("Logging parent runs", len(parents)) as show:
        for parent, colour in zip(parents, _colours(parents, earlier), strict=True):
            ids.append(_log_parent(store, replace(parent, name=_free_name(parent, earlier)), colour))
            show(len(ids))
    if len(parents) > 1:
        _log_key_figures(store, ids, [parent.series for parent in parents])
    return ids


def _log_key_figures(store: Store, parent_ids: Sequence[str], series: Sequence[Series]) -> None:
    """Every parent gets the whole launch's figures against its swept keys, unless it has just these."""
    from propabs.plots import save_key_figures

    launch = content_hash(sorted(parent_ids))
    with store_errors(store.uri):
        lacking = [run_id for run_id in parent_ids if store.client.get_run(run_id).data.tags.get(_FIGURES) != launch]
    with tempfile.TemporaryDirectory(prefix="propabs-") as folder:
        if lacking and save_key_figures(series, Path(folder)):
            for run_id in lacking:
                with store_errors(store.uri):
                    store.client.log_artifacts(run_id, folder, "against")
                    store.set_tags(run_id, {_FIGURES: launch})


def _settings(params: Mapping[str, str]) -> str:
    return content_hash({key: value for key, value in params.items() if key != "num_seeds"})


def _free_name(parent: Parent, earlier: Sequence[Any]) -> Name:
    """If an earlier launch's parent has its name, it adds the settings in which it differs from that one."""
    params, typed = parent.child.params, parent.child.overrides
    namesakes = [run.data.params for run in earlier if run.info.run_name == parent.name.full]
    differing = [
        key for key in params if key != "dataset_hash" and any(other.get(key) != params[key] for other in namesakes)
    ]
    if not differing or any(_settings(other) == _settings(params) for other in namesakes):
        return parent.name
    # A typed choice, such as scene=etoile, stands for all the keys that it changes.
    added = {key: value for key, value in typed.items() if any(f"{each}.".startswith(f"{key}.") for each in differing)}
    added.pop("model", None)
    return replace(
        parent.name, swept={**parent.name.swept, **(added or {differing[0]: as_typed(params[differing[0]])})}
    )


def _colours(parents: Sequence[Parent], earlier: Sequence[Any]) -> list[str]:
    """As in the figures: a selector has one colour, unless all the lines are its own. A configuration keeps its."""
    from propabs.plots import Look, looks

    known = {_settings(run.data.params): run.data.tags.get(_COLOUR, "") for run in earlier}
    keys = [_settings(parent.child.params) for parent in parents]
    kept = {index: known[key] for index, key in enumerate(keys) if is_colour(known.get(key, ""))}
    own = [parent.child.params["model"] for parent in parents]
    selectors = list(dict.fromkeys([*(run.data.params["model"] for run in earlier), *own]))
    if len(set(own) if len(own) > 1 else selectors) > 1:
        colour_of = {look.selector: look.line["color"] for look in looks(selectors, selectors)}
        return [kept.get(index) or colour_of[name] for index, name in enumerate(own)]
    order = sorted(range(len(parents)), key=lambda index: index not in kept)
    wanted = [kept.get(index) or Look("", own[index]).line["color"] for index in order]
    elsewhere = {colour for key, colour in known.items() if key not in keys} - set(kept.values())
    colours = dict(zip(order, distinct_colours(wanted, elsewhere), strict=True))
    return [colours[index] for index in range(len(parents))]


def _log_parent(store: Store, parent: Parent, colour: str) -> str:
    from propabs.plots import save_summary_figures

    child, summary = parent.child, parent.series.summary
    info = replace(child, name=parent.name.full, seed=None, params=child.params | {"num_seeds": str(summary.count)})
    look = {_NAME: shortened(info.name, LONGEST_NAME), _COLOUR: colour}
    tags = info.tags("summary") | result_tags(summary) | {_COLOUR: colour, _SHOWN: json.dumps(look)}
    tags[DESCRIPTION] = parent_description(child.params, child.dataset, child.overrides, summary)
    tags[DESCRIBED] = content_hash(tags[DESCRIPTION])
    if len(listed := " ".join(parent.run_ids)) <= LONGEST_TAG:
        tags["propabs.runs"] = listed  # a run nests under one parent only, but may count in several
    with store.writing(info.name, content_hash(sorted(parent.run_ids)), info.configuration, tags) as run:
        if run.info.status != "FINISHED":
            with artifact_folder(store, run.info.run_id) as folder:
                fill_run(store, run.info.run_id, info, _points(summary), folder)
                save_summary_figures(child.params["model"], summary, folder)
            _adopt(store, run.info.run_id, parent, colour)
        elif parent.name.swept:  # an earlier launch named it among other configurations
            store.set_tags(run.info.run_id, _restyled(run, look, {}))
    return str(run.info.run_id)


def _restyled(run: Any, look: Mapping[str, str], original: Mapping[str, str]) -> dict[str, str]:
    """The tags that give a run this name and colour, but for what the user chose. It was created with `original`."""
    ours = json.loads(run.data.tags[_SHOWN]) if _SHOWN in run.data.tags else original
    changes = {key: text for key, text in look.items() if run.data.tags.get(key) == ours.get(key) != text}
    return changes | {_SHOWN: json.dumps({**ours, **changes})} if changes else {}


def _adopt(store: Store, parent_id: str, parent: Parent, colour: str) -> None:
    runs = {run.info.run_id: run for run in store.tagged(CONFIGURATION, parent.child.configuration)}
    kept = set()
    for other_id, other in runs.items():
        if other.data.tags[KIND] == "summary" and other_id != parent_id:
            children = {run_id for run_id, run in runs.items() if run.data.tags.get(PARENT) == other_id}
            if len(children) == int(other.data.params["num_seeds"]) and children <= set(parent.run_ids):
                _hand_on(store, other, parent_id)
                store.discard(other)
            else:
                kept.add(other_id)
    for run_id in parent.run_ids:
        if (run := runs.get(run_id)) and run.data.tags.get(PARENT) not in kept:
            seed = f" seed {run.data.params['seed']}"
            look = {_NAME: shortened(parent.name.short + seed, LONGEST_NAME), _COLOUR: colour}
            original = {_NAME: parent.child.params["model"] + seed}
            store.set_tags(run_id, _restyled(run, look, original) | {PARENT: parent_id})


def _hand_on(store: Store, replaced: Any, parent_id: str) -> None:
    """What the user wrote about a parent goes to the one that takes its place."""
    text = replaced.data.tags.get(DESCRIPTION)
    if text and content_hash(text) != replaced.data.tags.get(DESCRIBED):
        store.set_tags(parent_id, {DESCRIPTION: text})


def _points(summary: Summary) -> Iterator[tuple[str, float, int]]:
    """The UI lists metrics in the order of their arrival: the headline figures, the other scalars, then the curves."""
    result = summary.as_result(with_intervals=summary.count > 1)
    if "rate_normalized" in summary.curves and (needed := beams_for_rate(summary.curves["rate_normalized"].mean)):
        yield _BEAMS_FOR_RATE, needed, 0
    headline = {key: place for place, (key, _, _) in enumerate(summary.columns())}
    yield from sorted(
        metric_points(result), key=lambda point: (headline.get(point[0], len(headline)), point[0] in result.curves)
    )
    yield from (("rank_histogram", count, rank) for rank, count in summary.ranks.items())
