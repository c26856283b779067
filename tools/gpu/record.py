"""`taichi-render render` or `probe`, on the kernels that a real GPU would get.

With RECORD_ONLY it compiles them and runs nothing. A checkout from before `compile` just renders.
"""

import dataclasses
import os
import sys
from importlib.util import find_spec

from taichi_render import cli


def _as_on_a_real_gpu() -> None:
    from taichi_render.runtime.device import backends

    found = backends._devices
    backends._devices = lambda name: tuple(
        dataclasses.replace(d, software=False) for d in found(name)
    )


def _compile_only() -> None:
    from taichi_render.kernels.lang.kernel import Kernel
    from taichi_render.runtime.device.scene import DeviceScene

    if "vulkan" in sys.argv:  # a launch would only have the software driver compile it too
        Kernel.launch = lambda *_: None
    if sys.argv[1] == "render":
        sys.argv[1] = "compile"
    else:  # what `probe` reads back would be nonsense
        DeviceScene.read = lambda *_: sys.exit(0)


if __name__ == "__main__":
    if find_spec("taichi_render.cli.compile"):
        _as_on_a_real_gpu()
        if os.environ.get("RECORD_ONLY"):
            _compile_only()
    cli.main()
