"""Scenes and models that the benchmarks write for themselves."""

import json
import struct
import zipfile
import zlib
from collections.abc import Iterator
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


def _lines(line: str, rows: NDArray[Any]) -> Iterator[str]:
    for part in np.array_split(rows, len(rows) // 100_000 + 1):
        yield line * len(part) % tuple(part.ravel().tolist())


def write_obj(path: Path, surface: Surface) -> Path:
    vertices, faces = surface
    with path.open("w") as file:
        file.writelines(_lines("v %.6f %.6f %.6f\n", vertices))
        file.writelines(_lines("f %d %d %d\n", faces + 1))
    return path


def write_stl(path: Path, surface: Surface) -> Path:
    vertices, faces = surface
    rows = np.zeros(len(faces), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "u2")])
    rows["corners"] = vertices[faces]
    path.write_bytes(struct.pack("<80xI", len(faces)) + rows.tobytes())
    return path


def write_serialized(path: Path, surface: Surface) -> Path:
    """A Mitsuba scene, and its mesh beside it."""
    vertices, faces = surface
    mesh = path.with_suffix(".serialized")
    body = struct.pack("<IxQQ", 0x1000, len(vertices), len(faces))
    body = zlib.compress(body + vertices.tobytes() + faces.tobytes(), 1)
    mesh.write_bytes(struct.pack("<HH", 0x041C, 4) + body + struct.pack("<QI", 0, 1))
    shape = f'<shape type="serialized"><string name="filename" value="{mesh.name}"/></shape>'
    return _write_scene(path, "0, 0, 4", "0, 0, 0", [shape])


def write_pbrt(path: Path, surface: Surface) -> Path:
    vertices, faces = surface
    with path.open("w") as file:
        file.write('WorldBegin\nLightSource "infinite"\nShape "trianglemesh" "point3 P" [\n')
        file.writelines(_lines("%.6f %.6f %.6f\n", vertices))
        file.writelines([']\n"integer indices" [\n', *_lines("%d %d %d\n", faces), "]\n"])
    return path


def write_usd(path: Path, surface: Surface) -> Path:
    """As text or binary, by the suffix."""
    from pxr import Usd, UsdGeom, Vt

    vertices, faces = surface
    stage = Usd.Stage.CreateInMemory()
    mesh = UsdGeom.Mesh.Define(stage, "/Knot")
    mesh.CreateSubdivisionSchemeAttr("none")
    mesh.CreatePointsAttr(Vt.Vec3fArray.FromNumpy(vertices))
    mesh.CreateFaceVertexIndicesAttr(Vt.IntArray.FromNumpy(faces.ravel()))
    mesh.CreateFaceVertexCountsAttr(Vt.IntArray.FromNumpy(np.full(len(faces), 3, np.int32)))
    stage.GetRootLayer().Export(str(path))
    return path


def write_3mf(path: Path, surface: Surface, is_colored: bool = False) -> Path:
    """If it is coloured, each vertex has a colour of its own."""
    vertices, faces = surface
    schemas, colors = "http://schemas.microsoft.com/3dmanufacturing", ""
    triangle = '<triangle v1="%d" v2="%d" v3="%d"/>\n'
    if is_colored:
        entries = "".join(_lines('<m:color color="#%06X"/>\n', np.arange(len(vertices))))
        colors = f'<m:colorgroup id="2">{entries}</m:colorgroup>'
        triangle = triangle.replace("/>", ' pid="2" p1="%d" p2="%d" p3="%d"/>')
        faces = np.tile(faces, 2)
    model = [
        f'<model xmlns="{schemas}/core/2015/02" xmlns:m="{schemas}/material/2015/02">',
        f'<resources>{colors}<object id="1"><mesh><vertices>',
        *_lines('<vertex x="%.6f" y="%.6f" z="%.6f"/>\n', vertices),
        "</vertices><triangles>",
        *_lines(triangle, faces),
        '</triangles></mesh></object></resources><build><item objectid="1"/></build></model>',
    ]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("3D/3dmodel.model", "".join(model))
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
