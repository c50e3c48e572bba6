"""Uniform planar arrays."""

from dataclasses import dataclass

import numpy as np

from propabs._checks import check_integer, check_number, read_shape
from propabs._errors import PropabsError
from propabs._types import ComplexArray, FloatArray


@dataclass(frozen=True)
class PlanarArray:
    """Isotropic elements on a grid in the local x-y plane; element `ix * shape[1] + iy` is at (ix, iy).

    Attributes:
        shape: Elements along local x and y.
        spacing: Their distance along local x and y [wavelengths].
        orientation_deg: Turns about z, then the new y, then the new x, as in Sionna.
    """

    shape: tuple[int, int] = (8, 8)
    spacing: tuple[float, float] = (0.5, 0.5)
    orientation_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", read_shape(self.shape))
        if np.shape(self.shape) != (2,):
            raise PropabsError(f"shape must be two whole numbers, such as (16, 16) or '16x16', not {self.shape!r}.")
        for count, distance in zip(self.shape, self.spacing, strict=True):
            check_integer("shape", count, at_most=4096)
            check_number("spacing", distance, above=0)
        for angle in self.orientation_deg:
            check_number("orientation_deg", angle)

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.shape[0] * self.shape[1]

    def element_positions(self) -> FloatArray:
        """World offsets from the array's centre [wavelengths], shape (elements, 3)."""
        grid = np.indices(self.shape).reshape(2, -1).T
        local = (grid - grid.mean(axis=0)) * self.spacing
        return local @ _rotation(*np.radians(self.orientation_deg))[:, :2].T

    def front(self) -> FloatArray:
        """The unit normal of the array's plane: local +z, or its opposite if that points to the sky."""
        normal = _rotation(*np.radians(self.orientation_deg))[:, 2]
        return -normal if normal[2] > 0.5 else normal

    def steering(self, theta: FloatArray, phi: FloatArray) -> ComplexArray:
        """Unit-norm response, phase zero at the centre, shape (..., elements).

        Args:
            theta: Angle from +z [rad] of the direction that points away from the array.
            phi: Its angle from +x [rad].
        """
        theta, phi = np.broadcast_arrays(np.asarray(theta, np.float64), np.asarray(phi, np.float64))
        direction = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)
        return np.exp(2j * np.pi * (direction @ self.element_positions().T)) / np.sqrt(self.size)


def _rotation(yaw: float, pitch: float, roll: float) -> FloatArray:
    about_z = np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
    about_y = np.array([[np.cos(pitch), 0, np.sin(pitch)], [0, 1, 0], [-np.sin(pitch), 0, np.cos(pitch)]])
    about_x = np.array([[1, 0, 0], [0, np.cos(roll), -np.sin(roll)], [0, np.sin(roll), np.cos(roll)]])
    return about_z @ about_y @ about_x
