"""The column `done` of `propabs predict`: which searches may stop, whatever probes a file holds."""

from dataclasses import replace

import numpy as np

from propabs._records import Users
from propabs._types import BoolArray
from propabs.models import Selector

_LIKELY = 0.5  # an unprobed pair with a greater chance is worth one more probe, and going on never breaks the promise
_NEGLIGIBLE = 0.01  # the chance of all unprobed pairs together; it lies below any usual risk


def may_stop(model: Selector, users: Users) -> BoolArray:
    """Shape (n,). `search_done` alone is calibrated for the model's own probes, and can be far off after others."""
    assert users.measured is not None
    unprobed = np.isnan(users.measured)
    chances = np.where(unprobed, users.hand_to(model.predict_proba), 0)
    is_settled = users.hand_to(model.search_done) & (chances.sum(axis=1) <= _NEGLIGIBLE)
    return np.asarray(is_settled | _hold_own_search(model, users) & (chances.max(axis=1) <= _LIKELY))


def _hold_own_search(model: Selector, users: Users) -> BoolArray:
    """Whether the readings include all that the calibrated search would have probed, up to its stop."""
    assert users.measured is not None
    done, known = np.zeros(len(users), bool), np.full(users.measured.shape, np.nan)
    going = np.flatnonzero(~np.isnan(users.positions[:, 0]))  # it was calibrated with positions
    while len(going):
        pairs = replace(users[going], measured=known[going]).hand_to(model.next_beams, 1)[:, 0]
        known[going, pairs] = users.measured[going, pairs]
        if len(going := going[~np.isnan(known[going, pairs])]):
            done[going] = replace(users[going], measured=known[going]).hand_to(model.search_done)
            going = going[~done[going]]
    return done
