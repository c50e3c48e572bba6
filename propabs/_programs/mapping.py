"""`propabs scene`."""

import shlex
from pathlib import Path

from propabs._errors import PropabsError, require_extra
from propabs._geo import Projection

_MANY_GUESSED = 0.25  # of the heights; beyond it, shadows are wrong in much of the scene
# What was assumed where the map leaves it open.
_CHOICES = {
    "raised": "bridges and skywalks raised to a guessed height",
    "layered": "on another layer than the ground's, yet put on the ground",
    "closed beneath": "buildings closed beneath a part that is upper storeys",
    "passages": "buildings left open beneath a part, as a passage",
    "rest kept": "buildings that keep their own height beside their parts",
    "rest lowered": "buildings lowered to their parts' height in the gaps that those leave",
}


def scene_from_map(path: Path, folder: Path, origin: str | None, radius: float | None, default_height: float) -> None:
    require_extra("maps", "Reading a map", "osmium", "shapely")
    from propabs.scenes import convert_map, listed

    made = convert_map(path.expanduser(), folder.expanduser(), _parse_origin(origin), radius, default_height)
    counts, (west, south, east, north) = made.counts, made.extent
    others = made.left_out.copy()
    print(
        f"Wrote {made.xml}: {east - west:,.0f} m by {north - south:,.0f} m, with (0, 0) at "
        f"{made.projection.lat},{made.projection.lon}.\n"
        f"  {counts['buildings']:,} buildings, {counts['parts']:,} building parts, "
        f"{made.street_length / 1000:,.1f} km of streets and paths\n"
        f"  heights: {counts['height']:,} stated, {counts['levels']:,} from levels, {counts['guessed']:,} guessed\n"
        f"  outlines: {counts['mended']:,} mended, {others.pop('broken', 0):,} broken and left out, "
        f"{others.pop('underground', 0):,} underground"
    )
    for name, reasons in (("also left out", others), ("streets left out", made.streets_left_out)):
        if reasons.total():
            print(f"  {name}: {listed(reasons)}")
    for key, choice in _CHOICES.items():
        if counts[key]:
            print(f"  {choice}: {counts[key]:,}")
    if counts["conflicts"]:
        print(
            f"warning: {counts['conflicts']:,} objects are in the file twice, with one id and different content. "
            "The later ones were used. To keep both, merge the maps in an editor."
        )
    if counts["unreadable"]:
        print(f"warning: {counts['unreadable']:,} stated heights are no single length, and were not used.")
    if counts["guessed"] > _MANY_GUESSED * (counts["height"] + counts["levels"] + counts["guessed"]):
        print(f"warning: many heights are guessed. If {default_height:g} m is not usual here, set --default-height.")
    if made.passes_map:
        print("warning: the circle reaches beyond the map, where it is open ground. Lower --radius, or map more.")
    print(f"Look at it with: propabs preview {shlex.quote(str(made.xml))}")


def _parse_origin(text: str | None) -> Projection | None:
    if text is None:
        return None
    try:
        lat, lon = map(float, text.strip("[]() ").split(","))
        return Projection(lat, lon)
    except ValueError:
        raise PropabsError(
            f"--origin takes a latitude and a longitude in decimal degrees, as in --origin=60.17,24.94, not {text!r}."
        ) from None
