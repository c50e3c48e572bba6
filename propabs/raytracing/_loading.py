"""A scene file as a Sionna scene with one base station."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mitsuba as mi
import numpy as np
from sionna import rt
from sionna.rt.radio_materials.itu import ITU_MATERIALS_PROPERTIES

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.raytracing._settings import SIONNA_SCENES, Scene
from propabs.scenes import SceneFile


def read_file(settings: Scene) -> SceneFile:
    return settings.read_source(Path(getattr(rt.scene, settings.source)) if settings.source in SIONNA_SCENES else None)


def load_scene(settings: Scene, file: SceneFile) -> Any:
    """The `sionna.rt.Scene`, with `file.origin` at (0, 0, 0)."""
    with tempfile.TemporaryDirectory(prefix="propabs-scene-") as folder:
        xml = file.write(Path(folder), settings.materials or {}, settings.frequency, ITU_MATERIALS_PROPERTIES)
        try:
            with _first_frequency(settings.frequency):
                scene = rt.load_scene(str(xml))
        except Exception as error:  # Mitsuba's and Sionna's loaders have no common type
            raise PropabsError(
                f"Sionna cannot load {settings.source} at {settings.frequency / 1e9:g} GHz: {_cause(error)}\n"
                "Every shape must be a mesh of triangles with a radio material (docs/scenes.md)."
            ) from None
    if not scene.objects:
        raise PropabsError(f"{settings.source} has no shapes. Export the scene again with its meshes.")
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("propabs-base-station", position=(settings.bs_position - file.origin).tolist()))
    return scene


def triangle_mesh(name: str, vertices: FloatArray, faces: IntArray) -> Any:
    mesh = mi.Mesh(name, len(vertices), len(faces))
    parameters = mi.traverse(mesh)
    parameters["vertex_positions"] = mi.Float(vertices.ravel())
    parameters["faces"] = mi.UInt(faces.ravel().astype(np.uint32))
    parameters.update()
    return mesh


@contextmanager
def _first_frequency(frequency: float) -> Iterator[None]:
    """Sionna loads a scene at 3.5 GHz, and so refuses materials that are defined only above, such as floorboard."""
    default, rt.scene.DEFAULT_FREQUENCY = rt.scene.DEFAULT_FREQUENCY, frequency
    try:
        yield
    finally:
        rt.scene.DEFAULT_FREQUENCY = default


def _cause(error: Exception) -> str:
    """Mitsuba quotes the whole traceback of a plugin that is written in Python. Its last line is the cause."""
    text = str(error).strip()
    return text.splitlines()[-1] if "Traceback" in text else text
