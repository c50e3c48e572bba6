"""A user's Mitsuba scene, read and checked before Sionna sees it. It serves `propabs.raytracing` and is not public."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.scenes._footprints import SIONNA_SCENES, Buildings, footprints_around, stored_buildings
    from propabs.scenes._origin import FAR_M
    from propabs.scenes._scene_file import SceneFile, read_built_in_scene, read_scene
else:
    __getattr__, __dir__ = front_door(__name__)

__all__: list[str] = []
