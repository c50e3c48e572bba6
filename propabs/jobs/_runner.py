"""One job: a config in, a finished MLflow run out."""

import os
import secrets
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from propabs._archive import content_hash
from propabs._errors import PropabsError, describe_os_error, foreign_traceback, full_traceback, wants_full_errors
from propabs._files import cache_dir
from propabs._interrupts import interruptible
from propabs._progress import say
from propabs.datasets import BeamDataset
from propabs.evaluation import Result, load_result, save_result
from propabs.jobs._config import Config, parse_config
from propabs.tracking import (
    RunInfo,
    Store,
    StoreError,
    confirm_earlier,
    equal_run,
    log_failure,
    log_result,
    reuse_result,
    tracking_uri,
)

_LATEST_DATASET: dict[str, BeamDataset] = {}


@dataclass(frozen=True)
class Outcome:
    """What became of a job: a run with its result, or an error."""

    info: RunInfo
    run_id: str | None = None
    result: Result | None = None
    error: str | None = None
    skipped: bool = False


@dataclass
class Runner:
    """Runs jobs here or, pickled, on a worker, which then uses the launching process's folder, cache and store."""

    uri: str = field(default_factory=tracking_uri)
    folder: Path = field(default_factory=Path.cwd)
    cache: Path = field(default_factory=lambda: cache_dir().absolute())
    full_errors: bool = field(default_factory=wants_full_errors)
    _launch: str = field(default_factory=secrets.token_hex)
    _store_error: str | None = None

    def __call__(self, composed: DictConfig) -> Outcome:
        self.settle()
        return self.run(parse_config(composed))

    def settle(self) -> None:
        os.chdir(self.folder)
        os.environ["PROPABS_CACHE"] = str(self.cache)

    def run(self, config: Config) -> Outcome:
        """Never raises on a job's own failure, so that the other jobs go on."""
        info = describe_run(config)
        if self._store_error:
            return Outcome(info, error=self._store_error)
        try:
            outcome = self._run(config, info, Store.open(self.uri, config.tracking.experiment))
        except StoreError as error:
            self._store_error = f"{error}\n{full_traceback(error)}" if self.full_errors else str(error)
            return Outcome(info, error=self._store_error)
        say(f"{info.name}: {'failed' if outcome.error else 'already finished' if outcome.skipped else 'done'}")
        return outcome

    def dataset(self, config: Config) -> BeamDataset:
        """Kept between the jobs of one launch, also on a worker, as the seeds of a multirun share it."""
        key = content_hash([self._launch, config.data_settings()])
        if key not in _LATEST_DATASET:
            _LATEST_DATASET.clear()
            _LATEST_DATASET[key] = config.load()
            say(_LATEST_DATASET[key].describe())
        return _LATEST_DATASET[key]

    def _run(self, config: Config, info: RunInfo, store: Store) -> Outcome:
        dataset = None
        try:
            with interruptible():
                dataset = self.dataset(config)
            info = describe_run(config, dataset)
            finished = [] if config.force else store.finished(info.attempt)
            if run := equal_run(finished, info):
                return Outcome(info, run.info.run_id, reuse_result(store, run), skipped=True)
            unsent = self.cache / "unsent" / f"{info.key}.npz"
            model, result = None, None
            if unsent.exists() and not (config.force or config.tracking.log_model):
                with suppress(PropabsError):
                    result = load_result(unsent)
            if result is None:
                with interruptible():
                    model = config.model.build(dataset, config.seed)
                    result = config.experiment().run(model, dataset, config.seed)
            try:
                may_stand = not (config.tracking.log_model or config.has_foreign_code)
                if may_stand and (earlier := confirm_earlier(store, finished, info, result)):
                    return Outcome(info, earlier, result, skipped=True)
                run_id = log_result(
                    store, info, result, model if config.tracking.log_model else None, config.force, dataset
                )
            except StoreError:
                with suppress(PropabsError):
                    save_result(unsent, result)
                raise
        except StoreError:
            raise
        except Exception as error:  # a user's estimator can raise anything
            message = describe_error(error)
            shown = traceback_of(error, dataset is not None and config.model.is_foreign, self.full_errors)
            run_id = log_failure(store, replace(info, traceback=full_traceback(error)), message)
            return Outcome(info, run_id, error=f"{message}\n{shown}".rstrip())
        with suppress(OSError):
            unsent.unlink()
        return Outcome(info, run_id, result)


def describe_error(error: Exception) -> str:
    if isinstance(error, PropabsError):
        return str(error)
    return describe_os_error(error) if isinstance(error, OSError) else f"{type(error).__name__}: {error}"


def traceback_of(error: Exception, in_foreign_model: bool, full_errors: bool) -> str:
    """What to show beside the message. Our own errors need nothing, as they name the cause and the fix."""
    if full_errors:
        return full_traceback(error)
    return foreign_traceback(error) if in_foreign_model and not isinstance(error, PropabsError) else ""


def describe_run(config: Config, dataset: BeamDataset | None = None) -> RunInfo:
    params = config.params()
    info = RunInfo(
        name=f"{config.model.name} seed {config.seed}",
        experiment=config.tracking.experiment,
        configuration=content_hash(
            [params, dataset.hash if dataset else None, config.code_hash(), config.tracking.log_model]
            + ([config.twin.content_hash()] if config.twin else [])
        ),
        attempt=content_hash([params, config.seed]),
        seed=config.seed,
        params=params,
        config=config.resolved(),
        overrides=_overrides(),
    )
    return info if dataset is None else info.with_dataset(dataset, config.data_settings())


def _overrides() -> dict[str, str]:
    """The present job's overrides as they were typed; a multirun's job has one value of each swept key."""
    typed = OmegaConf.to_container(HydraConfig.get().overrides.task) if HydraConfig.initialized() else []
    return {key.lstrip("+"): value for key, _, value in (str(text).partition("=") for text in typed or ())}
