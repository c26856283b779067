import numpy as np
import pytest
from support.gltf import Model

import taichi_render as tr
from taichi_render.pack.geometry.meshes import box, rectangle, tessellated_sphere
from taichi_render.scene.transforms import compose, transformed

SHAPES = {"box": box(), "square": rectangle(), "ball": tessellated_sphere(16)}


class Props(Model):
    """A glTF of simple shapes."""

    def put(self, shape, scale=1, at=(0, 0, 0), rotate=(0, 0, 0), inward=False, name=None, **keys):
        """`keys` are its material's."""
        mesh = SHAPES[shape]
        points = transformed(mesh.positions, compose(scale, rotate, at)).astype("f4")
        faces = np.array(mesh.faces[:, :: -1 if inward else 1], "u4").reshape(-1, 1)
        keys.setdefault(
            "pbrMetallicRoughness", {"metallicFactor": 0, "baseColorFactor": [0.5] * 3 + [1]}
        )
        index = self.mesh(POSITION=points, indices=faces, material=self.add("materials", **keys))
        return self.add("nodes", mesh=index, name=name)

    def path(self):
        (self.folder / "model.glb").write_bytes(self.glb())
        return self.folder / "model.glb"

    def load(self, **keys):
        """Small. Two underscores in a key stand for a dot."""
        overrides = {key.replace("__", "."): value for key, value in keys.items()}
        return tr.load(self.path(), {"film.width": 32, "film.height": 32} | overrides)

    def camera(self, at):
        lens = {"yfov": 0.8, "znear": 0.01}
        self.add(
            "nodes",
            translation=at,
            camera=self.add("cameras", type="perspective", perspective=lens),
        )


@pytest.fixture
def model(tmp_path):
    return Props(tmp_path)
