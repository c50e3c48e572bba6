"""What a trace depends on."""

import hashlib
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from xml.etree import ElementTree

from propabs._archive import content_hash
from propabs._checks import check_integer, check_number
from propabs._errors import PropabsError

SIONNA_SCENES = ("munich", "etoile", "florence", "san_francisco", "simple_street_canyon")
_TRACER_VERSION = 2  # raise it with any change to the users or paths that given settings yield


@dataclass(frozen=True)
class Scene:
    """A scene, its base station and how its users are drawn and traced. The defaults are the shipped Munich trace.

    Attributes:
        source: One of Sionna's scenes by name, or the path of a Mitsuba XML file.
        bs_position: [m]
        frequency: Carrier [Hz].
        user_height: Above the ground [m].
        ground_height: z of a flat ground [m]. If None, the ground is the scene's lowest surface at each place.
        min_path_gain_db: Both the radio map and a user's own paths must exceed it.
        cell_size: Of the radio map [m].
        map_rays: Rays for the radio map.
        num_rays: Rays for the paths.
        max_depth: Interactions along a path.
        num_paths: How many of the strongest paths are stored.
        seed: Of the users and the rays.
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


def cache_key(scene: Scene) -> str:
    """A name that changes with anything that changes the paths: settings, geometry, Sionna and our tracer."""
    settings = asdict(scene) | {"sionna": version("sionna-rt"), "tracer": _TRACER_VERSION}
    if scene.source not in SIONNA_SCENES:
        settings["source"] = _geometry_hashes(Path(scene.source).expanduser())
    return content_hash(settings)[:32]


def _geometry_hashes(xml: Path, parents: tuple[Path, ...] = ()) -> list[str]:
    """The hashes of a Mitsuba file and of every file that it names."""
    if not xml.is_file():
        raise PropabsError(
            f"scene.source={xml} is neither a file nor a built-in scene. "
            f"Give the path of a Mitsuba XML file, or one of {', '.join(SIONNA_SCENES)}."
        )
    if xml.resolve() in parents:
        raise PropabsError(f"{xml} includes itself. Remove that include.")
    try:
        root = ElementTree.parse(xml).getroot()
    except ElementTree.ParseError as error:
        raise PropabsError(f"{xml} is not valid XML ({error}). Export the scene again in Mitsuba's format.") from None
    hashes = [hashlib.sha256(xml.read_bytes()).hexdigest()]
    for element in root.iter():
        if element.tag == "include":
            hashes += _geometry_hashes(xml.parent / element.get("filename", ""), (*parents, xml.resolve()))
        elif element.get("name") == "filename":
            mesh = xml.parent / element.get("value", "")
            if not mesh.is_file():
                raise PropabsError(f"{xml} names {mesh}, which is missing. Copy the scene with its meshes.")
            hashes.append(hashlib.sha256(mesh.read_bytes()).hexdigest())
    return hashes
