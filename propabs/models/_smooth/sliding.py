"""Scores and lists from tables that are relative to a trend."""

from dataclasses import replace

import numpy as np

from propabs._types import FloatArray, IntArray
from propabs.models._ranking import chunks
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.kernels import slide_rows
from propabs.models._smooth.mixture import Mixture
from propabs.models._smooth.predictor import Blend, Predictor
from propabs.models._smooth.slide import Slide, fit_favour

_FAVOUR = 0.6  # scores are flatter than probabilities by about this exponent


class SlidingPredictor(Predictor):
    """Its lists follow the scores: each component spreads over many beams, so no pair settles one."""

    def __init__(self, mixture: Mixture, frame: Frame, slide: Slide, blend: Blend) -> None:
        super().__init__(mixture, frame, None, None, 1.0, blend)
        self.slide, self.num_pairs = slide, self.num_pairs // 2
        self.rx_beams = self.num_pairs // len(slide.favour)
        self.favour = np.repeat(slide.favour**_FAVOUR, self.rx_beams).astype(np.float32)

    def at(self, positions: FloatArray, tables: FloatArray) -> FloatArray:
        """What each row of `tables` means at its position."""
        scores = np.empty((len(positions), self.num_pairs), np.float32)
        slide_rows(tables, self.slide.shifts(positions), self.favour, self.rx_beams, scores, np.empty((0, 0), np.int64))
        return scores

    def refitted_slide(self, positions: FloatArray, pairs: IntArray, trust: FloatArray) -> Slide:
        """With `favour` measured against the whole model. The trend alone knows no lanes, and so blurs it."""
        parts = (self.probabilities(positions[rows]) for rows in chunks(len(positions), self.num_pairs))
        expected = np.vstack([part.reshape(len(part), -1, self.rx_beams).sum(axis=2) for part in parts])
        factors = fit_favour(expected, pairs // self.rx_beams, trust) ** (1 / (_FAVOUR * self.blend.temper))
        return replace(self.slide, favour=self.slide.favour * factors)

    def _fill(self, positions: FloatArray, values: FloatArray, lists: IntArray) -> None:
        for rows in chunks(len(positions), 2 * self.num_pairs):
            relative = np.empty((len(positions[rows]), 2 * self.num_pairs), np.float32)
            super()._fill(positions[rows], relative, np.empty((len(relative), 0), np.int64))
            slide_rows(
                relative, self.slide.shifts(positions[rows]), self.favour, self.rx_beams, values[rows], lists[rows]
            )
