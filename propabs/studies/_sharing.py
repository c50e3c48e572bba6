"""Hands a study's trials to the processes that share it, so that each is finished once and none is left open.

A trial whose process has died is taken over and finished, not failed. On one machine a lock file tells at once that
its owner is gone; between machines a heartbeat does.
"""

import socket
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import optuna
import sqlalchemy
from filelock import FileLock, Timeout
from optuna.trial import FrozenTrial, TrialState

from propabs._archive import content_hash
from propabs._interrupts import interruptible
from propabs.studies._design import StudyDesign
from propabs.tracking import (
    absolute_url,
    create_sqlite,
    database_engine,
    lock_folder,
    machine_lock,
    sqlite_file,
    store_errors,
)

_OWNER = "propabs.owner"
_HEARTBEAT_SECONDS = 10
_DEAD_AFTER_SECONDS = 90


class SharedStudy:
    def __init__(self, design: StudyDesign) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
        self.design, self.url = design, absolute_url(design.sweep.storage)
        # Equal only for processes that see the same lock files. Slurm may give each job on a node its own /tmp.
        locks = lock_folder().stat()
        self._host = f"{socket.gethostname()}:{content_hash([locks.st_dev, locks.st_ino, self.url])[:16]}"
        with store_errors(self.url):
            if file := sqlite_file(self.url):
                create_sqlite(file, lambda: optuna.storages.RDBStorage("sqlite://").engine)
            self._engine = database_engine(self.url)
            with self.exclusive():
                options = {"connect_args": {"timeout": 60}} if file else {}
                self._storage = optuna.storages.RDBStorage(self.url, engine_kwargs=options)
                self.study = optuna.create_study(
                    storage=self._storage, study_name=design.name, directions=design.directions, load_if_exists=True
                )
                if "propabs.format" not in self.study.user_attrs:
                    self.study.set_metric_names(design.objectives)
                    self.study.set_user_attr("dataset_hash", design.dataset.hash)
                    self.study.set_user_attr("propabs.format", 1)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """One process at a time: on all machines with PostgreSQL, otherwise on this one."""
        with machine_lock("study", self.url), self._engine.connect() as connection:
            if self._engine.dialect.name == "postgresql":
                connection.execute(sqlalchemy.text("SELECT pg_advisory_xact_lock(hashtext('propabs'))"))
            yield

    def finished(self) -> list[FrozenTrial]:
        return [trial for trial in self.study.get_trials(deepcopy=False) if trial.state.is_finished()]

    def claims(self) -> Generator[tuple[Any, list[FrozenTrial]]]:
        """Yield open trials until the study is complete, each with the trials that it may learn from.

        Those are the trials of the earlier batches, all finished. A trial therefore gets the same settings and the
        same verdict whatever the number of workers, and whatever was killed when.
        """
        batch = self.design.sweep.batch
        while True:
            with self.exclusive():
                trials = self.study.get_trials(deepcopy=False)
                running = [trial for trial in trials if trial.state == TrialState.RUNNING]
                if not running and len(self.finished()) >= self.design.sweep.total:
                    return
                trial = self._take_over(running) or self._start(trials, running)
                if trial is not None:
                    lock = self._lock(trial.number)
                    lock.acquire()
                    self._beat(trial)
            if trial is None:
                with interruptible():
                    time.sleep(0.2)
                continue
            stop = threading.Event()
            heart = threading.Thread(target=self._keep_beating, args=(trial, stop), daemon=True)
            heart.start()
            try:
                yield trial, [past for past in trials if past.number < trial.number // batch * batch]
            finally:
                stop.set()
                heart.join()
                lock.release()

    def _start(self, trials: list[FrozenTrial], running: list[FrozenTrial]) -> Any:
        batch = self.design.sweep.batch
        number = sum(trial.state != TrialState.WAITING for trial in trials)
        waits = self.design.sweep.sampler == "tpe" or self.design.sweep.prune
        if number >= self.design.sweep.total or (waits and any(t.number // batch < number // batch for t in running)):
            return None
        return self.study.ask()

    def _take_over(self, running: list[FrozenTrial]) -> Any:
        for trial in running:
            host, beat = trial.user_attrs.get(_OWNER, (self._host, 0))
            if host != self._host and time.time() - beat < _DEAD_AFTER_SECONDS:
                continue
            with suppress(Timeout), self._lock(trial.number).acquire(timeout=0):
                # A live owner finishes its trial before it lets go of the lock, perhaps since `running` was read.
                if trial.number not in {done.number for done in self.finished()}:
                    study_id = self._storage.get_study_id_from_name(self.study.study_name)
                    trial_id = self._storage.get_trial_id_from_study_id_trial_number(study_id, trial.number)
                    return optuna.Trial(self.study, trial_id)
        return None

    def _lock(self, number: int) -> Any:
        return FileLock(lock_folder() / f"trial-{content_hash([self.url, self.design.name])[:16]}-{number}.lock")

    def _beat(self, trial: Any) -> None:
        trial.set_user_attr(_OWNER, [self._host, time.time()])

    def _keep_beating(self, trial: Any, stop: threading.Event) -> None:
        while not stop.wait(_HEARTBEAT_SECONDS):
            with suppress(Exception):  # the trial has just ended, or the main thread will meet the same fault
                self._beat(trial)
