"""What the maps need from a dataset, a model and a run, so that a report can draw them without the first two."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from propabs._errors import PropabsError
from propabs._types import Arrays, BoolArray, FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._metrics import gap_db
from propabs.models import ProPABS, SmoothProPABS
from propabs.radio import Link, Paths, beam_directions, codebook_to_arrays, per_mast

_MAX_POINTS = 3000
_MAX_COMPONENTS = 12
_CODEBOOKS: WeakKeyDictionary[BeamDataset, Arrays] = WeakKeyDictionary()  # a study scores one dataset many times


def map_data(
    model: Any, dataset: BeamDataset, test: IntArray, first_choice: IntArray, scored: BoolArray, predicted: Arrays
) -> Arrays:
    """`first_choice` is the head of each test row's list, and `predicted` its power.

    If any rows are `scored` by power, only those are shown."""
    kept = scored if scored.any() else slice(None)
    test, first_choice = test[kept][:_MAX_POINTS], first_choice[kept][:_MAX_POINTS]
    maps = dataset_maps(dataset, _MAX_POINTS)
    maps |= {"test_positions": dataset.positions[test, :2], "test_predicted": first_choice}
    maps |= {f"test_{name}": values[kept][:_MAX_POINTS].astype(np.float32) for name, values in predicted.items()}
    maps["test_best"] = dataset.beams[test]
    if dataset.power is not None and scored.any():
        found = dataset.power[test, first_choice]
        maps["test_gap_db"] = gap_db(dataset.power[test, dataset.beams[test]], found).astype(np.float32)
    return maps | model_maps(model, dataset.positions[_spread(len(dataset), _MAX_POINTS)])


def dataset_maps(dataset: BeamDataset, most_users: int | None = None) -> Arrays:
    """The users with their best pairs and, where they are known, the mast, the radio map, buildings and codebook."""
    shown = _spread(len(dataset), most_users or len(dataset))
    maps: Arrays = {
        "num_beams": np.array(dataset.num_beams),
        "positions": dataset.positions[shown, :2],
        "best_pair": dataset.beams[shown].astype(np.int32),
    }
    if dataset.power is not None:
        maps["best_power"] = dataset.power[shown, dataset.beams[shown]].astype(np.float32)
    if dataset.bs_position is not None:
        maps["bs_position"] = np.array(dataset.bs_position)
    for part in (dataset.coverage, dataset.buildings):
        maps |= part.to_arrays() if part else {}
    if dataset.radio is not None and not dataset.radio[1].tx_beams:
        if dataset not in _CODEBOOKS:
            paths, link = dataset.radio
            _CODEBOOKS[dataset] = codebook_maps(link, paths) | codebook_to_arrays(link.tx_array, link.codebooks()[0])
        maps |= _CODEBOOKS[dataset]
    return maps


def codebook_maps(link: Link, paths: Paths | Sequence[Paths] | None = None, end: str = "tx") -> Arrays:
    """Where each beam of one end points. Of a beam's equal lobes, `paths` choose one that is in use.

    The beams run through the masts and their panels. A handset's directions are those in its own frame.
    """
    if end == "tx" and link.tx_beams:
        raise PropabsError("Measured beams have no weights to draw. Plot their file's rows instead.")
    array, beams = (link.tx_array, link.codebooks()[0]) if end == "tx" else (link.rx_array, link.codebooks()[1])
    in_use: list[tuple[FloatArray, FloatArray] | None] = []
    for mast in per_mast(paths) if paths is not None and (end == "tx" or not link.pose) else ():
        main = mast[_spread(len(mast), _MAX_POINTS)].strongest(1)
        theta, phi = (main.theta_t, main.phi_t) if end == "tx" else (main.theta_r, main.phi_r)
        in_use.append((theta[main.gain != 0], phi[main.gain != 0]) if main.gain.any() else None)
    in_use = (in_use if end == "tx" else in_use[:1]) or [None]
    peaks = [beam_directions(panel, beams, used) for used in in_use for panel in array.panels()]
    theta, phi = np.degrees(np.concatenate(peaks, axis=1)).astype(np.float32)
    return {"beam_azimuth_deg": (phi + 180) % 360 - 180, "beam_elevation_deg": 90 - theta}


def model_maps(model: Any, positions: FloatArray) -> Arrays:
    """SmoothProPABS's regions, or ProPABS's components at `positions`. Other selectors have neither."""
    if isinstance(model, SmoothProPABS):
        weights, centres, half_axes, pairs = model.regions()
        return {
            "region_weights": weights.astype(np.float32),
            "region_centres": centres,
            "region_half_axes": half_axes.astype(np.float32),
            "region_pairs": pairs.astype(np.int32),
        }
    if isinstance(model, ProPABS):
        weights, membership, beams = model.components(positions, _MAX_COMPONENTS)
        return {
            "component_weights": weights,
            "component_membership": np.rint(membership * 255).astype(np.uint8),
            "component_beams": beams.astype(np.float32),
        }
    return {}


def _spread(rows: int, most: int) -> IntArray:
    return np.linspace(0, rows - 1, min(rows, most)).round().astype(np.int64)
