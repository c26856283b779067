"""A worker of `--workers`: `python -m` this module, with the scheduler's address and its threads.

Dask would start its workers with multiprocessing, which runs the user's script again in each,
and sends them the terminal's Ctrl-C before the picture is saved.
"""

import asyncio
import logging
import os
import sys
import tempfile

from distributed import Worker

from taichi_render.runtime.cluster.tasks import shut_down

LOOPBACK = "127.0.0.1"


async def _serve(address: str, threads: int, folder: str) -> None:
    await Worker(
        address,
        nthreads=threads,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,  # it has nothing that it could spill
        local_directory=folder,
    )
    # The pipe closes when the parent is done, and also when it is killed.
    await asyncio.to_thread(sys.stdin.buffer.read)


def _main(address: str, threads: str) -> None:
    logging.disable()  # failures reach the user as the results of tasks
    with tempfile.TemporaryDirectory(prefix="taichi-render-") as folder:
        asyncio.new_event_loop().run_until_complete(_serve(address, int(threads), folder))
        shut_down(patience=0.2)
    os._exit(0)  # without waiting for a task that nobody wants


if __name__ == "__main__":
    _main(*sys.argv[1:])
