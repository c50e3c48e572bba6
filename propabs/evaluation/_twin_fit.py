"""A fit on real sweeps and a twin's together. Held-out real sweeps decide whether the twin stays."""

from dataclasses import replace

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, joined, rows_of
from propabs.models import Adapted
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
    selector: Adapted, data: BeamDataset, rows: IntArray, twin: Twin, seed: int = 0
) -> tuple[float, list[str]]:
    """Fit a new selector on `rows` and on the twin, aligned with those rows. No other row is looked at.

    Returns:
        The weight of a twin's sweep beside a real one's, 0 if the twin was left out; and notes for the user.
    """
    weighs = selector.can.weigh
    if weighs and selector.fact("classes_") is not None:
        raise PropabsError("A fit with a twin needs a model that is not fitted yet. Make a new one.")
    found, swept = twin.aligned(data, data.users, rows)
    if not found.agrees:
        selector.fit(data, rows)
        return 0.0, [f"warning: {found.describe()} The twin is left out."]
    if selector.can.save:
        selector.complete(bs_position=swept.bs_position)
    notes = [found.describe()]
    if data.orientation_deg is not None and swept.orientation_deg is None:
        notes.append(_NO_POSE_NOTE)
    in_time_order = rows if data.groups is None else np.sort(rows)
    both = joined(rows_of(data, in_time_order), replace(swept, groups=None), in_front=True)
    weight = min(1.0, _WORTH / (1 + len(rows) / _HALVED_AT) / len(swept)) if weighs else 1.0
    simulated, real = np.split(np.arange(len(both)), [len(swept)])

    def fitted(learner: Adapted, own: IntArray, with_twin: bool) -> Adapted:
        weights = np.repeat([weight, 1.0], [len(swept), len(rows)]) if weighs and with_twin else None
        learner.fit(both, np.concatenate([simulated, own]) if with_twin else own, weights)
        return learner

    leads = [
        _merits(fitted(selector.copy(), np.setdiff1d(real, held), with_twin=False), both, held)
        - _merits(fitted(selector.copy(), np.setdiff1d(real, held), with_twin=True), both, held)
        for held in _folds(both, real, seed)
    ]
    lead = np.concatenate([np.zeros(0), *leads])  # of the real sweeps alone
    if len(lead) and lead.mean() > lead.std() / np.sqrt(len(lead)):
        fitted(selector, real, with_twin=False)
        return 0.0, [*notes, "Held-out real sweeps are served better without the twin, so it is left out."]
    fitted(selector, real, with_twin=True)
    return weight, [*notes, f"Each of the twin's {len(swept):,} sweeps counts as {weight:.2g} of a real one."]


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


def _merits(selector: Adapted, both: BeamDataset, rows: IntArray) -> FloatArray:
    """The best amplitude in the list over the sweep's best, averaged over the shortest lists; shape (rows,)."""
    lists = selector.rank_beams(both.users[rows], min(_LIST, both.num_pairs))
    share = (lists == both.beams[rows, None]).astype(float)
    if both.power is not None:
        power = np.nan_to_num(both.power[rows])
        best = power.max(axis=1, keepdims=True)
        share = np.maximum(share, np.sqrt(np.take_along_axis(power, lists, 1) / np.where(best > 0, best, 1)))
    return np.maximum.accumulate(share, axis=1).mean(axis=1)
