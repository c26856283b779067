"""glTF 2.0 and GLB, as a still picture of one scene at one moment.

Only the images and the two compression formats go through libraries. The rest of the work is
posing, translating materials and naming the place of a fault, which a parser would leave to us.
"""

from taichi_render.formats.gltf.reader import read_gltf

__all__ = ["read_gltf"]
