"""The Stanford polygon format, as text or in either byte order.

The reader is our own so that lists are read in bulk, and so that a header's counts are checked
against the file's length before memory is taken for them.
"""

from taichi_render.formats.ply.reader import read_ply, read_ply_mesh

__all__ = ["read_ply", "read_ply_mesh"]
