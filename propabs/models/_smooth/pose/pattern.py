"""A handset's beams, learned from its sweeps where no chamber has measured them."""

from dataclasses import replace

import numpy as np

from propabs._pose import rotations
from propabs._records import Beams
from propabs._types import FloatArray
from propabs.models._smooth import constants
from propabs.models._smooth.pose.waves import Heard, around, read_waves, towards_masts


def learned_gains(heard: Heard, masts: FloatArray | None, beams: Beams) -> FloatArray:
    """Each receive beam's share of a wave from each direction of `sphere`, shape (`DIRECTIONS`, rx).

    It starts from the guess that every strongest wave comes straight from its mast. It then reads the waves'
    directions with the gains, and the gains from those directions, in turn.
    """
    heard = heard[-constants.PATTERN_SAMPLES :]
    heard = replace(heard, tx=heard.tx[:, :1], profile=heard.profile[:, :1])
    turns, shares = rotations(heard.orientation_deg), heard.profile[:, 0] / heard.profile[:, 0].sum(axis=1)[:, None]
    start = np.mean(heard.positions, axis=0, keepdims=True) if masts is None else masts
    direct = (towards_masts(start, beams, heard.tx, heard.positions) @ turns)[:, 0]
    width, clarity = constants.PATTERN_WIDTH_DEG * (constants.PATTERN_SAMPLES / len(heard)) ** 0.25, 1 - heard.noise
    votes = sight = around(direct, width)
    for step in range(constants.PATTERN_STEPS + 1):
        gains = votes.T @ (shares * clarity[:, None]) + 0.01 * shares.mean(axis=0) + 1e-9
        gains /= gains.sum(axis=1, keepdims=True)
        if step < constants.PATTERN_STEPS:
            waves = read_waves(heard, gains, masts, beams)
            votes = waves.in_sight * sight + (1 - waves.in_sight) * around(waves.directions[:, 0] @ turns, width).mean(
                1
            )
    return gains
