"""Datasets from ray-traced paths."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from propabs._archive import content_hash
from propabs._checks import check_num_beams
from propabs._errors import PropabsError
from propabs._records import Notation, as_stations
from propabs.datasets._dataset import MAX_POWER_VALUES, BeamDataset
from propabs.datasets._street import Steps
from propabs.datasets._warnings import warn
from propabs.radio import Link, PlanarArray
from propabs.raytracing import Coverage, Trace, get_trace

_SKYWARD = 0.9  # the z of a normal within 26 degrees of the zenith


def simulate(
    trace: Trace | Sequence[Trace] | None = None, link: Link | None = None, name: str | None = None
) -> BeamDataset:
    """Simulate a beam sweep for each user of a trace.

    Args:
        trace: The users and their paths, or a trace of the same users for each mast. By default, the Munich trace in
            the package. Each sector of each mast becomes a station.
        link: The arrays, codebooks, poses, blockers, transmit power and noise. By default, the paper's.
        name: What tables and figures call the dataset. By default, the scene's name.
    """
    traces, link = _per_mast(get_trace() if trace is None else trace), link or Link()
    first, num_beams = traces[0], check_num_beams((len(traces) * link.num_beams[0], link.num_beams[1]))
    reached = np.any([each.paths.path_gain() > 0 for each in traces], axis=0)
    if not reached.any():
        raise PropabsError("No user has a path. Move the base station or the users, or trace with more depth.")
    blockers, motion = link.blockers, first.motion
    steps = Steps.of(first, reached, blockers.step if blockers else None)
    if len(steps.traced) * num_beams[0] * num_beams[1] > MAX_POWER_VALUES:
        fewer = "Use fewer users or beams" + (", or a longer blockers.step" if blockers and blockers.step else "")
        raise PropabsError(f"Users x beam pairs pass the limit of {MAX_POWER_VALUES:,}. {fewer}.")
    travel = () if motion is None else (motion.heading_deg, motion.route)
    orientation_deg = link.pose.draw(len(reached), *travel)[steps.traced] if link.pose else None
    paths = clear = tuple(steps.paths(each) for each in traces)
    blocked_db = training_power = None
    if blockers:
        paths, blocked_db = steps.blocked(clear, blockers, first.frequency)
    power, snr = link.sweep(paths, orientation_deg)
    if blockers and blockers.in_training < 1:
        training_power, is_met = link.sweep(clear, orientation_deg)[0], blockers.met_in_training(steps.routes)
        training_power[is_met] = power[is_met]
    dropped = {
        "no path": int((~reached).sum()) + first.info.get("dropped_no_path", 0),
        "paths below the coverage threshold": first.info.get("dropped_too_weak", 0),
    }
    arrays = {"positions": first.positions[reached]} | ({} if motion is None else motion[reached].arrays())
    for mast, each in enumerate(traces):
        for key, array in {"bs_position": each.bs_position, **each.paths[reached].to_arrays()}.items():
            arrays[f"{key}_{mast}" if mast else key] = array
    settings = _link_settings(link, max(own.gain.shape[1] for own in paths))
    settings |= {"blockers": asdict(blockers), "frequency": float(first.frequency)} if blockers else {}
    return BeamDataset(
        name=name or Path(first.info.get("settings", {}).get("source", "trace")).stem,
        hash=content_hash(settings, arrays),
        num_beams=num_beams,
        positions=steps.positions,
        beams=power.argmax(axis=1),
        power=power,
        snr=snr,
        bs_position=as_stations(np.repeat([each.bs_position for each in traces], link.tx_array.num_panels, axis=0)),
        notes=tuple(f"dropped {count:,} positions: {reason}" for reason, count in dropped.items() if count)
        + _doubts(link),
        groups=None if motion is None else steps.routes,
        times=None if steps.motion is None else steps.motion.time,
        orientation_deg=orientation_deg,
        rx_pattern=link.rx_pattern() if link.pose else None,
        projection=first.projection,
        notation=Notation("w"),
        _coverage=_best_coverage(traces),
        _radio=(paths if len(paths) > 1 else paths[0], link),
        _buildings=first.buildings,
        training_power=training_power,
        blocked_db=blocked_db,
    )


def _per_mast(trace: Trace | Sequence[Trace]) -> list[Trace]:
    traces = list(trace) if isinstance(trace, Sequence) else [trace]
    if not traces or not all(isinstance(each, Trace) for each in traces):
        raise PropabsError("trace must be a Trace, or a list with one for each mast. load_trace reads one from a file.")
    for mast, each in enumerate(traces):
        if not np.array_equal(each.positions, traces[0].positions):
            raise PropabsError(f"Traces 0 and {mast} have different users. Trace every mast to the same positions.")
    return traces


def _doubts(link: Link) -> tuple[str, ...]:
    if all(panel.front()[2] > _SKYWARD for panel in link.tx_array.panels()):
        fix = "Stand it up with an orientation_deg such as [0,100,0], or turn it over with [0,180,0]"
        return (warn(f"warning: the base station's elements face the sky, as its array lies flat. {fix}."),)
    return ()


def _best_coverage(traces: Sequence[Trace]) -> Coverage | None:
    """In each cell the strongest mast's gain, of the masts whose maps have the first one's grid."""
    maps = [each.coverage for each in traces if each.coverage]
    if len(maps) < 2:
        return maps[0] if maps else None
    shape, extent = maps[0].gain_db.shape, maps[0].extent
    alike = [each.gain_db for each in maps if each.gain_db.shape == shape and np.array_equal(each.extent, extent)]
    return Coverage(reduce(np.maximum, alike), extent)


def _link_settings(link: Link, stored_paths: int) -> dict[str, Any]:
    arrays = [[*array.shape, *array.spacing, *array.orientation_deg] for array in (link.tx_array, link.rx_array)]
    # Computed codebooks differ in their last bits between machines; whole multiples of 1e-6 do not.
    beams = {
        end: np.rint(np.stack([codebook.real, codebook.imag]) * 1e6 + 0.123).astype(np.int64)
        for end, codebook in zip(("tx", "rx"), link.codebooks(), strict=True)
    }
    optional = {  # left out where they are not used, which keeps the hashes of released datasets
        "tx_panels": _panel_settings(link.tx_array),
        "rx_panels": _panel_settings(link.rx_array),
        "tx_beams": link.tx_beams and content_hash(link.tx_beams.angles_deg, {"gains": link.tx_beams.gains}),
        "subcarriers": link.subcarriers if link.subcarriers > 1 else None,
        "pose": link.pose and asdict(link.pose),
        "blockage": link.blockage and asdict(link.blockage),
    }
    return {key: value for key, value in optional.items() if value is not None} | {
        "arrays": np.array(arrays, float) + 0.0,
        "codebooks": content_hash(None, beams),
        "budget": [float(value) for value in (link.tx_power_dbm, link.bandwidth, link.noise_figure_db)],
        "noise_seed": link.noise_seed if link.noisy else None,
        "channel": link.channel,
        "num_paths": min(link.num_paths, stored_paths),
    }


def _panel_settings(array: PlanarArray) -> list[Any] | None:
    if array.measured_gains is not None:  # by its content, wherever the file lies
        return [content_hash(None, {"gains": array.measured_gains}), array.panels_deg]
    return None if array.element == "isotropic" and not array.panels_deg else [array.element, array.panels_deg]
