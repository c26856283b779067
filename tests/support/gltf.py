"""Small glTF files, built in memory."""

import base64
import io
import json
import struct

import numpy as np
from PIL import Image

from taichi_render.formats.gltf.reader import read_gltf
from taichi_render.formats.options import ReadOptions

TRIANGLE = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0)], "f4")
UP = np.array([(0, 0, 1)] * 3, "f4")
COMPONENT_TYPES = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
_TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


def extended(**extensions):
    return {"extensions": extensions}


class Model:
    """Each method that adds an object returns its index."""

    def __init__(self, folder):
        self.folder = folder
        self.json = {"asset": {"version": "2.0"}}
        self.data = b""

    def add(self, table, **keys):
        self.json.setdefault(table, []).append(keys)
        return len(self.json[table]) - 1

    def view(self, data, **keys):
        start = len(self.data)
        self.data += data + bytes(-len(data) % 4)
        return self.add("bufferViews", buffer=0, byteOffset=start, byteLength=len(data), **keys)

    def accessor(self, rows, stored=True, **keys):
        """Lists become floats. An accessor that is not `stored` only has the shape of `rows`."""
        rows = rows if isinstance(rows, np.ndarray) else np.array(rows, "f4")
        if stored:
            keys["bufferView"] = self.view(rows.tobytes())
        kind, component = _TYPES[rows[0].size], COMPONENT_TYPES[rows.dtype.str[1:]]
        return self.add("accessors", count=len(rows), type=kind, componentType=component, **keys)

    def accessors(self, **arrays):
        return {k: v if isinstance(v, int) else self.accessor(v) for k, v in arrays.items()}

    def mesh(self, **keys):
        """Keys in capitals are attributes, as arrays or accessors; others go in the primitive."""
        attributes = {key: keys.pop(key) for key in list(keys) if key.isupper()}
        if "indices" in keys:
            keys |= self.accessors(indices=keys["indices"])
        attributes = self.accessors(**{"POSITION": TRIANGLE} | attributes)
        return self.add("meshes", primitives=[{"attributes": attributes, **keys}])

    def show(self, **keys):
        return self.add("nodes", mesh=self.mesh(**keys))

    def texture(self, pixels, image_format="png", **keys):
        encoded = io.BytesIO()
        Image.fromarray(np.array(pixels, np.uint8)).save(encoded, image_format, lossless=True)
        image = self.add("images", bufferView=self.view(encoded.getvalue()))
        return self.add("textures", source=image, **keys)

    def light(self, node=None, **keys):
        definitions = self.json.setdefault("extensions", {})
        lights = definitions.setdefault("KHR_lights_punctual", {"lights": []})["lights"]
        lights.append(keys)
        use = extended(KHR_lights_punctual={"light": len(lights) - 1})
        return self.add("nodes", **use, **node or {})

    def animate(self, target, times, values, interpolation="LINEAR", **keys):
        sampler = self.accessors(input=times, output=values) | {"interpolation": interpolation}
        channels = [{"sampler": 0, "target": target}]
        return self.add("animations", samplers=[sampler], channels=channels, **keys)

    def text(self, **buffer):
        return json.dumps({"buffers": [{"byteLength": len(self.data), **buffer}]} | self.json)

    def embedded(self):
        payload = base64.b64encode(self.data).decode()
        return self.text(uri=f"data:application/octet-stream;base64,{payload}")

    def glb(self):
        text = self.text().encode()
        text += b" " * (-len(text) % 4)
        body = struct.pack("<I4s", len(text), b"JSON") + text
        body += struct.pack("<I4s", len(self.data), b"BIN\0") + self.data
        return struct.pack("<4sII", b"glTF", 2, 12 + len(body)) + body

    def open(self, content, name="model.gltf", **options):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_gltf(path, ReadOptions(**options))

    def read(self, **options):
        return self.open(self.glb(), "model.glb", **options)


def placements(mesh):
    return mesh.world_from_object()[None] if mesh.instances is None else mesh.instances


def world_triangles(scene):
    """(n, 3, 3) corners of every copy of every mesh."""
    return np.concatenate(
        [
            mesh.vertices[mesh.faces] @ matrix[:3, :3].T + matrix[:3, 3]
            for mesh in scene.objects
            for matrix in placements(mesh)
        ]
    )


def everything(folder):
    model = Model(folder)
    use = {"index": model.texture([[(1, 2, 3, 4)]], sampler=model.add("samplers", wrapS=10497))}
    use |= extended(KHR_texture_transform={"rotation": 1, "scale": [1, 2]})
    volume = {"thicknessFactor": 1, "attenuationDistance": 1, "attenuationColor": [1, 0, 1]}
    glass = extended(
        KHR_materials_transmission={"transmissionFactor": 1}, KHR_materials_volume=volume
    )
    pbr = {"baseColorTexture": use, "baseColorFactor": [1, 1, 1, 1]}
    model.add(
        "materials", alphaMode="MASK", emissiveFactor=[1, 1, 1], pbrMetallicRoughness=pbr, **glass
    )
    skinning = {"JOINTS_0": np.zeros((3, 4), "u1"), "WEIGHTS_0": np.ones((3, 4), "f4")}
    targets = [model.accessors(POSITION=UP)]
    mesh = model.mesh(NORMAL=UP, TEXCOORD_0=[(0, 1)] * 3, material=0, targets=targets, **skinning)
    model.add("nodes", mesh=mesh, weights=[1], skin=model.add("skins", joints=[1]), children=[1])
    copies = extended(EXT_mesh_gpu_instancing={"attributes": model.accessors(SCALE=UP + 1)})
    lens = model.add("cameras", type="perspective", perspective={"yfov": 1, "aspectRatio": 1})
    model.add("nodes", mesh=mesh, camera=lens, scale=[1, 2, 3], rotation=[0, 0, 0, 1], **copies)
    model.light({"translation": [0, 0, 3]}, type="spot", intensity=9, spot={"outerConeAngle": 1})
    model.animate({"node": 1, "path": "translation"}, [0, 1], [(0, 0, 0), (1, 1, 1)])
    model.json |= {"scene": 0, "scenes": [{"nodes": [0, 2]}]}
    return model
