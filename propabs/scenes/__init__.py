"""A user's Mitsuba scene, read and checked before Sionna sees it. It serves `propabs.raytracing` and is not public."""

from propabs.scenes._origin import FAR_M
from propabs.scenes._scene_file import SceneFile, read_built_in_scene, read_scene

__all__ = ["FAR_M", "SceneFile", "read_built_in_scene", "read_scene"]
