"""What the UI says about an experiment and a parent run, in Markdown."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from propabs._archive import content_hash
from propabs.evaluation import Summary
from propabs.tracking._connection import machine_lock, store_errors
from propabs.tracking._store import Store

DESCRIPTION = "mlflow.note.content"
DESCRIBED = "propabs.described"  # the hash of the description that we last wrote; an experiment's also lists its names
_MOST_NAMES = 12  # of selectors or of datasets: more would not be read
_LONGEST_CODE = 120  # so that all of them fit into a tag

_LIST_STEP = (
    "**A curve's step is N, the number of beam pairs that a user probes.** `..._at_6` is a curve at N = 6. "
    "Beside a curve's bare name, such as `top_k_accuracy`, MLflow shows its last value, at the largest N."
)
_STREAM_STEP = "**A stream's step is the number of users served so far.** Beside a curve, MLflow shows its last value."


def _code(text: str) -> str:
    """Users' text, safe from Markdown."""
    text = " ".join(text.replace("`", "'").split())
    return f"`{text}`" if len(text) <= _LONGEST_CODE else f"`...{text[-_LONGEST_CODE:]}`"


def _is_stream(params: Mapping[str, str]) -> bool:
    return any(key.startswith("stream.") for key in params)


def _step(params: Mapping[str, str]) -> str:
    return _STREAM_STEP if _is_stream(params) else _LIST_STEP


def _subject(params: Mapping[str, str], dataset: Mapping[str, str]) -> str:
    return f"{_code(params['model'])} on {_code(dataset['name'])}" if dataset else _code(params["model"])


def parent_description(
    params: Mapping[str, str], dataset: Mapping[str, str], overrides: Mapping[str, str], summary: Summary
) -> str:
    changed = [_code(f"{key}={value}") for key, value in overrides.items() if key not in ("model", "seed", "force")]
    what = f"{_subject(params, dataset)}: the mean of {summary.count} seed{'s' if summary.count > 1 else ''}."
    if changed:
        what += f" Run with {', '.join(changed[:_MOST_NAMES])}{', ...' if len(changed) > _MOST_NAMES else ''}."
    results = "; ".join(f"{title}: **{value}**" for title, value in summary.headline().items())
    rates = "Rates are shares of the best rate. " if "rate" in results else ""
    return "\n\n".join(filter(None, [what, results and f"{results}. {rates}{summary.caption()}", _step(params)]))


def study_description(params: Mapping[str, str], dataset: Mapping[str, str]) -> str:
    what = (
        f"A search for the best settings of {_subject(params, dataset)}. Each child run is one trial, scored on "
        "validation data. The tags `best.*` are the winner's settings, and the metrics `test_*` its test scores."
    )
    return f"{what}\n\n{_step(params)}"


def describe_experiment(store: Store, run_ids: Sequence[str]) -> None:
    """Add these runs' selectors and datasets to the experiment's description, unless somebody else wrote that."""
    with store_errors(store.uri), machine_lock("view", store.uri):
        tags = store.client.get_experiment(store.experiment_id).tags
        known: dict[str, Any] = json.loads(tags.get(DESCRIBED, '{"selectors": [], "datasets": []}'))
        if DESCRIPTION in tags and content_hash(tags[DESCRIPTION]) != known.get("hash"):
            return
        runs = [store.client.get_run(run_id) for run_id in run_ids]
        selectors = _latest(known["selectors"], [run.data.params["model"] for run in runs])
        datasets = _latest(known["datasets"], [used.dataset.name for run in runs for used in run.inputs.dataset_inputs])
        streams = {*known.get("streams", ()), *(_is_stream(run.data.params) for run in runs)}
        unit = " or ".join("users served" if stream else "beam pairs probed" for stream in sorted(streams))
        text = (  # the UI shows only the first line until it is unfolded
            f"Beam selection by {', '.join(selectors)} on {', '.join(datasets)}. Step: {unit}.\n\n"
            "A run is one selector on one split of the users into training and test, drawn by its seed. "
            f"A parent run holds the mean of its seeds.\n\n{_LIST_STEP}\n\n{_STREAM_STEP}"
        )
        if text != tags.get(DESCRIPTION):
            state = {"hash": content_hash(text), "selectors": selectors, "datasets": datasets, "streams": [*streams]}
            store.client.set_experiment_tag(store.experiment_id, DESCRIPTION, text)
            store.client.set_experiment_tag(store.experiment_id, DESCRIBED, json.dumps(state, ensure_ascii=False))


def _latest(known: Sequence[str], names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*known, *map(_code, names)]))[-_MOST_NAMES:]
