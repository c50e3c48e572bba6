"""The way from a launch to its curves in MLflow's UI."""

import json
import re
import shlex
from collections.abc import Sequence

from propabs._archive import content_hash
from propabs.tracking._addresses import without_password
from propabs.tracking._connection import machine_lock, store_errors
from propabs.tracking._store import Store

_LOCAL_UI = "http://127.0.0.1:5000"  # where `mlflow ui` listens
_MOST_RUNS = 500  # so many IDs fit into an experiment's tag
# The main curves of runs, of a study's winner, and of streams. A run has over a hundred other metrics.
_CHARTS = "^(test_|stream_)?(rate_normalized|power_loss_3db|top_k_accuracy|accuracy)$"


def ui_command(uri: str) -> str | None:
    """The command that serves the UI on this store, or None if the store is a server already.

    It always names the store, as a bare `mlflow ui` opens another in a second folder or beside an old `mlruns/0`.
    """
    if uri.startswith("http"):
        return None
    store = shlex.quote(uri) if uri == without_password(uri) else '"$MLFLOW_TRACKING_URI"'
    return f"mlflow ui --backend-store-uri {store}"


def share_charts(store: Store, run_ids: Sequence[str]) -> str:
    """Store a view of these runs' curves, as the UI's own Share button does, and return its address.

    An address alone can choose the runs but not the charts, and would open on rows of bar charts.
    """
    listed = ",".join(f"'{run_id}'" for run_id in sorted(run_ids))
    charts = {"uuid": "curves", "name": "Model metrics", "display": True, "isReordered": False, "columns": 2}
    view = {
        "searchFilter": f"run_id IN ({listed})" if len(run_ids) <= _MOST_RUNS else "tags.propabs.kind = 'summary'",
        "orderByKey": "tags.`mlflow.runName`",  # in the order of time, a run would be hidden inside its parent
        "orderByAsc": True,
        "runsHiddenMode": "SHOW_ALL",
        "chartsSearchFilter": _CHARTS,
        "compareRunSections": [charts],
        "compareRunCharts": [],  # the UI fills them in
    }
    key = content_hash(view)[:10]
    with store_errors(store.uri), machine_lock("view", store.uri):
        store.client.set_experiment_tag(store.experiment_id, f"mlflow.sharedViewState.{key}", json.dumps(view))
    server = re.sub(r"://[^/]*@", "://", store.uri).rstrip("/") if store.uri.startswith("http") else _LOCAL_UI
    # Without the workflow's type, an experiment opens on the page for GenAI traces.
    query = f"workflowType=machine_learning&compareRunsMode=CHART&viewStateShareKey={key}"
    return f"{server}/#/experiments/{store.experiment_id}/runs?{query}"
