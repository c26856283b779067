"""glTF 2.0 and GLB, as a still picture of one scene at one moment.

The Python libraries for glTF either stop at its JSON or merge and convert its meshes and
materials, and none applies skins, morphs and animation; so only the two compression formats and
the images go through libraries.
"""

from taichi_render.formats.gltf.reader import read_gltf

__all__ = ["read_gltf"]
