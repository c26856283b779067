"""Building trees in a second process, whose Taichi is on the CPU while ours is on a GPU."""

import atexit
import functools
import pickle
import signal
import subprocess
import sys

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.bvh.binary import BinaryForest, build_forest, empty_boxes
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.device.session import session_on


@functools.cache
def _process() -> "subprocess.Popen[bytes]":
    # Not multiprocessing, which would import the user's script again.
    command = [sys.executable, "-P", "-m", __name__]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    atexit.register(process.communicate)
    return process


def build_forest_aside(
    boxes: NDArray[np.float32], tree_sizes: NDArray[np.int32], leaf_width: int
) -> BinaryForest:
    process = _process()
    assert process.stdin is not None and process.stdout is not None
    try:
        pickle.dump((boxes, tree_sizes, leaf_width), process.stdin)
        process.stdin.flush()
        forest: BinaryForest = pickle.load(process.stdout)
    except BaseException as error:
        process.kill()  # its answer would go to the next question
        _process.cache_clear()
        if isinstance(error, EOFError | OSError):
            raise RuntimeError("the process that builds trees has died") from None
        raise
    return forest


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    session_on(choose_backend("cpu"))
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]  # a pipe is buffered
        boxes, tree_sizes, leaf_width = pickle.load(sys.stdin.buffer)
        aligned = empty_boxes(len(boxes))
        aligned[:] = boxes
        del boxes
        pickle.dump(build_forest(aligned, tree_sizes, leaf_width), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
