"""Doubts about data that can still be read. Each is a Python warning and one of the dataset's notes."""

import warnings

import numpy as np

from propabs._types import IntArray

_DEGENERATE_SHARE = 0.9  # in Munich, DeepSense and Raymobtime, no transmit beam is best for over a fifth of the rows
_DEGENERATE_ROWS = 10  # a handful of neighbouring users may well share a beam
DEGENERATE = "warning: the labels look degenerate"


class DataWarning(UserWarning):
    """The data was read, but may not mean what it seems to."""


def warn(note: str) -> str:
    """Issue a note that starts with `warning: ` as a Python warning, and hand it back."""
    warnings.warn(note.removeprefix("warning: "), DataWarning, stacklevel=2)
    return note


def degenerate_labels(beams: IntArray, num_beams: tuple[int, int], simulated: bool) -> str | None:
    """A note if nearly all labels have one transmit beam or, where there is only one, one receive beam."""
    num_tx, num_rx = num_beams
    if num_tx * num_rx == 1 or len(beams) < _DEGENERATE_ROWS:
        return None
    end, indices = ("transmit", np.asarray(beams) // num_rx) if num_tx > 1 else ("receive", beams)
    values, counts = np.unique(indices, return_counts=True)
    if counts.max() < max(_DEGENERATE_ROWS, _DEGENERATE_SHARE * len(beams)):
        return None
    causes = (
        "the users lie in one direction from the base station, its array faces away from them, "
        "or the codebook's beams are alike"
        if simulated
        else "the powers are sorted by strength and not by beam, a filler such as 0 stands for a missing power, "
        "the wrong column is read as the label, or the users hardly moved"
    )
    return (
        f"{DEGENERATE}: {end} beam {values[counts.argmax()]} of {num_tx if num_tx > 1 else num_rx} is the best in "
        f"{counts.max():,} of {len(beams):,} rows, so high scores mean little. Check whether {causes}."
    )
