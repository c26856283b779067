import subprocess
import sys
import time
from typing import NamedTuple

import pytest
from support.rendering import COMMAND

import taichi_render as tr
from taichi_render import cli
from taichi_render.cli import messages


class Outcome(NamedTuple):
    status: int
    stderr: str


@pytest.fixture
def box():
    """A tiny Cornell box, with these overrides."""
    return lambda **keys: tr.load(
        "cornell-box",
        {"film.width": 16, "film.height": 12} | {k.replace("__", "."): v for k, v in keys.items()},
    )


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in `tmp_path` and in this process, whose kernels are compiled."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["taichi-render", *line.split(), *map(str, more)])
        monkeypatch.setattr(messages, "_shown", set())
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return Outcome(ended.value.code, capsys.readouterr().err)

    return run


@pytest.fixture
def start(tmp_path):
    """Starts a process in `tmp_path`, which is killed after the test if it is still running."""
    processes = []

    def begin(line, program=COMMAND, **keys):
        keys = {"stderr": subprocess.PIPE, "text": True} | keys
        processes.append(subprocess.Popen([*program, *line.split()], cwd=tmp_path, **keys))
        return processes[-1]

    yield begin
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def wait_until():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it did not happen in time"
            time.sleep(0.02)

    return wait
