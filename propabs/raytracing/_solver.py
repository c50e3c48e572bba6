"""Sionna's path solver for many receivers: our candidates, then its image method and its field calculator.

`sionna.rt.PathSolver` runs the same stages, but it takes receivers as objects and returns tensors. Both make Dr.Jit
compile new kernels on every call, which takes longer than the paths do.
"""

from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna.rt.path_solvers.field_calculator import FieldCalculator
from sionna.rt.path_solvers.image_method import ImageMethod
from sionna.rt.utils import theta_phi_from_unit_vec

from propabs._types import FloatArray
from propabs.radio import Paths
from propabs.raytracing._candidates import SharedRayCandidates
from propabs.raytracing._from_sionna import strongest_paths
from propabs.raytracing._settings import Scene
from propabs.raytracing._vectors import upload


class Solver:
    """The paths from one base station, at `station` [m] in the `sionna.rt.Scene`, to any users."""

    def __init__(self, scene: Any, settings: Scene, station: FloatArray) -> None:
        self._scene, self._settings, self._station = scene, settings, station
        self._candidates = SharedRayCandidates(scene.mi_scene, settings, station)

    def __call__(self, positions: FloatArray) -> Paths:
        """The strongest paths to each of `positions` [m], shape (users, 3)."""
        positions = np.asarray(positions, np.float32)
        candidates = self._candidates.to(positions)
        users, columns = (
            (np.empty(0, int), np.empty((8, 0))) if candidates is None else self._solve(candidates, positions)
        )
        order, counts = np.argsort(users, kind="stable"), np.bincount(users, minlength=len(positions))
        tables = np.zeros((len(columns), len(positions), counts.max(initial=0)))
        tables[:, np.arange(tables.shape[2]) < counts[:, None]] = columns[:, order]
        return strongest_paths(list(tables), float(self._scene.frequency[0]), self._settings.num_paths)

    def _solve(self, paths: Any, positions: FloatArray) -> tuple[Any, FloatArray]:
        """Each valid path's user, and the quantities that `strongest_paths` takes, shape (8, paths)."""
        scene, diffraction = self._scene, self._settings.diffraction
        ends = {
            "src_positions": upload(mi.Point3f, self._station[None]),
            "tgt_positions": upload(mi.Point3f, positions),
        }
        paths = ImageMethod()(scene.mi_scene, paths, diffraction, diffraction_lit_region=True, **ends)
        paths.schedule()
        dr.eval()  # or its rays would be traced again for the field
        paths = FieldCalculator()(
            scene.wavelength,
            paths,
            self._settings.num_rays,
            diffraction,
            src_orientations=upload(mi.Point3f, np.zeros((1, 3))),
            tgt_orientations=upload(mi.Point3f, np.zeros_like(positions)),
            src_antenna_patterns=scene.tx_array.antenna_pattern.patterns,
            tgt_antenna_patterns=scene.rx_array.antenna_pattern.patterns,
            **ends,
        )
        angles = *theta_phi_from_unit_vec(paths.k_tx), *theta_phi_from_unit_vec(paths.k_rx)
        columns = [paths.valid, paths.a[0][0].real, paths.a[0][0].imag, paths.tau, *angles]
        dr.eval(columns)
        valid = paths.valid.numpy()
        return paths.target_indices.numpy()[valid].astype(int), np.array([each.numpy()[valid] for each in columns])
