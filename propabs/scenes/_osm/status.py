"""What a map's tags say that an object is, and why it may be left out."""

from propabs.scenes._osm.elements import Tags
from propabs.scenes._osm.tags import has_height, is_set, lowest, numbers

DELETED, PLANNED, UNFINISHED, GONE = "deleted", "only planned", "under construction", "demolished"
UNDERGROUND, BROKEN = "underground", "broken"

_PHASES = {
    **dict.fromkeys(("proposed", "planned"), PLANNED),
    "construction": UNFINISHED,
    **dict.fromkeys(("demolished", "razed", "destroyed", "removed", "dismantled", "collapsed", "was"), GONE),
}
_KINDS = ("building", "building:part")
_EMPTY = ("disused", "abandoned")  # as prefixes: out of use, and still standing
BUILDING_KEYS = (*_KINDS, *(f"{prefix}:{kind}" for prefix in (*_PHASES, *_EMPTY, "ruins") for kind in _KINDS))
_STRUCTURES = {
    "man_made": {"bridge", "tower", "water_tower", "chimney", "silo", "storage_tank", "gasometer", "canopy"},
    "barrier": {"wall", "city_wall"},
}
STRUCTURE_KEYS = tuple(_STRUCTURES)
_CAR_PARKS = {"parking", "garage", "garages"}
_STOREY_KEYS = ("level", "building:levels")

_FAST_ROADS = {"motorway", "trunk"}
_ROADS = {"primary", "secondary", "tertiary", "unclassified", "residential", "living_street", "service", "road"}
_PATHS = {"footway", "pedestrian", "path", "cycleway", "steps", "track"}


def is_building(tags: Tags) -> bool:
    """A building or a part of one, whether or not it stands."""
    return any(is_set(tags, key) for key in tags.keys() & BUILDING_KEYS)


def is_part(tags: Tags) -> bool:
    if any(is_set(tags, kind) for kind in _KINDS):
        return is_set(tags, "building:part")
    return any(key.endswith(":building:part") for key in tags)


def is_structure(tags: Tags) -> bool:
    """Something large that is not mapped as a building."""
    return any(tags.get(key) in values for key, values in _STRUCTURES.items())


def why_not_standing(tags: Tags) -> str | None:
    return _phase(tags) or (UNDERGROUND if _is_underground(tags) else None)


def _phase(tags: Tags) -> str | None:
    """Mappers write building=proposed, proposed:building=yes, and building=yes with proposed=yes."""
    kinds = [tags[kind].strip().lower() for kind in _KINDS if is_set(tags, kind)]
    stands = bool(kinds) or any(f"{prefix}:{kind}" in tags for prefix in _EMPTY for kind in _KINDS)
    for word, phase in _PHASES.items():
        prefixed = [tags[key] for kind in _KINDS if is_set(tags, key := f"{word}:{kind}")]
        # Beside a plain building tag, a prefixed one of another kind tells of an earlier or a later building.
        is_prefixed = prefixed and (not stands or (phase == GONE and word != "was" and prefixed[0] in kinds))
        is_flagged = "yes" in (tags.get(word), tags.get(f"building:{word}"))
        is_stated = word in (tags.get("status"), tags.get("state"), tags.get("building:condition"))
        if word in kinds or is_prefixed or is_flagged or is_stated:
            return phase
    return None if stands else GONE


def _is_underground(tags: Tags) -> bool:
    """A negative layer alone may only say that something passes above, so a stated height overrules it."""
    kind, is_below = tags.get("building", ""), lowest(tags, "layer") < 0
    if tags.get("location") in ("underground", "underwater") or tags.get("underground") == "yes":
        return True
    if kind in ("underground", "basement") or any(max(numbers(tags, key), default=0) < 0 for key in _STOREY_KEYS):
        return True
    if tags.get("parking") == "underground":  # on a block of flats, it tells of the cellar
        is_car_park = kind in _CAR_PARKS or (kind == "yes" and tags.get("amenity") == "parking")
        if is_below or is_car_park or (kind == "yes" and not has_height(tags)):
            return True
    if is_below and (tags.get("tunnel") == "yes" or tags.get("station") == "subway"):
        return True
    has_only_cellars = is_set(tags, "building:levels:underground") and numbers(tags, "building:levels") == [0]
    return (is_below or has_only_cellars) and not has_height(tags)


def street_users(tags: Tags) -> tuple[bool, bool]:
    """Whether vehicles, and whether walkers, use this kind of way."""
    kind = tags["highway"].removesuffix("_link")
    drives = kind in _ROADS | _FAST_ROADS and tags.get("motor_vehicle") != "no"
    return drives, kind in _ROADS | _PATHS and tags.get("foot") != "no"


def why_no_street(tags: Tags) -> str | None:
    """Why nobody moves along this way on the ground and under the open sky."""
    if phase := _PHASES.get(tags["highway"]):
        return phase
    is_below = tags.get("location") == "underground" or lowest(tags, "level") < 0
    if is_below or is_set(tags, "tunnel") or is_set(tags, "indoor") or tags["highway"] == "corridor":
        return "in tunnels or indoors"
    if lowest(tags, "level") >= 1 or tags.get("location") in ("overhead", "roof", "rooftop"):
        return "on upper storeys"
    if is_set(tags, "area"):
        return "drawn as areas"
    return None if any(street_users(tags)) else "not for walking or driving"
