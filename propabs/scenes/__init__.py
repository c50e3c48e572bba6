"""A scene's files: made from a map, or a user's own, read and checked before Sionna sees them. It is not public."""

from typing import TYPE_CHECKING

from propabs._front_door import front_door

if TYPE_CHECKING:
    from propabs.scenes._footprints import (
        SIONNA_SCENES,
        Buildings,
        built_in_shapes,
        footprints_around,
        stored_buildings,
    )
    from propabs.scenes._georeference import Georeference, MapStreets, read_georeference, scene_xml
    from propabs.scenes._origin import FAR_M
    from propabs.scenes._osm.conversion import convert_map, listed
    from propabs.scenes._relief import Relief, relief_of
    from propabs.scenes._scene_file import SceneFile, read_built_in_scene, read_scene
else:
    __getattr__, __dir__ = front_door(__name__)

__all__: list[str] = []
