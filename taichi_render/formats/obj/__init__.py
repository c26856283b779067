"""Wavefront OBJ, with its MTL material libraries.

The reader is our own because a picture needs smoothing groups, concave faces and each
exporter's dialect of MTL, and a user needs the line of an error.
"""

from taichi_render.formats.obj.reader import read_obj, read_obj_mesh

__all__ = ["read_obj", "read_obj_mesh"]
