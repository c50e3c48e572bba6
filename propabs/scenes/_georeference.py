"""What a scene from a map keeps of it: its origin on the Earth, its credit and its streets.

They are `default` elements of the XML file, which Mitsuba takes for parameters that nothing uses.
"""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from propabs._archive import read_archive, write_archive
from propabs._errors import PropabsError
from propabs._geo import Projection
from propabs._types import BoolArray, FloatArray

SCENE_NAME = "scene.xml"
OSM_CREDIT = "© OpenStreetMap contributors, ODbL"


@dataclass(frozen=True, eq=False)
class MapStreets:
    """The centre lines of a map's streets, as straight pieces.

    Attributes:
        pieces: [m], shape (pieces, end, xy). Pieces that meet have an equal end.
        for_vehicles, for_walkers: Who may use each piece.
    """

    pieces: FloatArray
    for_vehicles: BoolArray
    for_walkers: BoolArray

    def save(self, path: Path) -> None:
        write_archive(path, "streets", 1, {}, vars(self))


@dataclass(frozen=True)
class Georeference:
    """`projection` turns degrees into the scene's metres. `streets` is a file of `MapStreets`, if the map had any."""

    projection: Projection
    credit: str
    streets: Path | None = None

    def parameters(self) -> dict[str, str]:
        values = {"propabs_origin": f"{self.projection.lat!r},{self.projection.lon!r}", "propabs_credit": self.credit}
        return values | ({"propabs_streets": self.streets.name} if self.streets else {})

    def read_streets(self) -> MapStreets | None:
        if self.streets is None:
            return None
        if not self.streets.is_file():
            raise PropabsError(f"{self.streets} is missing. Copy the scene's folder whole, or run propabs scene again.")
        return MapStreets(**read_archive(self.streets, "streets", 1)[1])


def scene_xml(source: str | Path) -> Path:
    """The XML file that `source` stands for: itself, or the one in a folder that `propabs scene` wrote."""
    path = Path(source).expanduser()
    return path / SCENE_NAME if path.is_dir() else path


def read_georeference(xml: Path) -> Georeference | None:
    """None for a scene that states no origin. What else is wrong with the file is left to `read_scene`."""
    try:
        values = {each.get("name"): each.get("value", "") for each in ElementTree.parse(xml).findall("default")}
    except (OSError, ElementTree.ParseError, LookupError, ValueError):
        return None
    if "propabs_origin" not in values:
        return None
    try:
        lat, lon = map(float, values["propabs_origin"].split(","))
        projection = Projection(lat, lon)
    except ValueError:
        raise PropabsError(
            f"{xml} has the propabs_origin {values['propabs_origin']!r}. Write it in degrees, as 60.17,24.94."
        ) from None
    streets = xml.parent / values["propabs_streets"] if values.get("propabs_streets") else None
    return Georeference(projection, values.get("propabs_credit", ""), streets)
