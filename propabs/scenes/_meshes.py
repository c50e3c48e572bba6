"""The vertices of Mitsuba's mesh files in double precision, and copies of the files with other vertices.

Mitsuba rounds vertices to single precision as it reads them, so a mesh far from the origin must be moved before that.
"""

import re
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from propabs._errors import PropabsError
from propabs._types import FloatArray, IntArray
from propabs.scenes._faces import PLY_TYPES, obj_triangles, ply_triangles

MESH_FORMATS = ("ply", "obj", "serialized")
_PLY_VERTICES = re.compile(rb"^element\s+vertex\s+(\d+)(.*?)(?=^element|\Z)", re.MULTILINE | re.DOTALL)
_OBJ_VERTEX = re.compile(rb"^[ \t]*v[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)", re.MULTILINE)
_SERIALIZED_DOUBLE = 0x2000  # the flag of a mesh in double precision
_SERIALIZED_EXTRAS = {0x1: 3, 0x2: 2, 0x8: 3}  # the flags of normals, texture coordinates and colours, and their widths
UNREADABLE = (ValueError, TypeError, LookupError, OverflowError, struct.error, zlib.error)


@dataclass(frozen=True)
class Mesh:
    """A mesh file.

    Attributes:
        vertices: Shape (vertices, 3).
        single_precision: Whether the file says that it holds single precision.
        with_vertices: Gives the file's content with other vertices, and all else as it is.
        triangles: Reads the indices of each triangle's vertices, shape (triangles, 3).
    """

    vertices: FloatArray
    single_precision: bool
    with_vertices: Callable[[FloatArray], bytes]
    triangles: Callable[[], IntArray]


def read_mesh(path: Path, mesh_format: str, index: int = 0) -> Mesh:
    """`index` chooses among the meshes of a serialized file."""
    content = path.read_bytes()
    try:
        if mesh_format == "serialized":
            mesh = _read_serialized(content, index)
        else:
            mesh = _read_ply(content) if mesh_format == "ply" else _read_obj(content)
        if not np.isfinite(mesh.vertices).all():
            raise ValueError("a vertex is not finite")
    except UNREADABLE:
        raise PropabsError(f"{path} is not a readable {mesh_format} mesh. Copy or export it again.") from None
    return mesh


def _read_obj(content: bytes) -> Mesh:
    def with_vertices(vertices: FloatArray) -> bytes:
        rows = iter(vertices.tolist())
        return _OBJ_VERTEX.sub(lambda _: b"v %r %r %r" % tuple(next(rows)), content)

    vertices = np.array(_OBJ_VERTEX.findall(content), float).reshape(-1, 3)
    return Mesh(vertices, False, with_vertices, lambda: obj_triangles(content))


def _read_ply(content: bytes) -> Mesh:
    header, end, body = re.split(rb"(?m)(^end_header[ \t]*\r?\n)", content, maxsplit=1)
    before, count, properties, after = _PLY_VERTICES.split(header, maxsplit=1)
    if re.search(rb"(?m)^element", before):
        raise ValueError("the vertices do not come first")
    declared = re.findall(r"(?m)^property\s+(\w+)\s+(\S+)", properties.decode("latin-1"))
    types = {name: PLY_TYPES.get(kind, kind) for kind, name in declared}
    is_text, big_endian = bool(re.search(rb"format\s+ascii", before)), b"binary_big_endian" in before

    def row(types: dict[str, str]) -> np.dtype:
        return np.dtype(list(types.items())).newbyteorder(">" if big_endian else "<")

    if is_text:
        words = body.split(maxsplit=int(count) * len(types))
        table = np.array(words[: int(count) * len(types)], float).reshape(int(count), len(types))
        columns, rest = dict(zip(types, table.T, strict=True)), b"".join(words[table.size :])
    else:
        table = np.frombuffer(body, row(types), int(count))
        columns, rest = {name: table[name] for name in types}, body[table.nbytes :]

    def with_vertices(vertices: FloatArray) -> bytes:
        values = list((columns | dict(zip("xyz", vertices.T, strict=True))).values())
        if is_text:
            rows = "".join(" ".join(f"{value:.17g}" for value in line) + "\n" for line in np.transpose(values)).encode()
        else:
            rows = np.rec.fromarrays(values, dtype=row(types | dict.fromkeys("xyz", "float64"))).tobytes()
        doubled = re.sub(rb"(?m)^property\s+\w+(\s+[xyz]\s)", rb"property double\1", properties)
        return b"".join([before, b"element vertex ", count, doubled, after, end, rows, rest])

    vertices = np.column_stack([columns[axis] for axis in "xyz"]).astype(float)
    byte_order = None if is_text else ">" if big_endian else "<"
    return Mesh(vertices, types["x"] == "float32", with_vertices, lambda: ply_triangles(after, rest, byte_order))


def _read_serialized(content: bytes, index: int) -> Mesh:
    """Mitsuba's own format: compressed meshes, then a table of where each starts."""
    has_names = struct.unpack_from("<H", content, 2)[0] >= 4
    start = 0
    if index:
        entry, count = "<Q" if has_names else "<I", struct.unpack("<I", content[-4:])[0]
        start = struct.unpack_from(entry, content, len(content) - 4 - struct.calcsize(entry) * (count - index))[0]
    body = zlib.decompressobj().decompress(content[start + 4 :])
    kind = "<f8" if struct.unpack_from("<I", body)[0] & _SERIALIZED_DOUBLE else "<f4"
    counts = body.index(0, 4) + 1 if has_names else 4
    first = counts + 16  # past the numbers of vertices and of faces
    stored = np.frombuffer(body, kind, 3 * struct.unpack_from("<Q", body, counts)[0], first)

    def with_vertices(vertices: FloatArray) -> bytes:
        changed = body[:first] + vertices.astype(kind).tobytes() + body[first + stored.nbytes :]
        return content[:4] + zlib.compress(changed) + struct.pack("<QI" if has_names else "<II", 0, 1)

    def triangles() -> IntArray:
        flags, faces = struct.unpack_from("<I", body)[0], struct.unpack_from("<Q", body, counts + 8)[0]
        width = 3 + sum(extra for flag, extra in _SERIALIZED_EXTRAS.items() if flags & flag)
        return np.frombuffer(body, "<u4", 3 * faces, first + stored.nbytes // 3 * width).reshape(-1, 3).astype(np.int64)

    return Mesh(stored.reshape(-1, 3).astype(float), kind == "<f4", with_vertices, triangles)
