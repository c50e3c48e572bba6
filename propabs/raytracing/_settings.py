"""What a trace depends on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from propabs._archive import content_hash
from propabs._checks import check_choice, check_integer, check_number
from propabs._errors import PropabsError
from propabs._spelling import did_you_mean
from propabs._types import as_real
from propabs.scenes import (
    FAR_M,
    SIONNA_SCENES,
    Georeference,
    SceneFile,
    read_built_in_scene,
    read_georeference,
    read_scene,
    scene_xml,
)

_TRACER_VERSION = 3  # raise it with any change to the users or paths that given settings yield
# Its paths are as good as today's, and differ only in which of two coinciding surfaces a bounce takes.
RELEASED_TRACER = 2
# Settings that stay out of a cache key while they have one of these values, so that traces without them are found.
_WITHOUT_EFFECT = {
    "up_axis": (None, "z"),
    "indoor": (False,),
    "materials": (None,),
    "other_masts": (None,),
    "mast_unit": ("metres",),
    "users_from": ("first_mast",),
}
_FARTHEST_MAST_M = 2 * FAR_M  # from the origin of a map's scene, whose corners are nearer


@dataclass(frozen=True)
class Scene:
    """A scene, its base station and how its users are drawn and traced. The defaults are the shipped Munich trace.

    Attributes:
        source: One of Sionna's scenes by name, the path of a Mitsuba XML file, or a folder from `propabs scene`.
        bs_position: The base station's (x, y, z) [m].
        frequency: Carrier [Hz].
        num_users: How many users to draw.
        user_height: Above the ground [m].
        ground_height: z of a flat ground [m]. If None, it is the terrain, or else the scene's lowest surface.
        min_path_gain_db: Both the radio map and a user's own paths must exceed it.
        cell_size: The side of a cell of the radio map [m].
        map_rays: Rays for the radio map.
        num_rays: Rays for the paths.
        max_depth: The most interactions, such as reflections, along a path.
        diffraction, refraction: Whether paths bend around edges, and whether they pass through walls.
        num_paths: How many of the strongest paths are stored.
        seed: Fixes the users' positions and the rays.
        up_axis: Of the file, "y" or "z". If None it is z, and a scene that seems to have y up is refused. A scene
            with y up is turned, (x, y, z) to (x, -z, y), and all positions are in the turned coordinates.
        indoor: The base station is meant to be inside a building. For a scene of one building, it is assumed.
        materials: ITU materials that take the place of the scene's, as in {"very_dry_ground": "concrete"}.
        other_masts: The (x, y, z) [m] of further base stations. All masts serve the same users.
        mast_unit: With "degrees", each mast is given as (latitude, longitude, z [m]), in a scene from a map. They are
            turned into metres at once, so the attributes always hold metres.
        users_from: Whose coverage the users are drawn from, or move through: "first_mast" or "any_mast".
    """

    source: str = "munich"
    bs_position: tuple[float, float, float] = (8.5, 21.0, 30.0)
    frequency: float = 26e9
    num_users: int = 2000
    user_height: float = 1.5
    ground_height: float | None = None
    min_path_gain_db: float = -140.0
    cell_size: float = 5.0
    map_rays: int = 1_000_000
    num_rays: int = 1_000_000
    max_depth: int = 5
    diffraction: bool = True
    refraction: bool = False
    num_paths: int = 25
    seed: int = 0
    up_axis: str | None = None
    indoor: bool = False
    materials: dict[str, str] | None = field(default=None, hash=False)
    other_masts: tuple[tuple[float, float, float], ...] | None = None
    mast_unit: str = "metres"
    users_from: str = "first_mast"
    _screens_chains: ClassVar[bool] = True  # the first release's tracer did not

    def __post_init__(self) -> None:
        if len(self.bs_position) != 3:
            raise PropabsError(f"bs_position must be (x, y, z) in metres, not {self.bs_position!r}.")
        for coordinate in self.bs_position:
            check_number("bs_position", coordinate)
        object.__setattr__(self, "bs_position", tuple(map(float, self.bs_position)))
        object.__setattr__(self, "source", str(self.source))
        check_number("frequency (in Hz)", self.frequency, at_least=1e6)
        check_number("user_height", self.user_height, above=0)
        check_number("cell_size", self.cell_size, above=0)
        check_number("min_path_gain_db", self.min_path_gain_db, above=-300, below=0)
        if self.ground_height is not None:
            check_number("ground_height", self.ground_height)
        check_integer("num_users", self.num_users, at_most=10_000_000)
        check_integer("map_rays", self.map_rays, at_most=10**9)
        check_integer("num_rays", self.num_rays, at_most=10**8)
        check_integer("max_depth", self.max_depth, 0, 20)
        check_integer("num_paths", self.num_paths, at_most=1000)
        check_integer("seed", self.seed, 0)
        if self.up_axis is not None:
            check_choice("up_axis", self.up_axis, ("z",) if self.source in SIONNA_SCENES else ("y", "z"))
        materials = self.materials or {}
        if not isinstance(materials, Mapping) or not all(isinstance(n, str) for n in (*materials, *materials.values())):
            raise PropabsError(f"materials must map names to names, as in {{wet_ground:concrete}}, not {materials!r}.")
        object.__setattr__(self, "materials", dict(materials) or None)
        object.__setattr__(self, "other_masts", self._checked_masts())
        check_choice("users_from", self.users_from, ("first_mast", "any_mast"))
        check_choice("mast_unit", self.mast_unit, ("metres", "degrees"))
        if self.mast_unit == "degrees":
            first, *others = self._masts_in_metres()
            for name, value in {
                "bs_position": first,
                "other_masts": tuple(others) or None,
                "mast_unit": "metres",
            }.items():
                object.__setattr__(self, name, value)

    def _masts_in_metres(self) -> list[tuple[float, ...]]:
        if (reference := self.georeference()) is None:
            if self.source not in SIONNA_SCENES:
                self.read_source()  # it may be missing or damaged
            raise PropabsError(
                f"{self.source} states no origin, so its masts cannot be in degrees. Make it with propabs scene, or "
                "give metres, with scene.mast_unit=metres."
            )
        masts, origin = np.array([self.bs_position, *(self.other_masts or ())]), reference.projection
        for mast in masts:
            is_place = abs(mast[0]) <= 90 and abs(mast[1]) <= 360
            if not is_place or np.hypot(*origin.to_metres(*mast[:2])[0]) > _FARTHEST_MAST_M:
                raise PropabsError(
                    f"The mast at {mast.tolist()} is far from the scene, whose origin is {origin.lat},{origin.lon}. "
                    "Give [latitude,longitude,height], or set scene.mast_unit=metres."
                )
        # To the millimetre, because a projection's last bits differ between machines and would change the cache key.
        masts[:, :2] = origin.to_metres(masts[:, 0], masts[:, 1]).round(3) + 0.0
        return list(map(tuple, masts.tolist()))

    def georeference(self) -> Georeference | None:
        """The origin, credit and streets of a scene from a map."""
        return None if self.source in SIONNA_SCENES else read_georeference(scene_xml(self.source))

    def _checked_masts(self) -> tuple[tuple[float, ...], ...] | None:
        if self.other_masts is None:
            return None
        masts = as_real(self.other_masts, "other_masts").astype(float)
        if masts.shape != (0,) and (masts.shape[1:] != (3,) or not np.isfinite(masts).all()):
            raise PropabsError(f"other_masts must be a list of positions, [[x,y,z],...], not {self.other_masts!r}.")
        rows = tuple(map(tuple, masts.tolist()))
        if len({self.bs_position, *rows}) <= len(rows):
            raise PropabsError("other_masts must differ from bs_position and from each other. Drop the repeated one.")
        return rows or None

    def each_mast(self) -> list["Scene"]:
        """The scene with each of its masts alone."""
        masts = (self.bs_position, *(self.other_masts or ()))
        return [replace(self, bs_position=mast, other_masts=None, users_from="first_mast") for mast in masts]

    @property
    def draws_from_all_masts(self) -> bool:
        """Whether masts beside the first have a say in where the users are."""
        return self.users_from == "any_mast" and self.other_masts is not None

    @property
    def seeks_terrain(self) -> bool:
        """Whether the ground may be another surface than the lowest. In Sionna's own scenes it is not."""
        return self.source not in SIONNA_SCENES and self.ground_height is None and not self.indoor

    def effective_settings(self) -> dict[str, Any]:
        """The settings that a trace records and is found by."""
        settings = asdict(self) | ({} if self.other_masts else {"users_from": "first_mast"})
        return {name: value for name, value in settings.items() if value not in _WITHOUT_EFFECT.get(name, ())}

    def read_source(self, built_in: Path | None = None) -> SceneFile:
        """The scene's files. `built_in` is where Sionna keeps it, if it is one of Sionna's."""
        if built_in is not None:
            return read_built_in_scene(built_in)
        xml = scene_xml(self.source)
        if not xml.is_file():
            raise PropabsError(
                f"scene.source={Path(self.source).expanduser()} is neither a file nor a built-in scene."
                f"{did_you_mean(self.source, SIONNA_SCENES)} "
                "Give the path of a Mitsuba XML file, a folder from propabs scene, "
                f"or one of {', '.join(SIONNA_SCENES)}."
            )
        file = read_scene(xml, self.bs_position, self.up_axis)
        return file.with_terrain(self.bs_position) if self.seeks_terrain else file


def own_file(scene: Scene) -> SceneFile | None:
    """The user's scene file, read and checked; None for a built-in scene."""
    return None if scene.source in SIONNA_SCENES else scene.read_source()


def cache_key(scene: Scene, file: SceneFile | None = None, tracer: int = _TRACER_VERSION) -> str:
    """A name that changes with anything that changes the paths: settings, geometry, Sionna and our tracer.

    `file` saves reading the scene's own file again.
    """
    settings = scene.effective_settings() | {"sionna": version("sionna-rt"), "tracer": tracer}
    if file := file or own_file(scene):
        settings["source"] = file.fingerprint()
    return content_hash(settings)[:32]
