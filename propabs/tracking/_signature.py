"""The columns and parameters of a served model."""

from typing import Any

from propabs._context import Context
from propabs._geo import Projection
from propabs._pose import POSE_COLUMNS

DEFAULT_LENGTH = 6
_READING_COLUMNS = ("probed", "probed_power", "probed_power_db", "route")


def columns_of(dimensions: int, projection: Projection | None) -> list[str]:
    return (["lat", "lon", "z"] if projection else ["x", "y", "z"])[:dimensions]


def with_degrees(frame: Any) -> Any:
    """A frame from `BeamDataset.to_frame` with the columns lat and lon, if its data was given in degrees.

    A model fitted on degrees takes these and projects them itself, around a centre that may not be the dataset's.
    """
    centre = frame.attrs.get("projection")
    if centre is None or {"lat", "lon"} & set(frame.columns) or not {"x", "y"} <= set(frame.columns):
        return frame
    lat, lon = Projection(**centre).to_degrees(frame["x"].to_numpy(), frame["y"].to_numpy()).T
    return frame.assign(lat=lat, lon=lon)


def signature_of_selector(selector: Any) -> Any:
    """For one of ours, which knows all that itself."""
    return signature_of(
        columns_of(selector.dimensions_, selector.projection_),
        len(selector.classes_),
        "pose" in selector.inputs_used(),
        bool(selector.beams_.station_names(selector.cells_)),
        selector.context_columns_,
        not selector.can_lack_position,
    )


def signature_of(
    columns: list[str], num_pairs: int, takes_pose: bool, has_cells: bool, context: Context, needs_position: bool = True
) -> Any:
    import numpy as np
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, DataType, ParamSchema, ParamSpec, Schema, TensorSpec
    from mlflow.types.schema import AnyType, Array

    angles = [ColSpec("double", name, required=False) for name in (*POSE_COLUMNS, "heading") if takes_pose]
    # MLflow refuses whole numbers in a list of doubles, and -80 dBm is one. So `readings_in` checks these.
    readings = [ColSpec(AnyType(), name, required=False) for name in _READING_COLUMNS]
    taken = {*columns, *(each.name for each in angles)}
    own = [ColSpec(AnyType(), each.name) for each in context if each.name not in taken]
    choices = [ParamSpec(name, "boolean", False) for name in ("next", "track", "guaranteed", "probabilities", "power")]
    answer = {"beam": DataType.long, "cell": DataType.string, "cell_beam": DataType.long, "rx_beam": DataType.long}
    return ModelSignature(
        Schema([*(ColSpec("double", column, required=needs_position) for column in columns), *own, *angles, *readings]),
        Schema([ColSpec(Array(kind), name) for name, kind in answer.items()])
        if has_cells
        else Schema([TensorSpec(np.dtype(np.int64), (-1, -1))]),
        ParamSchema([ParamSpec("k", "long", min(DEFAULT_LENGTH, num_pairs)), *choices, ParamSpec("ahead", "long", 0)]),
    )
