"""What the report's maps need from a run, so that it can draw them without the data or the model."""

from typing import Any

import numpy as np

from propabs._types import Arrays, BoolArray, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._metrics import gap_db
from propabs.models import ProPABS, SmoothProPABS

_MAX_POINTS = 3000
_MAX_COMPONENTS = 12


def map_data(model: Any, dataset: BeamDataset, test: IntArray, first_choice: IntArray, scored: BoolArray) -> Arrays:
    """`first_choice` is the head of each test row's list. If any rows are `scored` by power, only those are shown."""
    shown = np.linspace(0, len(dataset) - 1, min(len(dataset), _MAX_POINTS)).astype(int)
    kept = scored if scored.any() else slice(None)
    test, first_choice = test[kept][:_MAX_POINTS], first_choice[kept][:_MAX_POINTS]
    maps: Arrays = {
        "num_beams": np.array(dataset.num_beams),
        "positions": dataset.positions[shown, :2],
        "test_positions": dataset.positions[test, :2],
        "test_predicted": first_choice,
        "test_best": dataset.beams[test],
    }
    if dataset.power is not None:
        maps["best_power"] = dataset.power[shown, dataset.beams[shown]].astype(np.float32)
    if dataset.power is not None and scored.any():
        found = dataset.power[test, first_choice]
        maps["test_gap_db"] = gap_db(dataset.power[test, dataset.beams[test]], found).astype(np.float32)
    if dataset.bs_position is not None:
        maps["bs_position"] = np.array(dataset.bs_position)
    if dataset.coverage is not None:
        maps |= dataset.coverage.to_arrays()
    if isinstance(model, ProPABS | SmoothProPABS):
        maps |= _component_maps(*model.components(dataset.positions[shown], _MAX_COMPONENTS))
    return maps


def _component_maps(weights: FloatArray, membership: FloatArray, beams: FloatArray) -> Arrays:
    return {
        "component_weights": weights,
        "component_membership": np.rint(membership * 255).astype(np.uint8),
        "component_beams": beams.astype(np.float32),
    }
