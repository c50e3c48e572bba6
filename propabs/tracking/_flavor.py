"""Our selectors as MLflow serves them. Logged models name this module as their loader, so it must keep its name."""

from dataclasses import dataclass
from typing import Any

import propabs
from propabs.models import adapt
from propabs.tracking._requests import Service
from propabs.tracking._signature import columns_of


@dataclass(frozen=True)
class Served:
    selector: Any

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Any:
        model = self.selector
        columns, cells = columns_of(model.dimensions_, model.projection_), model.beams_.station_names(model.cells_)
        known = "pose" in model.inputs_used(), model.context_columns_, model.area_
        service = Service(adapt(model, model.beams_), columns, model.projection_, model.beams_.shape, cells, *known)
        return service.answer(model_input, params or {})

    def get_raw_model(self) -> Any:
        return self.selector


def _load_pyfunc(data_path: str) -> Served:
    return Served(propabs.load_model(data_path))
