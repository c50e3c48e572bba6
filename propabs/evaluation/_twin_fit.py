"""A fit on real sweeps and a twin's together. Held-out real sweeps decide whether the twin stays."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._records import Users, takes
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset
from propabs.evaluation._selectors import fit_selector, ranked_lists
from propabs.models import Selector
from propabs.twin import Twin

# Both were set on Munich's training users with a wrong twin, where half or twice the weight changes little.
_WORTH = 600  # at first, the whole twin counts as this many real sweeps
_HALVED_AT = 400  # real sweeps
_FOLDS = 3
_ENOUGH_HELD_OUT = 400
_LIST = 3  # the pairs on which a fit is judged
_FEWEST_TO_JUDGE = 2 * _FOLDS
_NO_POSE_NOTE = (
    "warning: the log has poses, but the twin's handsets all lie flat, so its receive beams mislead. "
    "Add pose=reading; in Python, give its Link a pose."
)


def fit_with_twin(
    model: Any, dataset: BeamDataset, users: Users, rows: IntArray, twin: Twin, seed: int = 0
) -> tuple[float, tuple[str, ...]]:
    """Fit a new `model` on `rows` and on the twin, aligned with those rows. No other row is looked at.

    Returns:
        The weight of a twin's sweep beside a real one's, 0 if the twin was left out; and notes for the user.
    """
    weighs = takes(getattr(model, "partial_fit", lambda: None), "sample_weight") and isinstance(model, Selector)
    if weighs and model.__sklearn_is_fitted__():
        raise PropabsError("A fit with a twin needs a model that is not fitted yet. Make a new one.")
    found, swept = twin.aligned(dataset, users, rows)
    if not found.agrees:
        fit_selector(model, dataset, users, rows)
        return 0.0, (f"warning: {found.describe()} The twin is left out.",)
    if getattr(model, "bs_position", ()) is None and isinstance(model, Selector):
        model.set_params(bs_position=swept.bs_position)
    notes = [found.describe()]
    if users.orientation_deg is not None and swept.orientation_deg is None:
        notes.append(_NO_POSE_NOTE)
    both = _joined(swept, dataset, users, rows)
    weight = min(1.0, _WORTH / (1 + len(rows) / _HALVED_AT) / len(swept)) if weighs else 1.0
    real = len(swept) + np.arange(len(rows))

    def fit(learner: Any, own: IntArray, with_twin: bool) -> Any:
        used = np.concatenate([np.arange(len(swept) * with_twin), own])
        weights = np.where(np.arange(len(both)) < len(swept), weight, 1.0) if weighs and with_twin else None
        fit_selector(learner, both, both.users, used, "fit" if weights is None else "partial_fit", weights)
        return learner

    leads = [
        _merits(fit(copy.deepcopy(model), np.setdiff1d(real, held), with_twin=False), both, held)
        - _merits(fit(copy.deepcopy(model), np.setdiff1d(real, held), with_twin=True), both, held)
        for held in _folds(both, real, seed)
    ]
    lead = np.concatenate([np.zeros(0), *leads])  # of the real sweeps alone
    if len(lead) and lead.mean() > lead.std() / np.sqrt(len(lead)):
        fit(model, real, with_twin=False)
        return 0.0, (*notes, "Held-out real sweeps are served better without the twin, so it is left out.")
    fit(model, real, with_twin=True)
    return weight, (*notes, f"Each of the twin's {len(swept):,} sweeps counts as {weight:.2g} of a real one.")


def _joined(swept: BeamDataset, real: BeamDataset, users: Users, rows: IntArray) -> BeamDataset:
    """The twin's rows, then the real ones, with the fields that the real ones have."""
    own, count = users[rows], len(swept)
    poses = np.full((count, 3), np.nan) if swept.orientation_deg is None else swept.orientation_deg
    groups = None if own.groups is None else own.groups.max() + 1 + np.arange(count)  # each stands alone
    joined = Users.join([Users(swept.positions, groups, None if own.orientation_deg is None else poses), own])
    if own.groups is not None:  # a drive's rows go back into time order
        rows, joined = np.sort(rows), joined[np.concatenate([np.arange(count), count + np.argsort(rows)])]
    power = None if real.power is None or swept.power is None else np.vstack([swept.power, real.power[rows]])
    beams = np.concatenate([swept.beams, real.beams[rows]])
    fields: dict[str, Any] = joined.arrays()
    return replace(real, **fields, beams=beams, power=power, snr=None, times=None, _radio=None)


def _folds(both: BeamDataset, real: IntArray, seed: int) -> list[IntArray]:
    """The real rows to hold out in turn: whole drives, or stretches of the only one.

    A drive's single steps would be served by their neighbours, and so speak against any twin.
    """
    if len(real) < _FEWEST_TO_JUDGE:
        return []
    units = np.unique(real if both.groups is None else both.groups[real], return_inverse=True)[1]
    if not units.any():
        units = np.arange(len(real)) * _FOLDS // len(real)
    fold_of = np.random.default_rng([seed, 8]).permutation(units.max() + 1)[units] % _FOLDS
    return [real[fold_of == fold] for fold in range(min(fold_of.max() + 1, -(-_ENOUGH_HELD_OUT * _FOLDS // len(real))))]


def _merits(model: Any, both: BeamDataset, rows: IntArray) -> FloatArray:
    """The best amplitude in the list over the sweep's best, averaged over the shortest lists; shape (rows,)."""
    lists = ranked_lists(model, both.users[rows], min(_LIST, both.num_pairs), both.num_pairs)
    share = (lists == both.beams[rows, None]).astype(float)
    if both.power is not None:
        power = np.nan_to_num(both.power[rows])
        best = power.max(axis=1, keepdims=True)
        share = np.maximum(share, np.sqrt(np.take_along_axis(power, lists, 1) / np.where(best > 0, best, 1)))
    return np.maximum.accumulate(share, axis=1).mean(axis=1)
