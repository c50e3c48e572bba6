"""Traces as the first release made them, for the runs that it stored.

That release gave Sionna a user's scene as it was, also where it lay far from the origin or had y up. It also
tested every hit. Where two surfaces coincide, the one that a ray takes depends on the rays that are traced beside it.
"""

import hashlib
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast
from xml.etree import ElementTree

import numpy as np

from propabs._archive import content_hash
from propabs._errors import PropabsError
from propabs.raytracing._cache import get_trace, trace_by_key, trace_path
from propabs.raytracing._settings import RELEASED_TRACER, SIONNA_SCENES, Scene, cache_key
from propabs.raytracing._trace import Trace, load_trace
from propabs.scenes import SceneFile


def get_trace_v1(scene: Scene) -> Trace:
    """What the first release gave for `scene`: from its cache, or traced as it did."""
    if (below := _traced_beneath_terrain(scene)) is not None:
        return below
    has_later_settings = scene.up_axis or scene.indoor or scene.materials
    if has_later_settings or scene.effective_settings() == Scene().effective_settings():
        return get_trace(scene)
    if scene.source in SIONNA_SCENES:
        return trace_by_key(_ReleasedScene(**asdict(scene)), cache_key(scene, tracer=RELEASED_TRACER))
    settings = scene.effective_settings() | {"sionna": version("sionna-rt"), "tracer": RELEASED_TRACER}
    settings["source"] = _geometry_hashes(Path(scene.source).expanduser())
    return trace_by_key(_ReleasedScene(**asdict(scene)), content_hash(settings)[:32])


def _traced_beneath_terrain(scene: Scene) -> Trace | None:
    """The cache's trace from when users stood on the lowest surface, whatever lay over it."""
    try:
        file = scene.read_source() if scene.seeks_terrain else None
    except PropabsError:
        return None  # the first release took files that are refused today
    if file is None or not len(file.terrain):
        return None
    path = trace_path(cache_key(scene, replace(file, terrain=file.terrain[:0])))
    return load_trace(path) if path.exists() else None


class _ReleasedScene(Scene):
    _screens_chains = False

    def read_source(self, built_in: Path | None = None) -> SceneFile:
        if built_in is not None:
            return super().read_source(built_in)
        return cast(SceneFile, _UntouchedFile(Path(self.source).expanduser()))


@dataclass(frozen=True)
class _UntouchedFile:
    """Stands in for a `SceneFile`, and hands the tracer the user's own file in place of a copy."""

    xml: Path
    origin = np.zeros(3)
    terrain = np.empty((0, 3, 3))

    def warnings(self) -> list[str]:
        return []

    def write(self, *_: Any) -> Path:
        return self.xml


def _geometry_hashes(xml: Path) -> list[str]:
    """The hashes of a Mitsuba file and of every file that it names."""
    try:
        hashes = [hashlib.sha256(xml.read_bytes()).hexdigest()]
        for element in ElementTree.parse(xml).getroot().iter():
            if element.tag == "include":
                hashes += _geometry_hashes(xml.parent / element.get("filename", ""))
            elif element.get("name") == "filename":
                hashes.append(hashlib.sha256((xml.parent / element.get("value", "")).read_bytes()).hexdigest())
    except (OSError, ElementTree.ParseError, RecursionError) as error:
        raise PropabsError(f"The run's scene {xml} cannot be read ({error}). Put its original files back.") from None
    return hashes
