"""The model file: how a selector's attributes become its header, and back. `docs/formats.md` describes it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from propabs._archive import write_archive
from propabs._context import ContextColumn
from propabs._files import PathLike
from propabs._geo import Projection
from propabs._records import Notation
from propabs._types import Arrays, as_real
from propabs.models._area import Area
from propabs.models._conformal import Guarantee

FORMAT_VERSION = 4  # adds the context; a file without one is written in the lowest version that describes it
_POSE_AND_CELLS = 3


def write_model(
    path: PathLike, name: str, lowest: int, settings: dict[str, Any], own: Mapping[str, Any], state: Arrays
) -> None:
    """`own` are the selector's attributes, `state` its arrays, and `lowest` the version that these need."""
    if settings.get("yaw_bins", 0) is None:  # so that older releases can read the file
        del settings["yaw_bins"]
    if (pattern := settings.pop("rx_pattern", None)) is not None:  # too large for the header
        state = state | {"rx_pattern": as_real(pattern, "rx_pattern").astype(float)}
    records = {"guarantee": "_guarantee", "stopping": "_stopping", "projection": "projection_", "notation": "notation_"}
    meta = {
        "selector": name,
        "settings": settings,
        "num_beams": own["beams_"].shape,
        "dimensions": own["dimensions_"],
        "seed": own["_seed"],
        "height": own["_height"],
        "samples": own["_seen"],
        "area": own.get("area_") and own["area_"].stored(),
        "had_power": own.get("_had_power", True),
        "had_pose": own.get("_had_pose", False),
        "columns": own.get("feature_names_in_"),
        "cells": own.get("cells_"),
        "guarantee_had_readings": own.get("_guarantee_had_readings", False),
        **{key: own.get(attribute) and asdict(own[attribute]) for key, attribute in records.items()},
    }
    if meta["had_pose"] or meta["cells"] or np.ndim(own["beams_"].bs_position or ()) == 2:
        lowest = _POSE_AND_CELLS
    if own.get("context_columns_"):
        meta["context"], lowest = [asdict(column) for column in own["context_columns_"]], FORMAT_VERSION
    write_archive(path, "model", lowest, meta, state)


def settings_in(meta: dict[str, Any], state: Arrays) -> dict[str, Any]:
    """The constructor's arguments."""
    settings = {key: tuple(value) if isinstance(value, list) else value for key, value in meta["settings"].items()}
    return settings | ({"rx_pattern": state["rx_pattern"]} if "rx_pattern" in state else {})


def attributes_in(meta: dict[str, Any]) -> dict[str, Any]:
    """What every selector has after a fit. A key that an older version lacks gives the attribute's default."""
    columns = meta.get("context") or ()
    context = tuple(ContextColumn(str(each["name"]), tuple(map(str, each["categories"]))) for each in columns)
    own = {
        "projection_": Projection(**meta["projection"]) if meta["projection"] else None,
        "area_": Area.restored(meta["area"]) if meta.get("area") else None,
        "cells_": tuple(map(str, meta["cells"])) if meta.get("cells") else None,
        "notation_": Notation(**meta["notation"]) if meta.get("notation") else None,
        "context_columns_": context,
        "n_features_in_": 2 if meta["height"] is None else 3,
        "_guarantee": Guarantee(**meta["guarantee"]) if meta["guarantee"] else None,
        "_stopping": Guarantee(**meta["stopping"]) if meta.get("stopping") else None,
        "_guarantee_had_readings": bool(meta.get("guarantee_had_readings")),
        "_height": None if meta["height"] is None else float(meta["height"]),
        "_seen": int(meta["samples"]),
        "_had_power": bool(meta.get("had_power")),
        "_had_pose": bool(meta.get("had_pose")),
    }
    return own | ({"feature_names_in_": np.array(meta["columns"], object)} if meta.get("columns") else {})
