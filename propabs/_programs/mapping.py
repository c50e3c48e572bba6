"""`propabs scene`."""

import shlex
from pathlib import Path

from propabs._errors import PropabsError, require_extra
from propabs._geo import Projection

_MANY_GUESSED = 0.25  # of the heights; beyond it, shadows are wrong in much of the scene


def scene_from_map(path: Path, folder: Path, origin: str | None, radius: float | None, default_height: float) -> None:
    require_extra("maps", "Reading a map", "osmium", "shapely")
    from propabs.scenes import convert_map

    made = convert_map(path.expanduser(), folder.expanduser(), _parse_origin(origin), radius, default_height)
    counts, (west, south, east, north) = made.counts, made.extent
    print(
        f"Wrote {made.xml}: {east - west:,.0f} m by {north - south:,.0f} m, with (0, 0) at "
        f"{made.projection.lat},{made.projection.lon}.\n"
        f"  {counts['buildings']:,} buildings, {counts['parts']:,} building parts, "
        f"{made.street_length / 1000:,.1f} km of streets and paths\n"
        f"  heights: {counts['height']:,} stated, {counts['levels']:,} from levels, {counts['guessed']:,} guessed\n"
        f"  outlines: {counts['mended']:,} mended, {counts['dropped']:,} broken and left out, "
        f"{counts['underground']:,} underground"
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
