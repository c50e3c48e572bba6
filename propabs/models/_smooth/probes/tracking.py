"""Stage 12. What a moving user's last steps say about its next."""

from itertools import pairwise

import numpy as np

from propabs._records import Users
from propabs._types import FloatArray
from propabs.models._smooth import constants
from propabs.models._smooth.probes.posterior import Readings
from propabs.models._smooth.probes.prober import Prober
from propabs.models._tracker import Step


def chances_after(prober: Prober, steps: tuple[Step, ...], user: Users, ahead: int) -> FloatArray:
    """For one user, `ahead` steps from now; shape (1, pairs). At least one of `steps` has a reading."""
    aged = [(len(steps) - number + ahead, step) for number, step in enumerate(steps) if len(step.pairs)]
    levels = [np.where(s.power > 0, 10 * np.log10(s.power + 1e-300), prober.source.lowest_db) for _, s in aged]
    broken = _broken_steps([level.max() for level in levels], prober.scatter.reading_db)
    counted = min(broken or len(aged), constants.TRACKED_STEPS)
    parts = []
    for order, ((age, step), level) in enumerate(zip(aged[: -counted - 1 : -1], levels[::-1], strict=False), start=1):
        trust = constants.STEP_TRUST**order * min(constants.INDEPENDENT_READINGS / len(level), 1)
        parts.append((step.pairs, level.astype("f4"), np.full(len(level), age), np.full(len(level), trust, "f4")))
    readings = Readings(*(np.concatenate(column)[None] for column in zip(*parts, strict=True)))
    chances = prober.chances(user, readings, lost=1.0 if broken else constants.LOST)
    bests = [step.pairs[step.power.argmax()] for _, step in aged]
    for _, step in aged[len(aged) - broken :]:
        chances[0, step.pairs] *= constants.TRIED
    stayed = (1 + sum(one == other for one, other in pairwise(bests))) / (1 + len(bests))
    chances[0, bests[-1]] += constants.STAYS * stayed**2 / aged[-1][0]
    return chances


def _broken_steps(best_db: list[float], scatter_db: float) -> int:
    """How many of the last steps in a row have read far less than the one before them."""
    fall = np.clip(12 * scatter_db, *constants.BREAK_DB)
    counts = range(min(constants.BROKEN_STEPS, len(best_db) - 1), 0, -1)
    return next((count for count in counts if max(best_db[-count:]) < best_db[-count - 1] - fall), 0)
