"""3MF, with its materials and production extensions, and the projects of slicers.

lib3mf reads the long lists: vertices, triangles, colours and texture coordinates. The few elements
round them are read here, since lib3mf names no place in its errors, does not know display
properties, and refuses a whole file for a repeated UUID, a lost thumbnail or a name with `&#233;`.
"""

from taichi_render.formats.threemf.reader import read_threemf

__all__ = ["read_threemf"]
