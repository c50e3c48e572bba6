"""MLflow logging and plugins. MLflow imports this package on its own start, so this file imports nothing heavy."""

from typing import TYPE_CHECKING, Any

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.tracking._addresses import StoreError, absolute_url, sqlite_file, tracking_uri, without_password
    from propabs.tracking._connection import create_sqlite, database_engine, lock_folder, machine_lock, store_errors
    from propabs.tracking._descriptions import describe_experiment
    from propabs.tracking._names import Name
    from propabs.tracking._parents import Parent, log_parents
    from propabs.tracking._reading import find_runs, log_report, read_series
    from propabs.tracking._runs import (
        NOTES,
        RunInfo,
        artifact_folder,
        confirm_earlier,
        equal_run,
        finished_runs,
        log_failure,
        log_result,
        reuse_result,
    )
    from propabs.tracking._server import serve
    from propabs.tracking._store import Store, experiment_name
    from propabs.tracking._studies import log_trial, log_verdict, stored_verdict, study_parent
    from propabs.tracking._ui import share_charts, ui_command
else:
    __getattr__, __dir__ = front_door(__name__)

__all__ = ["log_model"]


def log_model(model: Any, name: str = "selector", *, dataset: Any = None) -> Any:
    """Log a fitted selector to the active run as an MLflow model, and return its `ModelInfo`.

    Args:
        model: One of propabs' selectors, or your own estimator with `rank_beams` or `predict_proba`.
        name: The model's name in MLflow.
        dataset: For your own estimator, the `BeamDataset` that it was fitted on, which gives its columns and pairs.
    """
    from propabs.tracking._models import log_selector

    return log_selector(model, name, dataset)
