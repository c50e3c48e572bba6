"""Datasets from ray-traced paths."""

from pathlib import Path
from typing import Any

import numpy as np

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs.datasets._dataset import MAX_POWER_VALUES, BeamDataset
from propabs.radio import Link
from propabs.raytracing import Trace, get_trace


def simulate(trace: Trace | None = None, link: Link | None = None, name: str | None = None) -> BeamDataset:
    """Simulate a beam sweep for each user of a trace.

    Args:
        trace: The users and their paths. By default, the Munich trace in the package.
        link: The arrays, codebooks, transmit power and noise. By default, the paper's.
        name: What tables and figures call the dataset. By default, the scene's name.
    """
    trace, link = trace or get_trace(), link or Link()
    reached = trace.paths.path_gain() > 0
    if not reached.any():
        raise PropabsError("No user has a path. Move the base station or the users, or trace with more depth.")
    if int(reached.sum()) * link.num_beams[0] * link.num_beams[1] > MAX_POWER_VALUES:
        raise PropabsError(f"Users x beam pairs pass the limit of {MAX_POWER_VALUES:,}. Use fewer users or beams.")
    paths, positions = trace.paths[reached], trace.positions[reached]
    power, snr = link.sweep(paths)
    dropped = {
        "no path": int((~reached).sum()) + trace.info.get("dropped_no_path", 0),
        "paths below the coverage threshold": trace.info.get("dropped_too_weak", 0),
    }
    arrays = {"positions": positions, "bs_position": trace.bs_position, **paths.to_arrays()}
    return BeamDataset(
        name=name or Path(trace.info.get("settings", {}).get("source", "trace")).stem,
        hash=content_hash(_link_settings(link, paths.gain.shape[1]), arrays),
        num_beams=link.num_beams,
        positions=positions,
        beams=power.argmax(axis=1),
        power=power,
        snr=snr,
        bs_position=tuple(trace.bs_position.tolist()),
        notes=tuple(f"dropped {count:,} positions: {reason}" for reason, count in dropped.items() if count),
        _coverage=trace.coverage,
        _radio=(paths, link),
        _buildings=trace.buildings,
    )


def _link_settings(link: Link, stored_paths: int) -> dict[str, Any]:
    arrays = [[*array.shape, *array.spacing, *array.orientation_deg] for array in (link.tx_array, link.rx_array)]
    # Computed codebooks differ in their last bits between machines; whole multiples of 1e-6 do not.
    beams = {
        end: np.rint(np.stack([codebook.real, codebook.imag]) * 1e6 + 0.123).astype(np.int64)
        for end, codebook in zip(("tx", "rx"), link.codebooks(), strict=True)
    }
    return {
        "arrays": np.array(arrays, float) + 0.0,
        "codebooks": content_hash(None, beams),
        "budget": [float(value) for value in (link.tx_power_dbm, link.bandwidth, link.noise_figure_db)],
        "noise_seed": link.noise_seed if link.noisy else None,
        "channel": link.channel,
        "num_paths": min(link.num_paths, stored_paths),
    }
