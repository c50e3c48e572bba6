"""Drives any estimator as a beam selector: ours, a user's own, or a plain scikit-learn classifier."""

from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._records import Users, takes
from propabs._types import FloatArray, IntArray, as_real
from propabs.datasets import BeamDataset
from propabs.evaluation._metrics import check_lists
from propabs.evaluation._unmeasured import complete_rows, filled
from propabs.models import Selector, chunks, top_k


def fit_selector(
    model: Any,
    dataset: BeamDataset,
    users: Users,
    rows: IntArray | slice,
    method: str = "fit",
    weights: FloatArray | None = None,
) -> None:
    """Fit on `rows` of the dataset's `users`, with the powers if there are any and `fit` takes them.

    `weights` has a value for each row of the dataset.
    """
    given = {}
    if users.groups is not None and takes(getattr(model, method), "groups"):
        rows = _in_time_order(np.arange(len(users))[rows], users.groups)
    if dataset.power is not None and takes(getattr(model, method), "power"):
        given["power"] = dataset.power[rows] if _accepts_unmeasured(model) else filled(dataset.power[rows])
    if weights is not None:
        given["sample_weight"] = weights[rows]
    users[rows].hand_to(getattr(model, method), dataset.beams[rows], **given)
    if isinstance(model, Selector):
        model.projection_, model.cells_, model.notation_ = dataset.projection, dataset.cells, dataset.notation


def _in_time_order(rows: IntArray, groups: IntArray) -> IntArray:
    """Each group's rows in the dataset's order. They keep their places among the others, so groups stay mixed."""
    ordered = np.empty_like(rows)
    ordered[np.argsort(groups[rows], kind="stable")] = rows[np.lexsort((rows, groups[rows]))]
    return ordered


def inputs_of(model: Any, dataset: BeamDataset) -> tuple[str, ...]:
    """What a fitted model was given and can use before any probe. One that does not say is judged by its arguments."""
    if hasattr(model, "inputs_used"):
        return tuple(name for name in model.inputs_used() if name != "readings")
    powers = dataset.power is not None and takes(model.fit, "power")
    mast = takes(type(model), "bs_position") and getattr(model, "bs_position", dataset.bs_position) is not None
    pose = dataset.orientation_deg is not None and takes(model.fit, "orientation_deg")
    pattern = takes(type(model), "rx_pattern") and getattr(model, "rx_pattern", dataset.rx_pattern) is not None
    given = {"powers": powers, "mast position": mast, "pose": pose, "receive pattern": pattern}
    return ("position", "labels", *(name for name, is_given in given.items() if is_given))


def filling_notes(model: Any, dataset: BeamDataset) -> tuple[str, ...]:
    if _accepts_unmeasured(model) or dataset.power is None or not takes(model.fit, "power"):
        return ()
    note = (
        f"{type(model).__name__} was given half the weakest measured power in place of each unmeasured one. "
        "To be given NaN there, set its attribute accepts_unmeasured = True."
    )
    return () if complete_rows(dataset.power).all() else (note,)


def _accepts_unmeasured(model: Any) -> bool:
    return isinstance(model, Selector) or bool(getattr(model, "accepts_unmeasured", False))


def ranked_lists(model: Any, users: Users, k: int, num_pairs: int) -> IntArray:
    """The model's `rank_beams`, or else its `predict_proba` in order."""
    if hasattr(model, "rank_beams"):
        lists = check_lists(users.hand_to(model.rank_beams, k), len(users), num_pairs)
        if lists.shape[1] != k:
            raise PropabsError(f"{type(model).__name__}.rank_beams returned {lists.shape[1]} pairs, not the {k} asked.")
        return lists
    lists = np.empty((len(users), k), np.int64)
    for rows in chunks(len(users), num_pairs):
        known = as_real(users[rows].hand_to(model.predict_proba), "predict_proba's result")
        scores = np.full((len(known), num_pairs), -1.0)
        # A scikit-learn classifier has columns only for the pairs that it saw.
        columns = np.arange(num_pairs) if known.shape[1] == num_pairs else getattr(model, "classes_", ())
        if len(columns) != known.shape[1] or np.isnan(known).any():
            raise PropabsError(f"predict_proba must give a number for each of the {num_pairs} pairs, or of classes_.")
        scores[:, columns] = known
        lists[rows] = top_k(scores, k)
    return lists
