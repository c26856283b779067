"""Scenes and models that the benchmarks write for themselves."""

import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Surface = tuple[NDArray[np.float32], NDArray[np.int32]]


def knot(triangles: int) -> Surface:
    """A rippled tube round a (2, 3) torus knot, about 2 units across."""
    around = round((triangles / 32) ** 0.5)
    along = triangles // (2 * around)
    t, angle = np.meshgrid(
        *(np.arange(n) * (2 * np.pi / n) for n in (along, around)), indexing="ij", sparse=True
    )

    def curve(t: NDArray[Any]) -> NDArray[Any]:
        radius = 0.6 + 0.25 * np.cos(3 * t)
        return np.stack([radius * np.cos(2 * t), radius * np.sin(2 * t), 0.3 * np.sin(3 * t)], -1)

    def unit(vectors: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))

    tangent = curve(t + 1e-4) - curve(t)
    side = unit(np.cross(tangent, (0, 0, 1)))
    outward = np.cos(angle)[..., None] * side + np.sin(angle)[..., None] * unit(
        np.cross(tangent, side)
    )
    thickness = 0.15 + 0.012 * np.sin(90 * t) * np.sin(7 * angle)
    vertices = (curve(t) + thickness[..., None] * outward).reshape(-1, 3).astype(np.float32)
    a = np.arange(along * around, dtype=np.int32).reshape(along, around)
    b, d = np.roll(a, -1, axis=1), np.roll(a, -1, axis=0)
    c = np.roll(b, -1, axis=0)
    return vertices, np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def write_ply(path: Path, surface: Surface) -> Path:
    vertices, faces = surface
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
    header += [f"property float {axis}" for axis in "xyz"]
    header += [f"element face {len(faces)}", "property list uchar int vertex_indices", "end_header"]
    rows = np.empty(len(faces), [("count", "u1"), ("indices", "<i4", 3)])
    rows["count"], rows["indices"] = 3, faces
    path.write_bytes("\n".join([*header, ""]).encode() + vertices.tobytes() + rows.tobytes())
    return path


def write_obj(path: Path, surface: Surface) -> Path:
    vertices, faces = surface
    with path.open("w") as file:
        for line, rows in (("v %.6f %.6f %.6f\n", vertices), ("f %d %d %d\n", faces + 1)):
            for part in np.array_split(rows, len(rows) // 100_000 + 1):
                file.write(line * len(part) % tuple(part.ravel().tolist()))
    return path


def write_glb(path: Path, surface: Surface) -> Path:
    vertices, faces = surface
    extent = {"min": vertices.min(axis=0).tolist(), "max": vertices.max(axis=0).tolist()}
    document = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
        "buffers": [{"byteLength": vertices.nbytes + faces.nbytes}],
        "bufferViews": [
            {"buffer": 0, "byteLength": vertices.nbytes},
            {"buffer": 0, "byteLength": faces.nbytes, "byteOffset": vertices.nbytes},
        ],
        "accessors": [
            {
                "bufferView": 0,
                "componentType": 5126,
                "count": len(vertices),
                "type": "VEC3",
                **extent,
            },
            {"bufferView": 1, "componentType": 5125, "count": faces.size, "type": "SCALAR"},
        ],
    }
    text = json.dumps(document).encode()
    chunks = (
        (b"JSON", text + b" " * (-len(text) % 4)),
        (b"BIN\0", vertices.tobytes() + faces.tobytes()),
    )
    body = b"".join(struct.pack("<I4s", len(data), kind) + data for kind, data in chunks)
    path.write_bytes(struct.pack("<4sII", b"glTF", 2, 12 + len(body)) + body)
    return path


def _write_scene(path: Path, origin: str, target: str, shapes: list[str]) -> Path:
    path.write_text(f"""<scene version="3.0.0">
<integrator type="path"><integer name="max_depth" value="9"/></integrator>
<sensor type="perspective"><float name="fov" value="40"/>
  <transform name="to_world"><lookat origin="{origin}" target="{target}" up="0, 1, 0"/></transform>
  <film type="hdrfilm"><integer name="width" value="128"/><integer name="height" value="128"/>
    <rfilter type="box"/></film></sensor>
{"".join(shapes)}
</scene>""")
    return path


def _shape(kind: str, transform: str, inside: str = "") -> str:
    return (
        f'<shape type="{kind}"><transform name="to_world">{transform}</transform>{inside}</shape>\n'
    )


def _glow(radiance: Any) -> str:
    color = ", ".join(f"{channel:.3f}" for channel in radiance)
    return f'<emitter type="area"><rgb name="radiance" value="{color}"/></emitter>'


def large_mesh(folder: Path) -> Path:
    """Over half a million triangles in a room that is open to the camera."""
    model = write_ply(folder / "knot.ply", knot(560_000))
    turns = (
        'x="1" angle="-90"',
        'x="1" angle="90"',
        'y="1" angle="90"',
        'y="1" angle="-90"',
        'y="1" angle="0"',
    )
    shapes = [
        _shape("rectangle", f'<translate z="-1"/><scale value="1.3"/><rotate {t}/>') for t in turns
    ]
    lamp = '<scale value="0.3"/><rotate x="1" angle="90"/><translate y="1.29" z="0.5"/>'
    shapes += [_shape("rectangle", lamp, _glow((20, 20, 20)))]
    shapes += [f'<shape type="ply"><string name="filename" value="{model.name}"/></shape>']
    return _write_scene(folder / "large-mesh.xml", "0, 0, 4", "0, 0, 0", shapes)


def many_lights(folder: Path) -> Path:
    """A floor with a few blocks, under 400 small coloured lamps."""
    random = np.random.default_rng(1)
    shapes = [_shape("rectangle", '<scale value="12"/><rotate x="1" angle="-90"/>')]
    for x, z in random.uniform(-8, 8, (24, 2)):
        shapes += [_shape("cube", f'<scale value="0.25"/><translate x="{x}" y="0.25" z="{z}"/>')]
    for x, y, z in random.uniform((-10, 0.6, -10), (10, 1.2, 10), (400, 3)):
        place = (
            f'<scale value="0.04"/><rotate x="1" angle="90"/><translate x="{x}" y="{y}" z="{z}"/>'
        )
        shapes += [_shape("rectangle", place, _glow(random.uniform(20, 150, 3)))]
    return _write_scene(folder / "many-lights.xml", "0, 9, 12", "0, 0, 1", shapes)
