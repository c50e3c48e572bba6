"""Drives any estimator as a beam selector: ours, a user's own, or a plain scikit-learn classifier."""

import inspect
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray, as_real
from propabs.datasets import BeamDataset
from propabs.evaluation._metrics import check_lists
from propabs.evaluation._unmeasured import complete_rows, filled
from propabs.models import Selector, chunks, top_k


def fit_selector(
    model: Any, dataset: BeamDataset, positions: FloatArray, rows: IntArray | slice, method: str = "fit"
) -> None:
    """Fit on `rows`, with the powers if there are any and `fit` takes them."""
    given = {}
    if dataset.power is not None and _takes(getattr(model, method), "power"):
        given["power"] = dataset.power[rows] if _accepts_unmeasured(model) else filled(dataset.power[rows])
    if dataset.groups is not None and _takes(getattr(model, method), "groups"):
        given["groups"] = dataset.groups[rows]
    getattr(model, method)(positions[rows], dataset.beams[rows], **given)
    if isinstance(model, Selector):
        model.projection_ = dataset.projection


def inputs_of(model: Any, dataset: BeamDataset) -> tuple[str, ...]:
    """What a fitted model was given and can use. One that does not say is judged by its arguments."""
    if hasattr(model, "inputs_used"):
        return tuple(model.inputs_used())
    powers = dataset.power is not None and _takes(model.fit, "power")
    mast = _takes(type(model), "bs_position") and getattr(model, "bs_position", dataset.bs_position) is not None
    return ("position", "labels", *["powers"] * powers, *["mast position"] * mast)


def filling_notes(model: Any, dataset: BeamDataset) -> tuple[str, ...]:
    if _accepts_unmeasured(model) or dataset.power is None or not _takes(model.fit, "power"):
        return ()
    note = (
        f"{type(model).__name__} was given half the weakest measured power in place of each unmeasured one. "
        "To be given NaN there, set its attribute accepts_unmeasured = True."
    )
    return () if complete_rows(dataset.power).all() else (note,)


def _accepts_unmeasured(model: Any) -> bool:
    return isinstance(model, Selector) or bool(getattr(model, "accepts_unmeasured", False))


def _takes(function: Any, argument: str) -> bool:
    try:
        return argument in inspect.signature(function).parameters
    except ValueError:  # compiled code may have no signature
        return False


def ranked_lists(model: Any, positions: FloatArray, k: int, num_pairs: int) -> IntArray:
    """The model's `rank_beams`, or else its `predict_proba` in order."""
    if hasattr(model, "rank_beams"):
        lists = check_lists(model.rank_beams(positions, k), len(positions), num_pairs)
        if lists.shape[1] != k:
            raise PropabsError(f"{type(model).__name__}.rank_beams returned {lists.shape[1]} pairs, not the {k} asked.")
        return lists
    lists = np.empty((len(positions), k), np.int64)
    for rows in chunks(len(positions), num_pairs):
        known = as_real(model.predict_proba(positions[rows]), "predict_proba's result")
        scores = np.full((len(known), num_pairs), -1.0)
        # A scikit-learn classifier has columns only for the pairs that it saw.
        columns = np.arange(num_pairs) if known.shape[1] == num_pairs else getattr(model, "classes_", ())
        if len(columns) != known.shape[1] or np.isnan(known).any():
            raise PropabsError(f"predict_proba must give a number for each of the {num_pairs} pairs, or of classes_.")
        scores[:, columns] = known
        lists[rows] = top_k(scores, k)
    return lists
