"""Changes to a dataset: for a whole task, or in what one entrant gets to know."""

from dataclasses import replace

import numpy as np

from propabs._archive import content_hash
from propabs.datasets import BeamDataset, turned


def labels_only(dataset: BeamDataset) -> BeamDataset:
    """What the paper's selectors get."""
    return replace(dataset, power=None, snr=None, bs_position=None)


def unit_square(dataset: BeamDataset) -> BeamDataset:
    """What those of Morais et al. get: labels, and each coordinate scaled to 0..1."""
    offsets = dataset.positions - dataset.positions.min(axis=0)
    return replace(labels_only(dataset), positions=offsets / offsets.max(axis=0), projection=None)


def without_pattern(dataset: BeamDataset) -> BeamDataset:
    return replace(dataset, rx_pattern=None)


def without_tx_pattern(dataset: BeamDataset) -> BeamDataset:
    return replace(dataset, tx_pattern=None)


def sixteen_beams(dataset: BeamDataset) -> BeamDataset:
    """Every fourth of DeepSense's 64 beams, as in Jiang and Alkhateeb's study of digital twins."""
    assert dataset.power is not None
    power, digest = dataset.power[:, 1::4], content_hash([dataset.hash, "16 beams"])
    return replace(dataset, hash=digest, num_beams=(16, 1), power=power, beams=power.argmax(axis=1))


def sixteen_beams_in_metres(dataset: BeamDataset) -> BeamDataset:
    """For a twin without a map."""
    return replace(sixteen_beams(dataset), projection=None)


def then_turned(dataset: BeamDataset) -> BeamDataset:
    """Tested on the same users, after the mast has turned by 30 degrees."""
    power, snr = turned(dataset, np.arange(len(dataset)), 30.0)
    second = replace(dataset, power=power, snr=snr, beams=power.argmax(axis=1), _radio=None)
    return replace(dataset, hash=content_hash([dataset.hash, "turned"]), second=second)
