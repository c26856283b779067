"""Small Mitsuba scenes, and what our scene classes say about a point on a shape."""

import struct
import zlib

import numpy as np
from PIL import Image

from taichi_render.formats.mitsuba.reader import read_mitsuba
from taichi_render.formats.options import ReadOptions

TRIANGLE = "v -1 -1 0\nv 1 -1 0\nv 0 1 0\nvt 0 0\nvt 1 0\nvt .5 1\nf 1/1 2/2 3/3\n"


class SceneFolder:
    def __init__(self, folder):
        self.folder = folder
        self.path = folder / "scene.xml"

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)

    def image(self, name, pixels):
        Image.fromarray(np.array(pixels, np.uint8)).save(self.folder / name)

    def open(self, **options):
        return read_mitsuba(self.path, ReadOptions(**options))

    def read(self, body, version="3.0.0", **options):
        self.write(self.path.name, f'<scene version="{version}">\n{body}\n</scene>')
        return self.open(**options)

    def material(self, inside_shape, version="3.0.0"):
        scene = self.read(plugin("shape", "rectangle", inside_shape), version)
        self.textures = scene.textures
        return scene.materials[scene.objects[0].material]


def plugin(tag, kind, *children, id=None, name=None, **properties):
    """An element with typed properties: a tuple is a colour and a list is a point."""
    tags = {bool: "boolean", int: "integer", float: "float", tuple: "rgb", list: "point"}
    lines = []
    for key, value in properties.items():
        text = " ".join(map(str, value)) if isinstance(value, tuple | list) else value
        lines.append(f'<{tags.get(type(value), "string")} name="{key}" value="{text}"/>')
    names = "".join(f' {key}="{v}"' for key, v in (("id", id), ("name", name)) if v)
    return f'<{tag} type="{kind}"{names}>{"".join([*lines, *children])}</{tag}>'


def transform(steps, name="to_world"):
    return f'<transform name="{name}">{steps}</transform>'


def surface_at(item, point):
    """The normal of the front face, and the UV, at a point of an object in world space."""
    matrix = item.world_from_object()
    if item.instances is not None:
        matrix = item.instances[0] @ matrix
    inverse = np.linalg.inv(matrix)
    local = (inverse @ [*point, 1])[:3]
    if item.type == "sphere":
        x, y, z = normal = (local - item.center) / item.radius
        assert abs(np.linalg.norm(normal) - 1) < 1e-3
        uv = (0.5 + np.arctan2(x, z) / (2 * np.pi), np.arccos(-y) / np.pi)
    elif item.type == "mesh":
        normal, uv = _on_mesh(item, local)
    else:
        assert abs(local[2]) < 1e-3
        normal, uv = (0, 0, 1), (local[:2] + 1) / 2
    normal = inverse[:3, :3].T @ normal * (-1 if item.flip_normals else 1)
    return normal / np.linalg.norm(normal), uv


def _on_mesh(mesh, point):
    a, b, c = mesh.vertices[mesh.faces].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    frames = np.stack([b - a, c - a, normals], axis=2)
    s, t, height = np.linalg.solve(frames, (point - a)[..., None])[..., 0].T
    weights = np.column_stack([1 - s - t, s, t])
    misses = np.abs(height) - weights.min(axis=1).clip(None, 0)
    best = misses.argmin()
    assert misses[best] < 1e-3
    return normals[best], None if mesh.uvs is None else weights[best] @ mesh.uvs[mesh.faces[best]]


def place_in_image(texture, uv):
    """From the image's top left, as Mitsuba and glTF count."""
    s, t = uv if texture.matrix is None else np.array(texture.matrix) @ [*uv, 1]
    return s, 1 - t


def serialized(sizes, version=4, real="<f4", counts=(3, 1), last_index=2):
    data, offsets = b"", []
    for size in sizes:
        flags = 0x3 | (0x2000 if real == "<f8" else 0x1000)
        body = struct.pack("<I", flags) + (b"name\0" if version == 4 else b"")
        body += struct.pack("<QQ", *counts)
        for rows in (size * np.eye(3), np.ones((3, 3)), np.eye(3)[:, :2]):
            body += rows.astype(real).tobytes()
        offsets.append(len(data))
        data += struct.pack("<HH", 0x041C, version)
        data += zlib.compress(body + struct.pack("<3I", 0, 1, last_index))
    table = np.array(offsets, "<u8" if version == 4 else "<u4").tobytes()
    return data + table + struct.pack("<I", len(sizes))
