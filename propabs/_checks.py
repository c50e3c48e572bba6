"""Checks of single settings, each of which fails by name."""

import math
import re
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from propabs._errors import PropabsError
from propabs._spelling import did_you_mean

MAX_PAIRS = 65_536


def check_number(
    name: str, value: Any, *, above: float | None = None, at_least: float | None = None, below: float | None = None
) -> None:
    """Require a finite real number within the given bounds."""
    valid = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    valid = valid and (above is None or value > above) and (at_least is None or value >= at_least)
    if not (valid and (below is None or value < below)):
        bounds = {"above": above, "of at least": at_least, "below": below}
        wanted = " and".join(f" {word} {bound:g}" for word, bound in bounds.items() if bound is not None)
        raise PropabsError(f"{name} must be a finite number{wanted}, not {value!r}.")


def check_integer(name: str, value: Any, at_least: int = 1, at_most: int = 2**32 - 1) -> None:
    """Require a whole number within the given bounds."""
    whole: bool = isinstance(value, Integral) and not isinstance(value, bool)
    if not (whole and at_least <= value <= at_most):
        raise PropabsError(f"{name} must be a whole number from {at_least} to {at_most}, not {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Require one of `choices`."""
    if value not in list(choices):
        listed = ", ".join(map(str, choices))
        raise PropabsError(f"{name} must be one of {listed}, not {value!r}.{did_you_mean(value, choices)}")


def read_shape(value: Any) -> Any:
    """Text such as 16x16 as two numbers. Anything else comes back as it is, for its own check."""
    found = isinstance(value, str) and re.fullmatch(r"\s*(\d{1,12})\s*[xX\u00d7]\s*(\d{1,12})\s*", value)
    return (int(found[1]), int(found[2])) if found else value


def check_num_beams(num_beams: Any) -> tuple[int, int]:
    """The codebook sizes as (transmit, receive)."""
    try:
        tx, rx = read_shape(num_beams)
    except (TypeError, ValueError):
        raise PropabsError(
            f"num_beams must be (transmit beams, receive beams), such as (64, 4) or (64, 1), not {num_beams!r}."
        ) from None
    check_integer("num_beams[0]", tx, at_most=MAX_PAIRS)
    check_integer("num_beams[1]", rx, at_most=MAX_PAIRS)
    if int(tx) * int(rx) > MAX_PAIRS:
        raise PropabsError(f"{tx} x {rx} beams pass the limit of {MAX_PAIRS:,} pairs. Use a smaller codebook.")
    return int(tx), int(rx)
