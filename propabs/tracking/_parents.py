"""The run that sums up one configuration's seeds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from propabs._archive import content_hash
from propabs.evaluation import Summary, beams_for_rate
from propabs.tracking._runs import CONFIGURATION, KIND, RunInfo, artifact_folder, fill_run, metric_points, result_tags
from propabs.tracking._store import LONGEST_TAG, PARENT, Store


def log_parent(store: Store, child: RunInfo, label: str, summary: Summary, run_ids: Sequence[str]) -> str:
    """Log the summary, nest the runs under it, and return its id. It replaces a parent of fewer of the same runs."""
    from propabs.plots import Look, save_summary_figures

    info = replace(child, name=label, seed=None, params=child.params | {"num_seeds": str(summary.count)})
    key = content_hash(sorted(run_ids))
    tags = info.tags("summary") | result_tags(summary)
    tags |= {"mlflow.runColor": Look(label, child.params["model"]).line["color"]}
    if len(listed := " ".join(run_ids)) <= LONGEST_TAG:
        tags["propabs.runs"] = listed  # a run nests under one parent only, but may count in several
    with store.writing(label, key, info.configuration, tags) as parent:
        if parent.info.status != "FINISHED":
            with artifact_folder(store, parent.info.run_id) as folder:
                fill_run(store, parent.info.run_id, info, _points(summary), folder)
                save_summary_figures(child.params["model"], summary, folder)
            _adopt(store, parent.info.run_id, info.configuration, set(run_ids))
    return str(parent.info.run_id)


def _adopt(store: Store, parent_id: str, configuration: str, run_ids: set[str]) -> None:
    runs = store.tagged(CONFIGURATION, configuration)
    parent_of = {run.info.run_id: run.data.tags.get(PARENT) for run in runs}
    kept = set()
    for other in runs:
        if other.data.tags[KIND] == "summary" and other.info.run_id != parent_id:
            children = {run_id for run_id, parent in parent_of.items() if parent == other.info.run_id}
            if len(children) == int(other.data.params["num_seeds"]) and children <= run_ids:
                store.discard(other)
            else:
                kept.add(other.info.run_id)
    for run_id in run_ids:
        if parent_of.get(run_id) not in kept:
            store.client.set_tag(run_id, PARENT, parent_id)


def _points(summary: Summary) -> Iterator[tuple[str, float, int]]:
    yield from metric_points(summary.as_result(with_intervals=summary.count > 1))
    if "rate_normalized" in summary.curves and (needed := beams_for_rate(summary.curves["rate_normalized"].mean)):
        yield "beams_for_90pct_rate_of_mean", needed, 0
    yield from (("rank_histogram", count, rank) for rank, count in summary.ranks.items())
