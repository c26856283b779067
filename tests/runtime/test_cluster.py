"""Rendering on Dask, with real processes on the loopback interface."""

import json
import os
import signal
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support.needs import unavailable
from support.rendering import render, run_command

import taichi_render as tr
from taichi_render.imaging.reading import read_pixels
from taichi_render.runtime.cluster.parts import Parts
from taichi_render.runtime.film.sums import Sums

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
BOX = "render cornell-box --size 16x12"


@pytest.fixture(autouse=True)
def _dask():
    if find_spec("distributed") is None:
        unavailable("the cluster extra is not installed")


class Cluster:
    def __init__(self, start, wait_until, folder):
        self._start, file = start, folder / "scheduler.json"
        self.scheduler = self._dask(f"scheduler {LOOPBACK} --port 0 --scheduler-file {file.name}")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _dask(self, line):
        return self._start(line, DASK, stderr=subprocess.DEVNULL)

    def add_worker(self, threads=1):
        return self._dask(f"worker {self.address} {LOOPBACK} --no-nanny --nthreads {threads}")


@pytest.fixture
def cluster(start, wait_until, tmp_path):
    return Cluster(start, wait_until, tmp_path)


def children(pid=None):
    import psutil

    return psutil.Process(pid).children(recursive=True)


@given(st.data())
def test_parts_give_each_position_once_in_any_order_and_after_any_loss(data):
    def sums(first, stop):
        return Sums(*[np.array(float(sum(2**position for position in range(first, stop))))] * 4)

    parts, running, total, losses = Parts(3), [], 0, 0
    while parts.complete < 20:
        if parts.next_start() < 20 and (not running or data.draw(st.booleans())):
            running.append(parts.take(data.draw(st.integers(parts.next_start() + 1, 20))))
            continue
        part = running.pop(data.draw(st.integers(0, len(running) - 1)))
        if losses < 5 and data.draw(st.booleans()):
            losses += 1
            parts.give_back(*part)
        else:
            parts.deliver(*part, sums(*part))
        if (arrived := parts.in_order()) is not None:
            total += arrived.counts
        assert total == 2**parts.complete - 2**3


@pytest.mark.filterwarnings("ignore:the cluster has no workers")
def test_the_picture_survives_a_killed_worker(cluster, tmp_path):
    """The scene's file is gone before the workers hear of it, as they need no shared disk."""
    (tmp_path / "panel.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    scene = tr.load("cornell-box", {"film.width": 32, "film.height": 32})
    scene.objects.append(tr.Mesh(file=tmp_path / "panel.obj"))
    expected = render(scene, spp=600)
    first = cluster.add_worker(threads=2)
    renderer = tr.Renderer(scene, spp=600, scheduler=cluster.address, checkpoint=tmp_path / "a.npz")
    (tmp_path / "panel.obj").unlink()
    with pytest.warns(tr.SceneWarning, match="has gone; others take over"):
        for result in renderer.passes():
            if first.poll() is None and result.spp > 1:
                first.kill()  # it has just been given its next part
                first.wait()
                cluster.add_worker()
    assert (result.spp, result.stats["workers"]) == (600, 2)
    assert result.image == approx(expected, rel=1e-4)
    assert (np.load(tmp_path / "a.npz")["counts"] == 600).all()


def test_the_picture_survives_a_worker_that_pauses_at_its_memory_limit(cluster, box):
    from distributed import Client
    from distributed.core import Status

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume at once
        dask_worker.status = Status.paused

    cluster.add_worker()
    renderer, paused = tr.Renderer(box(), spp=600, scheduler=cluster.address), False
    with pytest.warns(tr.SceneWarning, match="has gone; others take over"):
        for result in renderer.passes():
            if not paused and result.spp > 1:
                with Client(cluster.address, set_as_default=False) as client:
                    paused = client.run(pause)
                cluster.add_worker()
    assert result.image == approx(render(box(), spp=600), rel=1e-4)


def test_local_workers_resume_sample_adaptively_and_listen_on_loopback_only(box, tmp_path):
    import psutil

    scene = box(film__width=48)
    keys = {"spp": 200, "noise": 0.08, "aovs": ["samples", "depth"]}
    expected, before = tr.render(scene, **keys), set(children())
    render(scene, spp=5, checkpoint=tmp_path / "a.npz")
    renderer = tr.Renderer(scene, workers=2, checkpoint=tmp_path / "a.npz", **keys)
    workers = set(children()) - before
    sockets = [
        each for process in (psutil.Process(), *workers) for each in process.net_connections()
    ]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    result = renderer.render()
    assert len(workers) == 2
    assert not any(worker.is_running() for worker in workers)
    assert np.array_equal(result.layers["samples"], expected.layers["samples"])
    assert np.array_equal(result.layers["depth"], expected.layers["depth"])
    assert result.image == approx(expected.image, rel=1e-4)


@pytest.mark.parametrize("address", ["", "foo://127.0.0.1:1", "127.0.0.1", "127.0.0.1:99999", 8786])
def test_a_malformed_address(box, address):
    with pytest.raises(tr.SceneError, match="expected a scheduler's address"):
        tr.render(box(), scheduler=address)


def test_without_dask_it_says_how_to_get_it(box, monkeypatch):
    monkeypatch.setattr("taichi_render.runtime.job.find_spec", lambda name: None)
    with pytest.raises(tr.SceneError, match=r"taichi-render\[cluster\]"):
        tr.render(box(), workers=2)


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer(tmp_path):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        done = run_command(*BOX.split(), "--scheduler", address, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("error: no Dask scheduler answers")


@pytest.mark.slow
def test_frames_errors_and_the_loss_of_the_scheduler(cluster, command, start, wait_until):
    cluster.add_worker()
    remote = f"--scheduler {cluster.address}"
    for options in ("--turntable 9 --frames 0:1", "--frames 0:1 --set objects.5.end.scale=0.1"):
        assert command(f"{BOX} --spp 8 {options} -o here%d.exr").status == 0
        assert command(f"{BOX} --spp 8 {options} -o there%d.exr {remote}").status == 0
        here, there = (read_pixels(Path(name), name) for name in ("here1.exr", "there1.exr"))
        assert there == approx(here, rel=1e-4)

    done = command(f"{BOX} {remote} --backend {'cuda' if sys.platform == 'darwin' else 'metal'}")
    assert done.status == 2
    assert "error: the worker tcp://127.0.0.1" in done.stderr

    process = start(f"{BOX} {remote} --time 500 --checkpoint a.npz --checkpoint-every 0.1 -o a.png")
    wait_until(Path("a.npz").exists)
    cluster.scheduler.kill()
    stderr = process.communicate(timeout=100)[1]
    assert process.returncode == 1
    assert f"error: the scheduler at {cluster.address} has gone" in stderr
    assert "saved a.png" in stderr


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_local_workers_end_with_their_command(start, wait_until, tmp_path, number, status):
    line = f"{BOX} --workers 2 --time 500 --checkpoint a.npz --checkpoint-every 0.1 -o a.png"
    process = start(line, start_new_session=True)
    wait_until((tmp_path / "a.npz").exists)
    workers = children(process.pid)
    os.killpg(process.pid, number)  # as a terminal does
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert (process.returncode, (tmp_path / "a.png").exists()) == (status, status == 130)
    assert len(workers) == 2
    wait_until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
