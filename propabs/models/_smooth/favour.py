"""Stage 5. Real beams differ in gain and width, so some win far more often than their neighbours.

A table of pairs learns that by itself. A table of offsets from a fan cannot, so it gets a factor for each beam.
"""

from typing import NamedTuple

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._smooth import constants


class Tally(NamedTuple):
    """For each transmit beam: how often it won, and how often it was expected to without its factor."""

    wins: FloatArray
    expected: FloatArray
    prior: float = constants.PRIOR_WINS  # added to both

    def odds(self) -> FloatArray:
        return (self.wins + self.prior) / (self.expected + self.prior)

    def favour(self, rx_beams: int) -> FloatArray:
        """The factor on each pair's score."""
        return np.repeat(self.odds() ** (1 / constants.CHANCE_EXPONENT), rx_beams).astype(np.float32)

    def updated(self, scores: FloatArray, best: IntArray, trust: FloatArray, keep: float) -> "Tally":
        """Add samples with these `best` pairs and these `scores` before favour, by iterative scaling."""
        beams, tally = len(self.wins), self
        chances = (scores.astype(float) ** constants.CHANCE_EXPONENT).reshape(len(best), beams, -1).sum(axis=2)
        wins = keep * self.wins + np.bincount(best // (scores.shape[1] // beams), trust, beams)
        prior = max(constants.PRIOR_WINS, constants.FAVOUR_SAMPLES / (wins.sum() + 1))
        tally = tally._replace(prior=prior)
        for _ in range(6):  # it settles in a few rounds
            tally = Tally(wins, keep * self.expected + trust / (chances @ tally.odds()) @ chances, prior)
        return tally
