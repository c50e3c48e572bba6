"""One selector on one split of one dataset."""

import time
from typing import Any

import numpy as np

from propabs._checks import check_integer
from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._calibration import Calibration, guarantee_scalars
from propabs.evaluation._maps import map_data
from propabs.evaluation._metrics import EPOCH_CURVES, beam_metrics, beams_for_rate, curve_scalars
from propabs.evaluation._result import Result
from propabs.evaluation._selectors import fit_selector, ranked_lists
from propabs.evaluation._splits import Split


def run_experiment(
    model: Any,
    dataset: BeamDataset,
    *,
    split: Split | None = None,
    seed: int = 0,
    max_beams: int = 32,
    calibration: Calibration | None = None,
) -> Result:
    """Fit `model` in place on the training rows that `seed` draws, and score lists of up to `max_beams` pairs."""
    split = split or Split()
    train, test = split.rows(dataset, seed)
    return experiment_on(model, dataset, split, calibration or Calibration(), seed, train, test, max_beams)


def experiment_on(
    model: Any,
    dataset: BeamDataset,
    split: Split,
    calibration: Calibration,
    seed: int,
    train: IntArray,
    test: IntArray,
    max_beams: int,
) -> Result:
    positions = split._reported_positions(dataset, seed)
    train, held_out = calibration._divide(model, dataset, split, train, seed)
    result = fit_and_score(model, dataset, positions, train, test, max_beams)
    if calibration.risk is not None and dataset.power is not None:
        model.calibrate(positions[held_out], dataset.power[held_out], calibration.loss_db, calibration.risk)
        result.scalars.update(guarantee_scalars(model, positions[test], dataset.power[test], calibration.loss_db))
    return result


def fit_and_score(
    model: Any, dataset: BeamDataset, positions: FloatArray, train: IntArray, test: IntArray, max_beams: int
) -> Result:
    """`positions` are the dataset's, as the users report them."""
    check_integer("max_beams", max_beams)
    if tuple(getattr(model, "num_beams", dataset.num_beams)) != dataset.num_beams:
        raise PropabsError(f"The model has num_beams={model.num_beams}; give it the data's, {dataset.num_beams}.")
    start = time.perf_counter()
    fit_selector(model, dataset, positions, train)
    scalars = {"fit_seconds": time.perf_counter() - start, "num_train": len(train)}
    power, snr = (None if table is None else table[test] for table in (dataset.power, dataset.snr))

    lists = ranked_lists(model, positions[test], min(max_beams, dataset.num_pairs), dataset.num_pairs)
    curves = beam_metrics(lists, dataset.beams[test], power, snr)
    scalars |= curve_scalars(curves)
    if "rate_normalized" in curves and "beams_for_90pct_rate" not in scalars:
        whole = ranked_lists(model, positions[test], dataset.num_pairs, dataset.num_pairs)
        if needed := beams_for_rate(beam_metrics(whole, dataset.beams[test], power, snr)["rate_normalized"]):
            scalars["beams_for_90pct_rate"] = needed
    if hasattr(model, "rank_"):
        scalars["rank"] = float(model.rank_)
    for key, attribute in EPOCH_CURVES.items():
        if len(getattr(model, attribute, ())):
            curves[key] = np.asarray(getattr(model, attribute), float)
    return Result(curves, scalars, map_data(model, dataset, test, lists[:, 0]))
