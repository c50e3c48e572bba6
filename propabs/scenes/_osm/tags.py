"""What a map's tags say about a building's height and material, and about who may use a street."""

import re
from dataclasses import dataclass

from propabs.scenes._osm.reading import Tags

LEVEL_M = 3.0  # the storey that OpenStreetMap's 3D viewers assume
_TALLEST_M = 1000.0  # no building is taller, so a larger number is a slip
_CANOPY_M = 0.3  # the thickness of a roof without walls
_CANOPIES = {"roof", "carport", "canopy"}
_ONE_STOREY = _CANOPIES | {"shed", "garage", "garages", "hut", "kiosk", "cabin", "service", "toilets", "greenhouse"}
_NUMBER = r"(\d+(?:\.\d*|,\d{1,2})?|\.\d+)"  # 1,234 could be either of two numbers
_METRES = re.compile(rf"{_NUMBER} ?(?:m\.?|met(?:er|re)s?|\u043c)?")
_FEET = re.compile(
    rf"{_NUMBER} ?(?:['\u2032\u2019]|ft\.?|feet|foot)(?: ?{_NUMBER} ?(?:[\"\u2033\u201d]|''|in|inches)?)?"
)
# Only ITU materials that are defined from 1 to 100 GHz. Brick ends at 40 GHz, so it is concrete here.
_MATERIALS = {
    **dict.fromkeys(("glass", "mirror"), "glass"),
    **dict.fromkeys(("wood", "timber"), "wood"),
    **dict.fromkeys(("metal", "metal_plates", "steel", "aluminium", "copper", "tin"), "metal"),
}
_FAST_ROADS = {"motorway", "trunk"}
_ROADS = {"primary", "secondary", "tertiary", "unclassified", "residential", "living_street", "service", "road"}
_PATHS = {"footway", "pedestrian", "path", "cycleway", "steps", "track"}


@dataclass(frozen=True)
class Height:
    """`base` and `top` are above the ground [m]. `source` is "height", "levels" or "guessed"."""

    base: float
    top: float
    source: str


def metres(text: str) -> float | None:
    """A length such as 12, 12.5 m, 12,5, 40 ft or 7'4"; None for anything else, as for a range."""
    text = " ".join(text.lower().split())
    if found := _METRES.fullmatch(text):
        length = _number(found[1])
    elif found := _FEET.fullmatch(text):
        length = 0.3048 * _number(found[1]) + 0.0254 * _number(found[2] or "0")
    else:
        return None
    return length if length <= _TALLEST_M else None


def stated_height(tags: Tags) -> str:
    return tags.get("height") or tags.get("building:height") or tags.get("est_height") or ""


def height_of(tags: Tags, default: float) -> Height:
    base = metres(tags.get("min_height", ""))
    base = _storeys(tags, "building:min_level") if base is None else base
    if top := metres(stated_height(tags)):
        source = "height"
    elif top := _storeys(tags, "building:levels"):
        top, source = top + (metres(tags.get("roof:height", "")) or _storeys(tags, "roof:levels")), "levels"
    else:
        top, source = max(LEVEL_M if _kind(tags) in _ONE_STOREY else default, base + LEVEL_M * bool(base)), "guessed"
    if _kind(tags) in _CANOPIES and not base:
        base = max(top - _CANOPY_M, 0.0)
    return Height(base, top, source)


def is_underground(tags: Tags) -> bool:
    """A negative layer alone may only say that something passes above, so a stated height overrules it."""
    has_height = metres(stated_height(tags)) or _storeys(tags, "building:levels")
    is_below = tags.get("layer", "").startswith("-") or (
        tags.get("building:levels") == "0" and "building:levels:underground" in tags
    )
    return tags.get("location") == "underground" or (is_below and not has_height)


def material_of(tags: Tags, default: str = "concrete") -> str:
    stated = tags.get("building:material") or tags.get("building:facade:material")
    return _MATERIALS.get(stated.strip().lower(), "concrete") if stated else default


def street_users(tags: Tags) -> tuple[bool, bool]:
    """Whether vehicles, and whether walkers, use this way under the open sky."""
    is_hidden = any(tags.get(key, "no") != "no" for key in ("tunnel", "indoor", "area"))
    if is_hidden or tags.get("location") == "underground" or tags.get("level", "").startswith("-"):
        return False, False
    kind = tags["highway"].removesuffix("_link")
    drives = kind in _ROADS | _FAST_ROADS and tags.get("motor_vehicle") != "no"
    return drives, kind in _ROADS | _PATHS and tags.get("foot") != "no"


def _kind(tags: Tags) -> str:
    return tags.get("building") or tags.get("building:part", "")


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _storeys(tags: Tags, key: str) -> float:
    """The height [m] of the levels that `key` counts; 0 if it does not."""
    text = tags.get(key, "").strip()
    height = LEVEL_M * _number(text) if re.fullmatch(_NUMBER, text) else 0.0
    return height if height <= _TALLEST_M else 0.0
