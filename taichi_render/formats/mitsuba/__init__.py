"""Mitsuba's XML scenes, versions 0.x to 3, with Mitsuba's own meanings and defaults.

`elements` reads the XML, `parser` makes a graph of `plugins` from it, and the other modules each
translate one kind of plugin. The only library that reads this format is Mitsuba itself.
"""

from taichi_render.formats.mitsuba.reader import read_mitsuba

__all__ = ["read_mitsuba"]
