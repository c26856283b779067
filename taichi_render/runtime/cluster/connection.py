"""The link to a Dask scheduler, and every use of Dask's client."""

import logging
import pickle
import subprocess
import sys
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Any

import dask.config
import distributed
from distributed.comm.addressing import get_address_host_port

from taichi_render import __version__
from taichi_render.errors import SceneError
from taichi_render.runtime.cluster import local_worker, tasks
from taichi_render.runtime.device.backends import usable_cores
from taichi_render.runtime.plan import Plan
from taichi_render.scene import Scene

# Dask leaves these two without annotations.
Client: Any = distributed.Client
LocalCluster: Any = distributed.LocalCluster

_CONNECT_SECONDS = 10
_EXIT_SECONDS = 20
_LIST_EVERY_SECONDS = 0.25
# Scenes are large on purpose. In a task, unlike scattered data, one outlives the loss of workers.
_LARGE_TASKS = {"distributed.admin.large-graph-warning-threshold": "1 PB"}


class Connection:
    def __init__(self, plan: Plan) -> None:
        with ExitStack() as cleanup:
            self._processes: list[subprocess.Popen[bytes]] = []
            self._address = self._start_cluster(plan, cleanup) if plan.workers else plan.scheduler
            _check_address(self._address)
            try:
                client = Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, TypeError) as error:
                raise SceneError(f"no Dask scheduler answers at {self._address}: {error}") from None
            self._client = client
            self._name = str(client.id)
            cleanup.callback(_leave, client, forget=not self.is_local)
            self._finalizer = weakref.finalize(self, cleanup.pop_all().close)
        self._workers: dict[str, int] = {}
        self._listed_at = -_LIST_EVERY_SECONDS
        self._plan = plan
        self._scene: Any = None

    def _start_cluster(self, plan: Plan, cleanup: ExitStack) -> str:
        assert plan.workers is not None
        host = local_worker.LOOPBACK
        cluster = LocalCluster(
            n_workers=0,
            host=host,
            scheduler_port=0,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{host}:0"},
            silence_logs=logging.CRITICAL,
        )
        cleanup.enter_context(cluster)
        cleanup.callback(_end_processes, self._processes)
        threads = plan.threads or max(usable_cores() // plan.workers, 1)
        command = [sys.executable, "-P", "-m", local_worker.__name__]
        command += [cluster.scheduler_address, str(threads)]
        for _ in range(plan.workers):
            process = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
            self._processes.append(process)
        return str(cluster.scheduler_address)

    @property
    def is_local(self) -> bool:
        return bool(self._processes)

    def workers(self) -> dict[str, int]:
        """The threads of each, by address. Raises `ConnectionError` if none can ever come.

        One that has paused at its memory limit takes no tasks, and counts as gone.
        """
        if time.monotonic() - self._listed_at >= _LIST_EVERY_SECONDS:
            if self._processes and all(each.poll() is not None for each in self._processes):
                raise ConnectionError("every worker has died; they may have run out of memory")
            try:
                if self._client.status != "running":
                    raise OSError
                listed = self._client.scheduler_info(n_workers=-1)["workers"]
                self._workers = {
                    address: worker["nthreads"]
                    for address, worker in listed.items()
                    if worker["status"] == "running"
                }
            except (OSError, RuntimeError):
                raise ConnectionError(f"the scheduler at {self._address} has gone") from None
            self._listed_at = time.monotonic()
        return self._workers

    def publish(self, scene: Scene) -> None:
        """Upload it once, in place of the last. Workers fetch it from each other as they need."""
        with dask.config.set(_LARGE_TASKS):
            self._scene = self._client.submit(bytes, pickle.dumps(scene), pure=False)

    def load_on(self, worker: str) -> Future[tasks.Report]:
        threads = self._plan.threads or self._workers[worker]
        arguments = __version__, self._name, self._scene, self._plan.backend, threads
        return self._run_on(worker, tasks.load_scene, *arguments)

    def render_on(self, worker: str, part: tasks.Part) -> Future[tasks.Report]:
        return self._run_on(worker, tasks.render_part, self._name, part)

    def _run_on(self, worker: str, task: Callable[..., tasks.Report], *args: Any) -> Future[Any]:
        """The future is done when the report has arrived, and never if the worker has gone."""
        executor = self._client.get_executor(workers=[worker], pure=False)
        with dask.config.set(_LARGE_TASKS):
            future: Future[Any] = executor.submit(task, *args)
        return future

    def close(self) -> None:
        self._finalizer()


def _check_address(address: Any) -> None:
    """A client that is given a malformed one takes long to close, and complains as it does."""
    try:
        is_valid = 0 < get_address_host_port(address)[1] < 1 << 16
    except (ValueError, TypeError):
        is_valid = False
    if not is_valid:
        raise SceneError(
            f"expected a scheduler's address, such as tcp://HOST:8786, not {address!r}"
        )


def _leave(client: Any, forget: bool) -> None:
    if forget and client.status == "running":
        # Workers that do not answer drop the scene when others take its place.
        with suppress(OSError):
            client.run(tasks.forget_scene, client.id, on_error="ignore")
    client.close()


def _end_processes(processes: list["subprocess.Popen[bytes]"]) -> None:
    for process in processes:
        assert process.stdin is not None
        process.stdin.close()
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_EXIT_SECONDS)
        process.kill()
        process.wait()
