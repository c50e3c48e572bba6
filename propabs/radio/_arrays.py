"""Uniform planar arrays."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from propabs._checks import check_integer, check_number, read_shape
from propabs._errors import PropabsError
from propabs._pose import pattern_gains, rotations
from propabs._types import ComplexArray, FloatArray
from propabs.radio._element_files import examine_element
from propabs.radio._elements import ELEMENTS, check_element, tr38901_gain

_MOST_PANELS = 64


@dataclass(frozen=True)
class PlanarArray:
    """Elements on a grid in the local x-y plane, facing local +z; element `ix * shape[1] + iy` is at (ix, iy).

    Attributes:
        shape: Elements along local x and y.
        spacing: Their distance along local x and y [wavelengths].
        orientation_deg: Turns about z, then the new y, then the new x, as in Sionna.
        element: `isotropic`, `tr38901`, or a file of measured gains.
        panels_deg: A yaw, pitch and roll for each copy of the array, by which it is turned after `orientation_deg`:
            a mast's sectors, or a handset's panels. Each has the whole codebook, and one is in use at a time.
        element_frame: Where the file of `element` has its front: `front_x` (ours), `front_y` or `front_z` (at theta 0).
            Append `_phi_from_0` if phi starts at 0, and `_transposed` if the rows are phi. With None, a file that
            seems to be in another frame than ours is refused.
    """

    shape: tuple[int, int] = (8, 8)
    spacing: tuple[float, float] = (0.5, 0.5)
    orientation_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    element: str = "isotropic"
    panels_deg: tuple[tuple[float, float, float], ...] | None = None
    element_frame: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", read_shape(self.shape))
        if np.shape(self.shape) != (2,):
            raise PropabsError(f"shape must be two whole numbers, such as (16, 16) or '16x16', not {self.shape!r}.")
        for count, distance in zip(self.shape, self.spacing, strict=True):
            check_integer("shape", count, at_most=4096)
            check_number("spacing", distance, above=0)
        for angle in self.orientation_deg:
            check_number("orientation_deg", angle)
        if isinstance(self.element, os.PathLike):
            object.__setattr__(self, "element", os.fspath(self.element))
        check_element(self.element, self.element_frame)
        if self.panels_deg is not None:
            object.__setattr__(self, "panels_deg", _read_panels(self.panels_deg))

    @property
    def size(self) -> int:
        """The number of elements in one panel."""
        return self.shape[0] * self.shape[1]

    @property
    def num_panels(self) -> int:
        """The number of panels, or of sectors."""
        return len(self.panels_deg) if self.panels_deg else 1

    def panels(self) -> list["PlanarArray"]:
        """Each panel as an array of its own."""
        return [self.mounted(panels_deg=(turn,)) for turn in self.panels_deg] if self.panels_deg else [self]

    def turned(self, yaw_deg: float) -> "PlanarArray":
        """With all its panels turned anticlockwise about the vertical."""
        if self.panels_deg:
            return self.mounted(panels_deg=tuple((yaw + yaw_deg, pitch, roll) for yaw, pitch, roll in self.panels_deg))
        yaw, pitch, roll = self.orientation_deg
        return self.mounted(orientation_deg=(yaw + yaw_deg, pitch, roll))

    def mounted(self, **angles: Any) -> "PlanarArray":
        """With another `orientation_deg` or `panels_deg`. The element's file is not read and reported again."""
        array = replace(self, **angles)
        vars(array)["measured_gains"] = self.measured_gains
        return array

    @cached_property
    def measured_gains(self) -> FloatArray | None:
        """The gains of the file that `element` names, in our frame. How it was read goes to standard error."""
        return None if self.element in ELEMENTS else examine_element(self.element, self.element_frame).accepted()

    def element_positions(self) -> FloatArray:
        """World offsets from the (first) panel's centre [wavelengths], shape (elements, 3)."""
        grid = np.indices(self.shape).reshape(2, -1).T
        local = (grid - grid.mean(axis=0)) * self.spacing
        return local @ self._frames()[0, :, :2].T

    def front(self) -> FloatArray:
        """The (first) panel's unit normal: local +z. Isotropic elements that face the sky give its opposite."""
        normal = self._frames()[0, :, 2]
        return -normal if normal[2] > 0.5 and self.element == "isotropic" else normal

    def steering(self, theta: FloatArray, phi: FloatArray) -> ComplexArray:
        """The (first) panel's unit-norm response without the element's gain, shape (..., elements).

        The phase is zero at the panel's centre.

        Args:
            theta: Angle from +z [rad] of the direction that points away from the array.
            phi: Its angle from +x [rad].
        """
        return np.exp(2j * np.pi * (unit_vectors(theta, phi) @ self.element_positions().T)) / np.sqrt(self.size)

    def response(self, directions: FloatArray) -> ComplexArray:
        """What each element reads of a unit wave from unit vectors: from shape (..., 3) to (..., panels, elements)."""
        local = np.tensordot(directions, self._frames(), axes=(-1, 1))
        along_x, along_y = (
            np.exp(2j * np.pi * distance * local[..., axis, None] * (np.arange(count) - (count - 1) / 2))
            for axis, (count, distance) in enumerate(zip(self.shape, self.spacing, strict=True))
        )
        along_x *= np.sqrt(self._element_gain(local))[..., None]
        return (along_x[..., :, None] * along_y[..., None, :]).reshape(*local.shape[:-1], self.size)

    def _frames(self) -> FloatArray:
        """Each panel's local axes as columns, shape (panels, 3, 3)."""
        return rotations(np.array(self.panels_deg or [(0, 0, 0)])) @ rotations(np.array(self.orientation_deg))

    def _element_gain(self, local: FloatArray) -> FloatArray:
        if self.element == "isotropic":
            return np.ones(local.shape[:-1])
        seen = local[..., ::-1] * (1, 1, -1)  # the element's frame is the world's when the array stands at (0, 90, 0)
        if self.measured_gains is None:
            return tr38901_gain(seen)
        return pattern_gains(self.measured_gains[None], seen)[..., 0]


def unit_vectors(theta: FloatArray, phi: FloatArray) -> FloatArray:
    """For angles from +z and from +x [rad], shape (..., 3)."""
    theta, phi = np.broadcast_arrays(np.asarray(theta, np.float64), np.asarray(phi, np.float64))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def _read_panels(panels_deg: object) -> tuple[tuple[float, ...], ...]:
    try:
        turns = np.array(panels_deg, float) + 0.0
    except (TypeError, ValueError):
        turns = np.empty(0)
    if turns.shape[1:] != (3,) or not 1 <= len(turns) <= _MOST_PANELS or not np.isfinite(turns).all():
        raise PropabsError(
            f"panels_deg must hold a yaw, pitch and roll for each of 1 to {_MOST_PANELS} panels, such as "
            f"[[0,0,0],[180,0,0]], not {panels_deg!r}."
        )
    return tuple(map(tuple, turns.tolist()))
