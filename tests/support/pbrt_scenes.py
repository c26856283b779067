"""Small pbrt scenes, written for a test."""

import numpy as np
from PIL import Image

from taichi_render.formats.options import ReadOptions
from taichi_render.formats.pbrt import read_pbrt

TRIANGLE = 'Shape "trianglemesh" "point3 P" [0 0 0  1 0 0  0 1 0]'


class PbrtFolder:
    def __init__(self, folder):
        self.folder = folder

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def image(self, name, pixels):
        Image.fromarray(np.array(pixels, np.uint8)).save(self.folder / name)

    def read(self, world="", options="", v3=False):
        """The options are on line 1, and the world starts on line 2."""
        text = f"{options} WorldBegin\n{world}\n{'WorldEnd' * v3}"
        return read_pbrt(self.write("scene.pbrt", text), ReadOptions())

    def material(self, statements, v3=False):
        """That of a sphere which follows them."""
        scene = self.read(f'{statements} Shape "sphere"', v3=v3)
        return scene.material_of(scene.objects[0])
