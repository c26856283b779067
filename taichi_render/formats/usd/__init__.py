"""USD in text, crate and zip form, as a still picture of the composed stage at one moment.

`usd-core` composes the stage. It aborts on some damaged files, so it is only ever loaded in a
helper process: `process.py` is this side of that, and all the other modules run there.
"""

from taichi_render.formats.usd.process import read_usd

__all__ = ["read_usd"]
