"""The model file: how a selector's attributes become its header, and back. `docs/formats.md` describes it."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from propabs._context import ContextColumn
from propabs._geo import Projection
from propabs._records import Notation
from propabs._types import Arrays, as_real
from propabs.models._area import Area
from propabs.models._conformal import Guarantee

FORMAT_VERSION = 5  # adds the transmit pattern; a file is written in the lowest version that describes it
_POSE_AND_CELLS, _CONTEXT = 3, 4
_PATTERNS = ("rx_pattern", "tx_pattern")  # too large for the header


def split_settings(settings: dict[str, Any]) -> tuple[dict[str, Any], Arrays]:
    """The constructor's arguments for the header, and those that are arrays."""
    patterns = {
        name: as_real(settings[name], name).astype(float) for name in _PATTERNS if settings.get(name) is not None
    }
    left_out = (*_PATTERNS, *(["yaw_bins"] if settings.get("yaw_bins") is None else []))  # older releases lack them
    return {name: value for name, value in settings.items() if name not in left_out}, patterns


def model_contents(
    name: str, lowest: int, settings: dict[str, Any], own: Mapping[str, Any], state: Arrays
) -> tuple[int, dict[str, Any], Arrays]:
    """A file's version, header and arrays. `own` are the selector's attributes, which need the version `lowest`."""
    settings, patterns = split_settings(settings)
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
        meta["context"], lowest = [asdict(column) for column in own["context_columns_"]], _CONTEXT
    return FORMAT_VERSION if "tx_pattern" in patterns else lowest, meta, state | patterns


def settings_in(meta: dict[str, Any], state: Arrays) -> dict[str, Any]:
    """The constructor's arguments."""
    settings = {key: tuple(value) if isinstance(value, list) else value for key, value in meta["settings"].items()}
    return settings | {name: state[name] for name in _PATTERNS if name in state}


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
