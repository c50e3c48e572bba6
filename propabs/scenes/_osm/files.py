"""What kind of map a file holds, by its content: a download may be called `map` or `interpreter`."""

import bz2
import gzip
import json
import re
import shlex
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from propabs._errors import PropabsError

AGAIN = "Download it again, as .osm or .osm.pbf."
# Unpacked [MB]. XML and PBF then hold a large city; JSON is read whole, into ten times its size of memory.
_MOST_MB = {"XML": 500, "PBF": 150, "JSON": 200}
# Below this unpacked size [bytes], to look at every node takes about a second.
_SMALL = {"XML": 10e6, "PBF": 1e6}
_CHUNK = 2**22  # bytes
_EDGE = 4096  # bytes at a file's start and end that show what it is
_LONGEST_BLOB_HEADER = 2**16  # bytes, as the PBF format lays down
# What editors and Overpass add to XML, and libosmium overlooks or refuses. A zero byte means UTF-16.
_ADDITIONS = (b"action=", b'id="-', b"id='-", b"<center", b"</member", b"<nd l", b"<nd/", b"<count", b"<area", b"\0")
_DELETED = (b'visible="f', b"visible='f")


@dataclass(frozen=True)
class MapFile:
    """A map's file.

    Attributes:
        form: "XML", "PBF" or "JSON".
        packing: "", ".gz" or ".bz2".
        is_bulk: Whether it is large and plain, as an extract is, so that libosmium can sift its nodes.
    """

    path: Path
    form: str
    packing: str
    is_bulk: bool = False

    def chunks(self) -> Iterator[bytes]:
        """The unpacked content."""
        opener = gzip.open if self.packing == ".gz" else bz2.open if self.packing == ".bz2" else open
        try:
            with opener(self.path, "rb") as stream:
                while chunk := stream.read(_CHUNK):
                    yield chunk
        except PermissionError:
            raise
        except (OSError, EOFError, zlib.error) as error:
            raise self.damaged(error) from None

    def damaged(self, cause: object) -> PropabsError:
        return PropabsError(f"{self.path} is cut short, damaged or no OpenStreetMap file ({cause}). {AGAIN}")

    def given_up(self) -> PropabsError:
        return PropabsError(
            f"{self.path} is cut short: its server gave up, as its last lines say. Ask for a smaller area."
        )


def examine(path: Path) -> MapFile:
    """What is plainly unfit is refused here."""
    if not path.is_file():
        raise PropabsError(f"{path} is not a file. Give an OpenStreetMap file, .osm or .osm.pbf.")
    with path.open("rb") as stream:
        head = stream.read(_EDGE)
    if b"OSMHeader" in head[:20]:
        size = _unpacked_pbf_size(MapFile(path, "PBF", ""))
        return MapFile(path, "PBF", "", size > _SMALL["PBF"])
    if head.startswith(b"PK\3\4"):
        raise PropabsError(f"{path} is a zip archive. Unpack it, and give the map in it.")
    packing = ".gz" if head.startswith(b"\x1f\x8b") else ".bz2" if head.startswith(b"BZh") else ""
    file = MapFile(path, _text_form(path, next(MapFile(path, "", packing).chunks(), b"")), packing)
    _check_size(file, 0 if packing else path.stat().st_size)
    size, tail, is_plain = 0, b"", file.form == "XML"
    for chunk in file.chunks():
        size, text = size + len(chunk), tail + chunk
        _check_size(file, size)
        is_plain, tail = is_plain and not _has_additions(text), text[-_EDGE:]
    if re.search(rb"<remark>\s*runtime error", tail.replace(b"\0", b"")):
        raise file.given_up()
    if (
        is_plain and size > _SMALL["XML"] and b"</osm" not in tail
    ):  # or libosmium would say so only after reading it all
        raise file.damaged("it does not end in </osm>")
    return MapFile(path, file.form, packing, is_plain and size > _SMALL["XML"])


def _has_additions(text: bytes) -> bool:
    return any(mark in text for mark in (*_ADDITIONS, *_DELETED))


def _text_form(path: Path, start: bytes) -> str:
    head = start.decode(json.detect_encoding(start), "replace").lstrip()
    if not head:
        raise PropabsError(f"{path} is empty. {AGAIN}")
    if head[0] in "{[\x1e":
        return "JSON"
    if "<osmChange" in head or re.search(r"<action\s+type=", head):
        raise PropabsError(f"{path} lists changes, and is no OpenStreetMap file of a whole area. {AGAIN}")
    if not re.search(r"<osm[\s/>]", head):
        raise PropabsError(
            f"{path} is no OpenStreetMap file. Export the map as .osm, .osm.pbf, Overpass's JSON or GeoJSON."
        )
    return "XML"


def _check_size(file: MapFile, unpacked: int) -> None:
    if unpacked > (most := _MOST_MB[file.form]) * 1e6:
        form = "pbf" if file.form == "PBF" else f"osm{file.packing}"
        command = f"osmium extract --bbox WEST,SOUTH,EAST,NORTH -F {form} {shlex.quote(str(file.path))} -o site.osm.pbf"
        raise PropabsError(
            f"{file.path} is too large: the limit for its format is {most} MB, unpacked. "
            + ("Export a smaller area." if file.form == "JSON" else f"Cut your area out first: {command}")
        )


def _unpacked_pbf_size(file: MapFile) -> int:
    """From the blobs' headers, without unpacking any."""
    total, end = 0, file.path.stat().st_size
    with file.path.open("rb") as stream:
        while length := int.from_bytes(stream.read(4)):
            packed = _number_field(stream.read(min(length, _LONGEST_BLOB_HEADER)), 3)
            if not packed or (after := stream.tell() + packed) > end:
                raise file.damaged("a block is incomplete")
            blob = stream.read(min(packed, _CHUNK))
            total += _number_field(blob, 2) or packed
            _check_size(file, total)
            stream.seek(after)
    return total


def _number_field(message: bytes, wanted: int) -> int:
    """The whole number in the field `wanted` of a protocol buffer; 0 if it has none."""
    at = 0

    def varint() -> int:
        nonlocal at
        value = 0
        for count, byte in enumerate(message[at : at + 10]):
            value |= (byte & 0x7F) << 7 * count
            if byte < 0x80:
                at += count + 1
                return value
        at = len(message)
        return 0

    while at < len(message):
        key, value = varint(), varint()
        if key == wanted << 3:
            return value
        if key & 7 == 2:  # bytes, of the length `value`
            at += value
    return 0
