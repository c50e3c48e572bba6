"""Columns of beam numbers to pair indices."""

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray
from propabs.datasets._readers.measured import Screening
from propabs.datasets._readers.tables.columns import option

BeamColumns = dict[str, tuple[str, FloatArray]]  # by role (beam, tx_beam, rx_beam): the header and the values


def role_sizes(num_beams: tuple[int, int]) -> dict[str, int]:
    return {"beam": num_beams[0] * num_beams[1], "tx_beam": num_beams[0], "rx_beam": num_beams[1]}


def settle_roles(columns: BeamColumns, num_beams: tuple[int, int], base: int) -> BeamColumns:
    """Beside a receive beam, a plain `beam` is the transmit beam, unless its values show it to be the pair."""
    if set(columns) != {"beam", "rx_beam"}:
        return columns
    beam, receive = columns["beam"][1] - base, columns["rx_beam"][1] - base
    both = np.isfinite(beam) & np.isfinite(receive)
    if (beam[both] >= num_beams[0]).any() or (beam[both] % num_beams[1] == receive[both]).all():
        return columns
    return {"tx_beam": columns["beam"], "rx_beam": columns["rx_beam"]}


def pair_labels(
    screening: Screening,
    columns: BeamColumns,
    num_beams: tuple[int, int],
    base: int,
    required: bool,
) -> FloatArray | None:
    """Pair indices from 0. Beside powers a label is not `required`, and may be NaN."""
    sizes = role_sizes(num_beams)
    for role, (name, values) in columns.items():
        if required:
            screening.drop(np.isnan(values), f"no value in '{name}'")
        _screen_labels(screening, name, values, sizes[role], base)
    pairs = columns["beam"][1] - base if "beam" in columns else None
    if "tx_beam" in columns and ("rx_beam" in columns or num_beams[1] == 1):
        receive = columns["rx_beam"][1] - base if "rx_beam" in columns else 0
        with np.errstate(invalid="ignore", over="ignore"):
            joined = (columns["tx_beam"][1] - base) * num_beams[1] + receive
            if pairs is not None:
                detail = (
                    f"it is not tx_beam * {num_beams[1]} + rx_beam. Check --beams, or remove one of the two labels."
                )
                screening.refuse(np.abs(joined - pairs) > 0, columns["beam"][0], "two labels", lambda _: detail)
        pairs = joined
    if pairs is None and required:
        raise PropabsError(f"{screening.path} has tx_beam but no rx_beam. Add it, or use --beams {num_beams[0]}x1.")
    return pairs


def _screen_labels(screening: Screening, name: str, values: FloatArray, size: int, base: int) -> None:
    present = screening.kept & ~np.isnan(values)
    screening.refuse(
        present & (values != np.floor(values)),
        name,
        "a fractional label",
        lambda i: f"{values[i]:g} is no whole number.",
    )
    present &= screening.kept
    outside = present & ((values < base) | (values >= size + base))
    if base == 0 and outside.any() and values[present].min() >= 1 and values[present].max() == size:
        raise PropabsError(
            f"{screening.path}, row {screening.numbers[outside][0]}, column '{name}': {size} is outside 0..{size - 1}, "
            f"and no label is 0, so they seem to count from 1. Use {option('beam_base', 1)}."
        )
    fix = f"is outside the codebook, {base}..{size + base - 1}. Check --beams (data.num_beams=) and --beam-base."
    screening.refuse(outside, name, "a label outside the codebook", lambda i: f"{values[i]:g} {fix}")
