"""Propagation paths between single isotropic antennas."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from propabs._errors import PropabsError
from propabs._types import Arrays, ComplexArray, FloatArray, as_numpy


@dataclass(frozen=True, eq=False)
class Paths:
    """The ways on which the signal reaches each user.

    Every field has shape (users, paths) and single precision. An unused slot has zero gain.

    Attributes:
        gain: Complex amplitude, with the carrier phase of its delay applied.
        delay: The time of travel [s].
        theta_t, phi_t: Direction of departure [rad], from +z and from +x.
        theta_r, phi_r: Direction from the user towards the arriving wave [rad].
    """

    gain: ComplexArray
    delay: FloatArray
    theta_t: FloatArray
    phi_t: FloatArray
    theta_r: FloatArray
    phi_r: FloatArray

    def __post_init__(self) -> None:
        for name, values in self.to_arrays().items():
            array = as_numpy(values).astype(np.complex64 if name == "gain" else np.float32, copy=False)
            object.__setattr__(self, name, array)
            if array.ndim != 2 or array.shape != self.gain.shape or not np.isfinite(array).all():
                raise PropabsError(f"{name} must be finite, of shape (users, paths) like every field of Paths.")

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, users: Any) -> "Paths":
        return Paths(**{name: array[users] for name, array in self.to_arrays().items()})

    def path_gain(self) -> FloatArray:
        """The paths' summed power gain (linear), shape (users,)."""
        return (np.abs(self.gain).astype(np.float64) ** 2).sum(axis=1)

    def strongest(self, count: int) -> "Paths":
        """Exactly `count` slots a user, strongest first, unused ones all zero."""
        order = np.argsort(-np.abs(self.gain), axis=1, kind="stable")[:, :count]
        used = np.take_along_axis(self.gain, order, axis=1) != 0
        padding = ((0, 0), (0, count - order.shape[1]))
        return Paths(
            **{
                name: np.pad(np.where(used, np.take_along_axis(array, order, axis=1), 0), padding)
                for name, array in self.to_arrays().items()
            }
        )

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Paths":
        return cls(**{field.name: arrays[field.name] for field in fields(cls)})

    @classmethod
    def concatenate(cls, parts: Sequence["Paths"]) -> "Paths":
        return cls(**{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)})


def per_mast(paths: Paths | Sequence[Paths]) -> list[Paths]:
    """One mast's paths, or those of several masts to the same users, as a list."""
    masts = [paths] if isinstance(paths, Paths) else list(paths)
    if not all(isinstance(each, Paths) for each in masts) or len({len(each) for each in masts}) != 1:
        raise PropabsError("paths must be a Paths, or one for each mast, all with the same users.")
    return masts
