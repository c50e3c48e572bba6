"""Small Mitsuba scenes, written in the ways that people's programs write them."""

import itertools
import struct
import zlib

import numpy as np

_BOX_SIDES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]


def box(low, high):
    corners = np.array(list(itertools.product(*zip(low, high, strict=True))), float)
    return corners, np.array([triangle for a, b, c, d in _BOX_SIDES for triangle in ((a, b, c), (a, c, d))])


def ground(half_x, half_y, rise=0.0):
    """Level, or climbing by `rise` along x."""
    corners = [(-half_x, -half_y, 0), (half_x, -half_y, rise), (half_x, half_y, rise), (-half_x, half_y, 0)]
    return np.array(corners, float), np.array([(0, 1, 2), (0, 2, 3)])


# Few of these coordinates are exact in single precision.
TOWN = [ground(40, 30), box((6.3, 4.1, 0), (19.7, 17.9, 12.2)), box((-27.1, -21.3, 0), (-8.6, -9.4, 17.7))]


def moved(meshes, offset):
    return [(vertices + offset, faces) for vertices, faces in meshes]


def with_y_up(meshes):
    return [(vertices[:, [0, 2, 1]] * (1, 1, -1), faces) for vertices, faces in meshes]


def mesh_file(vertices, faces, form):
    """`form` is obj, serialized, or a PLY's encoding and type, such as "ascii float"."""
    if form == "obj":
        lines = [f"v {x:.6f} {y:.6f} {z:.6f}" for x, y, z in vertices] + [f"f {a} {b} {c}" for a, b, c in faces + 1]
        return "\r\n".join([*lines, ""]).encode()
    if form == "serialized":  # the second of two meshes, in double precision
        head = struct.pack("<I", 0x2000) + b"name\0" + struct.pack("<QQ", len(vertices), len(faces))
        first, second = (
            struct.pack("<HH", 0x041C, 4) + zlib.compress(head + points.tobytes() + faces.astype("<u4").tobytes())
            for points in (0 * vertices, np.ascontiguousarray(vertices))
        )
        return first + second + struct.pack("<QQI", 0, len(first), 2)
    encoding, kind = form.split()
    header = [f"ply\nformat {encoding} 1.0\ncomment Zürich\nelement vertex {len(vertices)}"]
    header += [f"property {kind} {name}" for name in "xyzuv"]
    header += [f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"]
    table = np.pad(vertices, ((0, 0), (0, 2)))
    if encoding == "ascii":
        rows = [" ".join(f"{value:.6f}" for value in row) for row in table] + [f"3 {a} {b} {c}" for a, b, c in faces]
        return ("\n".join(header) + "\n".join(rows) + "\n").encode()
    order = ">" if "big" in encoding else "<"
    body = table.astype(order + kind[0]).tobytes() + b"".join(struct.pack(order + "B3i", 3, *face) for face in faces)
    return "\n".join(header).encode() + body


def write_scene(folder, meshes, form="obj", transform="", material="mat-itu_concrete", named="meshes/{}"):
    """The scene's XML file, which calls each mesh's file `named`."""
    (folder / "meshes").mkdir(parents=True, exist_ok=True)
    plugin = form if form in ("obj", "serialized") else "ply"
    parts = [f'<bsdf type="twosided" id="{material}"><bsdf type="diffuse"/></bsdf>']
    for number, (vertices, faces) in enumerate(meshes):
        (folder / "meshes" / f"part{number}.{plugin}").write_bytes(mesh_file(vertices, faces, form))
        parts += [
            f'<shape type="{plugin}" id="mesh-Cube.{number:03}"><ref id="{material}" name="bsdf"/>',
            f'<string name="filename" value="{named.format(f"part{number}.{plugin}")}"/>',
            '<integer name="shape_index" value="1"/>' * (form == "serialized"),
            f'<transform name="to_world">{transform}</transform>' * bool(transform),
            '<boolean name="face_normals" value="true"/></shape>',
        ]
    (folder / "scene.xml").write_text(f'<scene version="2.1.0">{"".join(parts)}</scene>')
    return folder / "scene.xml"
