"""Models fitted on degrees, evaluated on a dataset's frame."""

import mlflow
import numpy as np
import pandas as pd
import pytest
from support import runs, street

from propabs.datasets import read_table
from propabs.run import main


def test_logged_model_is_right_on_a_frame_with_another_projection(workdir, request):
    positions, beams, _ = street(200)
    log = pd.DataFrame({"lat": 48 + positions[:, 1] / 1e5, "lon": 11 + positions[:, 0] / 1e5, "beam": beams})
    log = log.assign(drive=np.arange(200) // 20)
    log.to_csv("all.csv", index=False)
    log[positions[:, 0] > 50].to_csv("east.csv", index=False)
    main(["model=knn", "data=table", "data.path=all.csv", "data.num_beams=[8,2]", "tracking.log_model=true"])
    (run,) = runs(workdir)
    mlflow.set_tracking_uri(f"sqlite:///{workdir}/mlflow.db")
    request.addfinalizer(lambda: mlflow.set_tracking_uri(None))
    model = mlflow.pyfunc.load_model(run.data.tags["model_uri"])
    for name, same_centre in (("all.csv", True), ("east.csv", False)):
        data, rows = read_table(name, num_beams=(8, 2)), pd.read_csv(name)
        assert (data.projection == model.get_raw_model().projection_) == same_centre
        expected = np.mean(model.predict(rows[["lat", "lon"]])[:, 0] == rows["beam"])
        with mlflow.start_run(experiment_id=run.info.experiment_id):
            result = mlflow.models.evaluate(model, data.to_frame(), targets="beam", model_type="beam_selector")
        assert result.metrics["top_k_accuracy_at_1"] == pytest.approx(expected)
        assert expected > 0.9
