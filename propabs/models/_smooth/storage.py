"""A fit as named arrays, for the model file."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, TypeVar

import numpy as np

from propabs._records import Beams, Rows
from propabs._types import Arrays, FloatArray
from propabs.models._smooth.favour import Tally
from propabs.models._smooth.frame import Frame
from propabs.models._smooth.labels import Labelling, Sweeps
from propabs.models._smooth.pose.handsets import Handsets
from propabs.models._smooth.pose.waves import Heard, Waves
from propabs.models._smooth.probes.memory import Remembered
from propabs.models._smooth.regions import Regions
from propabs.models._smooth.training import Design, Fit
from propabs.models._smooth.trend import Trend

R = TypeVar("R", bound=Rows)
_NUMBERS = ("samples_per_region", "widening", "temper", "spread")


def _named(parts: Mapping[str, Mapping[str, Any]]) -> Arrays:
    return {f"{prefix}.{name}": np.asarray(value) for prefix, part in parts.items() for name, value in part.items()}


def _record(kind: type[R], prefix: str, arrays: Arrays) -> R:
    return kind(*(arrays[f"{prefix}.{field.name}"] for field in fields(kind)))


def to_arrays(fit: Fit, recent: Sweeps) -> Arrays:
    design = fit.design
    parts: dict[str, dict[str, Any]] = {
        "design": {name: getattr(design, name) for name in _NUMBERS},
        "labelling": asdict(design.labelling),
        "frame": design.frame._asdict(),
        "trend": design.trend._asdict(),
        "tally": fit.tally._asdict(),
        "regions": Regions.join(fit.starts).arrays() | {"ranks": [len(start) for start in fit.starts]},
        "recent": recent.arrays(),
    }
    return _named(parts)


def from_arrays(arrays: Arrays, beams: Beams) -> tuple[Fit, Sweeps]:
    """Raises an error for arrays that do not fit each other, because the kernels do not check their bounds."""

    def real(name: str, *shape: int) -> Any:
        return np.ascontiguousarray(arrays[name].reshape(shape), float) if shape else float(arrays[name].item())

    frame = Frame(bool(arrays["frame.polar"]), real("frame.origin", 3), real("frame.axes", 3, 3))
    sizes, reach, width = arrays["trend.sizes"].astype(np.int64), int(arrays["trend.reach"]), int(arrays["trend.width"])
    slopes = real("trend.slopes", *((1, 2) if reach else (len(sizes), 4)))
    trend = Trend(real("trend.mast", -1), sizes, slopes, real("trend.heading"), reach, width)
    pooled = _record(Regions, "regions", arrays)
    recent = _record(Sweeps, "recent", arrays)
    kept = recent.pairs.shape[1:]
    shapes = {pooled: [(3,), (), (), (), (3, 3), (beams.pairs + width,)], recent: [(3,), kept, kept, (), (), ()]}
    if not (
        all([a.shape for a in rows.arrays().values()] == [(len(rows), *s) for s in own] for rows, own in shapes.items())
        and ((recent.pairs >= 0) & (recent.pairs < beams.pairs)).all()
        and (sizes.ndim == 1 and len(sizes) >= 2 and sizes.min() >= 1 and len(trend.mast) % 3 == 0)
        and (sizes.reshape(trend.stations, -1).prod(axis=1) * trend.stations == beams.pairs).all()
        and (trend.stations == 1 or (reach, width) == (0, trend.stations))
        and (min(reach, width) >= 0 and np.abs([*trend.mast, *slopes.ravel(), trend.heading]).max() < 1e13)
    ):
        raise ValueError("its arrays do not fit the codebook")
    labelling = Labelling(real("labelling.sharpness"), real("labelling.noise_contrast"))
    design = Design(labelling, frame, trend, *(real(f"design.{name}") for name in _NUMBERS))
    starts = [pooled[rows] for rows in np.split(np.arange(len(pooled)), np.cumsum(arrays["regions.ranks"])[:-1])]
    tally = Tally(real("tally.wins", beams.tx), real("tally.expected", beams.tx))
    tally = tally._replace(prior=real("tally.prior")) if "tally.prior" in arrays else tally  # version 2 has none
    return Fit(beams, design, starts, tally), recent


def handsets_to_arrays(handsets: Handsets) -> Arrays:
    numbers: dict[str, Any] = {"gains": handsets.gains, "temper": handsets.temper, "spread": handsets.spread}
    if handsets.beams.rx_pattern is not None:
        numbers["pattern"] = handsets.beams.rx_pattern
    parts = {"handsets": numbers, "heard": handsets.heard.arrays(), "waves": handsets.waves.arrays()}
    return _named(parts)


def handsets_from_arrays(arrays: Arrays, tx_beams: int, masts: FloatArray | None) -> Handsets:
    heard = _record(Heard, "heard", arrays)
    waves = _record(Waves, "waves", arrays)
    if not (heard.tx.min() >= 0 and heard.tx.max() < tx_beams and len(waves) == len(heard)):
        raise ValueError("its arrays do not fit the codebook")
    gains, temper, spread = (arrays[f"handsets.{name}"] for name in ("gains", "temper", "spread"))
    beams = Beams(tx_beams, gains.shape[1], rx_pattern=arrays.get("handsets.pattern"))
    return Handsets(beams, masts, gains, heard, waves, float(temper), float(spread))


def remembered_to_arrays(sweeps: Remembered, name: str = "remembered") -> Arrays:
    return _named({name: sweeps.arrays()})


def remembered_from_arrays(arrays: Arrays, num_pairs: int, name: str = "remembered") -> Remembered | None:
    """None for a file that has no such sweeps: it was fitted without powers, or by a release that kept none."""
    if f"{name}.peak" not in arrays:
        return None
    sweeps = _record(Remembered, name, arrays)
    shapes = [(len(sweeps), *shape) for shape in [(3,), (), (), (), (num_pairs,)]]
    if [array.shape for array in sweeps.arrays().values()] != shapes:
        raise ValueError("its arrays do not fit the codebook")
    return sweeps
