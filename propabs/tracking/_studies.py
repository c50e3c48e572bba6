"""A study in MLflow: one parent run, and a child for each trial."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from propabs._archive import content_hash
from propabs.evaluation import Summary
from propabs.tracking._descriptions import DESCRIPTION, study_description
from propabs.tracking._runs import RunInfo, artifact_folder, fill_run, metric_points, result_tags
from propabs.tracking._store import PARENT, Store, store_errors

_VERDICT = "propabs.verdict"


@dataclass(frozen=True)
class StudyParent:
    store: Store
    run_id: str

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """The run shows as running inside the block, and as killed or failed if the block is."""
        try:
            with store_errors(self.store.uri):
                self.store.client.update_run(self.run_id, status="RUNNING")
            yield
        except BaseException as error:
            with suppress(Exception):
                self.store.client.set_terminated(self.run_id, "FAILED" if isinstance(error, Exception) else "KILLED")
            raise


def study_parent(store: Store, name: str, base: RunInfo, sweep: dict[str, Any]) -> StudyParent:
    """The study's parent run: the one from earlier commands, or a new one."""
    with store_errors(store.uri):
        # The tag comes last, so a parent that has it is whole.
        if found := store.tagged("propabs.parent_of", name):
            return StudyParent(store, found[0].info.run_id)
        params = {f"sweep.{key}": json.dumps(value).strip('"') for key, value in sweep.items()}
        info = replace(base, seed=None, params=base.params | params | {"test_seed": str(base.seed)})
        tags = info.tags("study") | {DESCRIPTION: study_description(info.params, info.dataset)}
        with store.writing(name, content_hash(name), content_hash(name), tags) as run:
            if run.info.status != "FINISHED":
                with artifact_folder(store, run.info.run_id) as folder:
                    fill_run(store, run.info.run_id, info, [], folder)
        store.client.set_tag(run.info.run_id, "propabs.parent_of", name)
    return StudyParent(store, run.info.run_id)


def log_trial(store: Store, parent_id: str, info: RunInfo, summary: Summary | None, tags: Mapping[str, str]) -> None:
    """A trial's metrics are means over its validation splits."""
    tags = {**info.tags("trial"), **(result_tags(summary) if summary else {}), **tags, PARENT: parent_id}
    with store.writing(info.name, info.attempt, info.attempt, tags) as run:
        if run.info.status != "FINISHED":
            with artifact_folder(store, run.info.run_id) as folder:
                fill_run(store, run.info.run_id, info, metric_points(summary.as_result()) if summary else [], folder)


def stored_verdict(store: Store, parent_id: str, winner: int) -> list[dict[str, str]] | None:
    """The table of this winner's test, if it has had one."""
    verdict = json.loads(store.client.get_run(parent_id).data.tags.get(_VERDICT, "{}"))
    return verdict["rows"] if verdict.get("winner") == winner else None


def log_verdict(
    store: Store,
    parent_id: str,
    summaries: Mapping[str, Summary],
    validation: Mapping[str, float],
    settings: Mapping[str, Any],
    winner: int,
    rows: list[dict[str, str]],
) -> None:
    """Log each summary's means under its prefix, and count how often the test part has been used."""
    points = [(f"validation_{key}", value, 0) for key, value in validation.items()]
    for prefix, summary in summaries.items():
        points += [(f"{prefix}_{key}", value, step) for key, value, step in metric_points(summary.as_result())]
    looks = store.client.get_run(parent_id).data.metrics.get("test_evaluations", 0) + 1
    store.log(parent_id, [*points, ("test_evaluations", looks, 0)], {})
    tags = {f"best.{key}": str(value) for key, value in settings.items()} | {"best_trial": str(winner)}
    tags |= result_tags(summaries["test"])
    store.set_tags(parent_id, tags)
    store.set_tags(
        parent_id, {_VERDICT: json.dumps({"winner": winner, "rows": rows})}
    )  # last: it marks the rest as whole
