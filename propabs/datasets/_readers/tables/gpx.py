"""The points of a GPX file as rows of time, lat and lon."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from propabs._errors import PropabsError

_HEAD_BYTES = 2000  # room for the declaration and a comment before the root element


def is_gpx(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith(b"<") and b"<gpx" in head


def gpx_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """A header, and then the tracks' points, numbered from 1. Waypoints count only in a file without a track."""
    yield 0, ["time", "lat", "lon"]
    count, others = 0, []
    try:
        with path.open("rb") as stream:
            for _, element in ElementTree.iterparse(stream):
                if (kind := element.tag.rpartition("}")[2]) in ("trkpt", "rtept", "wpt"):
                    point = [element.findtext("{*}time", "").strip(), element.get("lat", ""), element.get("lon", "")]
                    element.clear()
                    if kind == "trkpt":
                        yield (count := count + 1), point
                    else:
                        others.append(point)
    except ElementTree.ParseError as error:
        raise PropabsError(f"{path} is a damaged GPX file ({error}). Export it again.") from None
    if not count:
        yield from enumerate(others, start=1)
