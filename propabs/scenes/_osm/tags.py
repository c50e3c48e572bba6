"""What a map's tags say about a building's height and material."""

import re
from dataclasses import dataclass

from propabs.scenes._osm.elements import Tags

LEVEL_M = 3.0  # the storey that OpenStreetMap's 3D viewers assume
_TALLEST_M = 1000.0  # no building is taller, so a larger number is a slip
_CANOPY_M = 0.3  # the thickness of a roof without walls
_CANOPIES = {"roof", "carport", "canopy"}
_BRIDGES = {"bridge", "skywalk", "skyway", "skybridge", "footbridge"}
_CLEARANCE_M = 5.0  # under a bridge whose underside is not stated: what a lorry needs, and a margin
_ONE_STOREY = _CANOPIES | {
    "ruins",
    "shed",
    "garage",
    "garages",
    "hut",
    "kiosk",
    "cabin",
    "service",
    "toilets",
    "greenhouse",
}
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


@dataclass(frozen=True)
class Height:
    """`base` and `top` are above the ground [m]. `source` is "height", "levels" or "guessed".

    `spans` says that it is a bridge or a canopy, with open air beneath it.
    """

    base: float
    top: float
    source: str
    spans: bool = False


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


def has_height(tags: Tags) -> bool:
    return bool(metres(stated_height(tags)) or _storeys(tags, "building:levels"))


def is_set(tags: Tags, key: str) -> bool:
    return tags.get(key, "").strip().lower() not in ("", "no", "none", "nan", "null", "false", "0")


def numbers(tags: Tags, key: str) -> list[float]:
    """Those of a value such as -1, 0;1 or 2-4."""
    return [float(text) for text in re.findall(r"(?<![\d.])-?\d+(?:\.\d+)?", tags.get(key, ""))]


def lowest(tags: Tags, key: str) -> float:
    return min(numbers(tags, key), default=0.0)


def is_bridge(tags: Tags) -> bool:
    is_aloft = tags.get("man_made") == "bridge" or tags.get("location") in ("bridge", "overhead")
    return _kind(tags) in _BRIDGES or is_set(tags, "bridge") or is_aloft


def is_canopy(tags: Tags) -> bool:
    return _kind(tags) in _CANOPIES or (tags.get("wall") == "no" and lowest(tags, "building:levels") <= 1)


def stated_base(tags: Tags) -> float | None:
    """The height [m] of the underside."""
    if (base := metres(tags.get("min_height") or tags.get("building:min_height", ""))) is not None:
        return base
    return _storeys(tags, "building:min_level") if numbers(tags, "building:min_level") else None


def height_of(tags: Tags, default: float) -> Height:
    base, spans = stated_base(tags), is_bridge(tags) or is_canopy(tags)
    storey = lowest(tags, "min_level") or lowest(tags, "level")
    is_aloft = is_bridge(tags) or (lowest(tags, "layer") > 0 and storey > 0)
    top, source = metres(stated_height(tags)), "height"
    if not top:
        top, source = _storeys(tags, "building:levels"), "levels"
        if top or numbers(tags, "building:levels") == [0]:
            top += metres(tags.get("roof:height", "")) or _storeys(tags, "roof:levels")
    if base is None and is_aloft and not is_canopy(tags):
        base = min(LEVEL_M * storey, _TALLEST_M) if storey > 0 else _CLEARANCE_M
        if source == "levels" and top:  # they are its own storeys, where none are stated beneath it
            top += base
    base = base or 0.0
    if not top:
        is_low = _kind(tags) in _ONE_STOREY or spans or numbers(tags, "building:levels") == [0]
        top, source = max(LEVEL_M if is_low else default, base + LEVEL_M * bool(base)), "guessed"
    elif is_aloft and top <= base:  # then it was measured from the underside
        top += base
    if is_canopy(tags) and not base:
        base = max(top - _CANOPY_M, 0.0)
    return Height(base, top, source, spans)


def material_of(tags: Tags, default: str = "concrete") -> str:
    stated = tags.get("building:material") or tags.get("building:facade:material")
    return _MATERIALS.get(stated.strip().lower(), "concrete") if stated else default


def _kind(tags: Tags) -> str:
    kinds = (tags[key].strip().lower() for key in ("building:part", "building") if is_set(tags, key))
    return next((kind for kind in kinds if kind != "yes"), "yes")


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _storeys(tags: Tags, key: str) -> float:
    """The height [m] of the levels that `key` counts; 0 if it does not."""
    text = tags.get(key, "").strip()
    height = LEVEL_M * _number(text) if re.fullmatch(_NUMBER, text) else 0.0
    return height if height <= _TALLEST_M else 0.0
