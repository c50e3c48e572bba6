"""Scenes far from the origin, such as those in UTM coordinates. Sionna computes in single precision."""

import numpy as np

from propabs._types import FloatArray
from propabs.scenes._shapes import Shape

# A scene 3 km from the origin has its paths' gains to 0.01 dB. At 5 km Sionna repeats some paths and loses others.
FAR_M = 3000.0
_NOTICEABLE_STEP_M = 0.01  # about a wavelength at millimetre waves
_DRAWN_STEP = 0.25  # coordinates that people type are multiples of this, and exact in single precision by nature


def local_origin(vertices: FloatArray, bs_position: FloatArray) -> FloatArray:
    """The point of the scene that is moved to (0, 0, 0) for tracing; zero if the scene can stay where it is.

    It is the middle of the scene's floor or, in a very large scene, the point nearest to that around the base station.
    """
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    site = np.clip(bs_position, low, high)
    if np.abs(site).max() <= FAR_M:
        return np.zeros(3)
    middle = np.append((low + high)[:2] / 2, low[2])
    return without_residue(np.clip(middle, site - FAR_M / 2, site + FAR_M / 2))


def without_residue(coordinates: FloatArray) -> FloatArray:
    """Rounded to a micrometre, so that what subtracting large numbers leaves of a zero is zero."""
    return np.round(coordinates, 6) + 0.0


def has_far_vertices(shape: Shape, origin: FloatArray) -> bool:
    """Whether the mesh file holds a large offset that its transform, or the move to `origin`, takes away again."""
    own = np.abs(shape.own_vertices() @ shape.to_world[:3, :3].T).max()
    return shape.mesh is not None and bool(own > max(FAR_M, 2 * np.abs(shape.world_vertices() - origin).max()))


def rounding_step(shape: Shape) -> float:
    """The step [m] to which single precision has rounded the mesh file, if that is enough to matter; else 0."""
    if shape.mesh is None:
        return 0.0
    vertices = shape.mesh.vertices
    scale = np.linalg.norm(shape.to_world[:3, :3], axis=0)
    step = float((np.spacing(np.abs(vertices).max(axis=0).astype(np.float32)) * scale).max())
    if step < _NOTICEABLE_STEP_M:
        return 0.0
    # A text file shows what its program held in single precision only by its values, printed to some six decimals.
    far = vertices[:, np.abs(vertices).max(axis=0) * scale > FAR_M]
    fits_single = np.abs(far - far.astype(np.float32)).max() < 1e-5
    return step if fits_single and (shape.mesh.single_precision or (far % _DRAWN_STEP).any()) else 0.0
