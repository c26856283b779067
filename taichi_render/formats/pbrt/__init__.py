"""pbrt's scenes, versions 3 and 4, with pbrt's own meanings and defaults.

`statements` reads the text, and `interpreter` runs it to give a `Description` made of `entities`.
Only then is the version known. The other modules each translate one kind of entity.
"""

from taichi_render.formats.pbrt.reader import read_pbrt

__all__ = ["read_pbrt"]
