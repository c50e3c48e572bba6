"""One experiment of a tracking store: writing runs that a kill cannot leave half done, and finding them."""

import json
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from propabs._archive import content_hash
from propabs.tracking._addresses import StoreError, sqlite_file, tracking_uri, without_password
from propabs.tracking._connection import connect, machine_lock, store_errors

if TYPE_CHECKING:
    from mlflow import MlflowClient

__all__ = ["Store", "StoreError", "connect", "sqlite_file", "store_errors", "tracking_uri", "without_password"]

KEY = "propabs.key"
PARENT = "mlflow.parentRunId"
_ATTEMPT = "propabs.attempt"
_PAGE_SIZE = 1000  # the most that every kind of MLflow server grants

# The widths of MLflow's columns. SQLite ignores them, but PostgreSQL refuses longer text.
LONGEST_TAG = 8000
_LONGEST_PARAM = 6000
_LONGEST_DATASET_NAME = 500
LONGEST_NAME = 250  # of a run, a param or a tag


def shortened(text: str, limit: int) -> str:
    """`text` or, if it is too long, both its ends and a hash of the whole, so that distinct texts stay distinct."""
    if len(text) <= limit:
        return text
    gap = f"...{content_hash(text)[:8]}..."
    tail = (limit - len(gap)) // 2
    return text[: limit - len(gap) - tail] + gap + text[-tail:]


def _within_limits(values: Mapping[str, str], limit: int) -> dict[str, str]:
    return {shortened(key, LONGEST_NAME): shortened(value, limit) for key, value in values.items()}


@dataclass(frozen=True)
class Store:
    """One experiment in one tracking store."""

    uri: str
    client: "MlflowClient"
    experiment_id: str
    _dataset_names: dict[str, str] = field(default_factory=dict, compare=False)

    @staticmethod
    @cache
    def open(uri: str, experiment: str) -> "Store":
        client = connect(uri)
        from mlflow.exceptions import MlflowException

        with store_errors(uri), machine_lock("schema", uri):
            if client.get_experiment_by_name(experiment) is None:
                try:
                    tags = {"mlflow.experimentKind": "custom_model_development"}
                    client.create_experiment(experiment, _artifact_location(uri, experiment), tags)
                except MlflowException:
                    if client.get_experiment_by_name(experiment) is None:  # else another machine was first
                        raise
            found = client.get_experiment_by_name(experiment)
        if found.lifecycle_stage != "active":
            raise StoreError(
                f"The experiment '{experiment}' is deleted. Choose another with tracking.experiment=, or run: "
                f"mlflow experiments restore -x {found.experiment_id}"
            )
        return Store(uri, client, found.experiment_id)

    def tagged(self, tag: str, value: str) -> list[Any]:
        """The runs with this tag, newest first."""
        return search(self.uri, [self.experiment_id], f"tags.`{tag}` = '{value}'")

    def finished(self, attempt: str) -> list[Any]:
        """The finished runs of one command, whatever its data or the code were; newest first."""
        return [run for run in self.tagged(_ATTEMPT, attempt) if run.info.status == "FINISHED"]

    def discard(self, run: Any) -> None:
        """Close a run and move it to MLflow's deleted runs, from where it can be restored."""
        if run.info.status == "RUNNING":
            self.client.set_terminated(run.info.run_id, "KILLED")
        self.client.delete_run(run.info.run_id)

    @contextmanager
    def writing(self, name: str, key: str, attempt: str, tags: Mapping[str, str], force: bool = False) -> Iterator[Any]:
        """Yield a run to fill, and finish it. If its status is FINISHED already, an equal run got there first.

        Earlier runs of the same `attempt` that failed or were killed make way for this one.
        """
        with store_errors(self.uri), machine_lock("run", self.uri, attempt):
            earlier = self.tagged(_ATTEMPT, attempt)
            for run in earlier:
                if run.info.status != "FINISHED":
                    self.discard(run)
            equal = [run for run in earlier if run.info.status == "FINISHED" and run.data.tags[KEY] == key]
            if equal and not force:
                yield equal[0]
                return
            try:
                tags = _within_limits({**tags, KEY: key, _ATTEMPT: attempt}, LONGEST_TAG)
                run = self.client.create_run(self.experiment_id, run_name=shortened(name, LONGEST_NAME), tags=tags)
                yield run
                self.client.set_terminated(run.info.run_id, "FAILED" if "propabs.error" in tags else "FINISHED")
            except BaseException as error:
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                with suppress(Exception):
                    for run in self.tagged(_ATTEMPT, attempt):
                        if run.info.status == "RUNNING":
                            self.client.set_terminated(run.info.run_id, status)
                raise

    def log(self, run_id: str, points: Iterable[tuple[str, float, int]], params: Mapping[str, str]) -> None:
        """Log (key, value, step) metric points and params in as few calls as MLflow allows."""
        from mlflow.entities import Metric, Param

        now = int(time.time() * 1000)
        metrics = [Metric(key, float(value), now, int(step)) for key, value, step in points]
        entities = [Param(key, value) for key, value in _within_limits(params, _LONGEST_PARAM).items()]
        self.client.log_batch(run_id, metrics, entities, synchronous=True)

    def set_tags(self, run_id: str, tags: Mapping[str, str]) -> None:
        """In one call."""
        from mlflow.entities import RunTag

        if tags:
            entities = [RunTag(key, value) for key, value in _within_limits(tags, LONGEST_TAG).items()]
            self.client.log_batch(run_id, tags=entities, synchronous=True)

    def log_dataset(self, run_id: str, dataset: Mapping[str, str]) -> None:
        """`dataset` holds the arguments of MLflow's dataset entity."""
        from mlflow.entities import Dataset, DatasetInput
        from mlflow.exceptions import MlflowException

        if (key := content_hash(dict(dataset))) not in self._dataset_names:
            self._dataset_names[key] = self._free_name(dataset)
        inputs = [DatasetInput(Dataset(**{**dataset, "name": self._dataset_names[key]}))]
        try:
            self.client.log_inputs(run_id, inputs)
        except MlflowException:  # of two runs that bring a new dataset at once, one is refused; now it is there
            self.client.log_inputs(run_id, inputs)

    def _free_name(self, dataset: Mapping[str, str]) -> str:
        """The dataset's name, with a suffix if the experiment has the same data under that name from another source.

        MLflow keeps the first source that it sees for a name and a digest, which is wrong once the file has moved.
        """
        from mlflow.entities import ViewType

        name = shortened(dataset["name"], _LONGEST_DATASET_NAME)
        pattern = re.sub(r"[^\w .-]", "_", name)  # a filter cannot hold every character; _ stands for any
        query = f"datasets.digest = '{dataset['digest']}' AND datasets.name LIKE '{pattern}'"
        runs = self.client.search_runs([self.experiment_id], query, ViewType.ALL, max_results=1)
        sources = [json.loads(used.dataset.source) for run in runs for used in run.inputs.dataset_inputs]
        if all(_agrees(source, json.loads(dataset["source"])) for source in sources):
            return name
        return shortened(f"{dataset['name']} #{content_hash(dataset['source'])[:8]}", _LONGEST_DATASET_NAME)


