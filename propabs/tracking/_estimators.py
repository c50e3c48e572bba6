"""A user's own estimator as an MLflow model. MLflow pickles it and loads it; logged models name this module."""

from typing import Any

import pandas as pd
from mlflow.pyfunc.model import PythonModel

from propabs._context import Context
from propabs._records import Beams
from propabs.datasets import BeamDataset
from propabs.models import Prior, adapt
from propabs.tracking._requests import Service
from propabs.tracking._signature import columns_of


class BeamLists(PythonModel):
    """Answers as a logged selector does: positions in, the best `k` pairs out."""

    # What a model that was pickled without these stands for.
    takes_pose = False
    cells: tuple[str, ...] = ()
    area: Any = None
    context_columns: Context = ()

    def __init__(self, estimator: Any, dataset: BeamDataset) -> None:
        self.estimator, self.num_pairs, self.projection = estimator, dataset.num_pairs, dataset.projection
        self.columns = columns_of(dataset.positions.shape[1], dataset.projection)
        self.inputs, self.num_beams = adapt(estimator, dataset.beam_pairs).inputs(dataset), dataset.num_beams
        self.takes_pose = "pose" in self.inputs
        self.context_columns = dataset.context_columns if "context" in self.inputs else ()
        self.cells = dataset.beam_pairs.station_names(dataset.cells)
        self.area = Prior(num_beams=dataset.num_beams).fit(dataset.positions, dataset.beams).area_  # as any selector's

    def predict(self, context: Any, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> Any:
        # A model that was pickled without `num_beams` knows only their product.
        num_beams = getattr(self, "num_beams", (self.num_pairs, 1))
        selector, known = adapt(self.estimator, Beams(*num_beams)), (self.takes_pose, self.context_columns, self.area)
        service = Service(selector, self.columns, self.projection, num_beams, self.cells, *known)
        return service.answer(model_input, params or {})