def _agrees(stored: Any, present: Any) -> bool:
    """Whether two sources are equal, apart from settings that are newer than the stored one."""
    if isinstance(stored, dict) and isinstance(present, dict):
        return all(_agrees(value, present.get(key)) for key, value in stored.items())
    return bool(stored == present)


def _artifact_location(uri: str, experiment: str) -> str | None:
    """None leaves it to MLflow, which takes the working folder's bare path and later misreads that as a URL."""
    if uri.startswith(("sqlite", "postgresql", "mysql", "mssql")) and re.search("[%?#]", str(Path.cwd())):
        return Path("mlruns", f"experiment-{content_hash(experiment)[:8]}").absolute().as_uri()
    return None


def experiment_name(uri: str, experiment_id: str) -> str:
    """The name of the experiment that `MLFLOW_EXPERIMENT_ID` chooses."""
    from mlflow.exceptions import MlflowException

    client = connect(uri)
    with store_errors(uri):
        try:
            return str(client.get_experiment(experiment_id).name)
        except MlflowException as error:
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
    raise StoreError(
        f"MLFLOW_EXPERIMENT_ID={experiment_id} is no experiment of {without_password(uri)}. "
        "Correct or unset it, or choose one by name with tracking.experiment=..."
    )


def search(uri: str, experiment_ids: list[str], filter_string: str) -> list[Any]:
    """Every matching run, newest first."""
    return _all_pages(uri, partial(connect(uri).search_runs, experiment_ids, filter_string))


def experiments(uri: str) -> list[Any]:
    """Every active experiment."""
    return _all_pages(uri, connect(uri).search_experiments)


def _all_pages(uri: str, request: Callable[..., Any]) -> list[Any]:
    found, token = [], None
    with store_errors(uri):
        while True:
            page = request(max_results=_PAGE_SIZE, page_token=token)
            found += page
            if not (token := page.token):
                return found
