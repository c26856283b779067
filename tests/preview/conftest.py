"""A real preview, in an X server of the test's own."""

import ctypes
import ctypes.util
import os
import queue
import shutil
import subprocess
import threading
import time
import tomllib

import numpy as np
import pytest
from PIL import ImageGrab
from support.needs import unavailable
from support.rendering import COMMAND

PATIENCE = 120
"""Seconds. Only a failing test waits so long."""


@pytest.fixture(scope="module")
def display():
    for program in ("Xvfb", "xdotool"):
        if shutil.which(program) is None:
            unavailable(f"{program} is not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "900x700x24", "-nolisten", "tcp"]
    with subprocess.Popen(
        [*command, "-noreset"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            number = server.stdout.readline().strip()
            assert number, "Xvfb did not start"
            yield f":{number}"
        finally:
            server.terminate()


@pytest.fixture
def start_preview(display, tmp_path):
    started = []

    def start(*arguments):
        started.append(Preview(display, tmp_path, arguments))
        return started[-1]

    yield start
    for preview in started:
        preview.process.kill()
        preview.process.wait()


class _ClientMessage(ctypes.Structure):
    _fields_ = (
        ("type", ctypes.c_int),
        ("serial", ctypes.c_ulong),
        ("send_event", ctypes.c_int),
        ("display", ctypes.c_void_p),
        ("window", ctypes.c_ulong),
        ("message_type", ctypes.c_ulong),
        ("format", ctypes.c_int),
        ("data", ctypes.c_long * 24),  # with the padding of an XEvent
    )


def _lines_of(stream):
    lines = queue.Queue()

    def read():
        with stream:
            for line in stream:
                lines.put(line.rstrip("\n"))
        lines.put(None)

    threading.Thread(target=read, daemon=True).start()
    return lines


class Preview:
    """With no window manager, the window is at the top left and keys go where the pointer is."""

    def __init__(self, display, folder, arguments):
        self.display, self.log = display, []
        self._environment = os.environ | {"DISPLAY": display}
        self.process = subprocess.Popen(
            [*COMMAND, "preview", *map(str, arguments), "--backend", "cpu"],
            cwd=folder,
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._output, self._messages = map(_lines_of, (self.process.stdout, self.process.stderr))
        self.do("mousemove 100 100")

    def do(self, actions):
        command = ["xdotool", *actions.split()]
        return subprocess.run(
            command, env=self._environment, check=True, capture_output=True, timeout=PATIENCE
        ).stdout.decode()

    def wait_for(self, text):
        """The next line on stderr that holds this."""
        while (line := self._messages.get(timeout=PATIENCE)) is not None:
            self.log.append(line)
            if text in line:
                return line
        pytest.fail(f"it ended without saying {text!r}:\n" + "\n".join(self.log))

    def camera(self):
        self.do("key c")
        lines = iter(lambda: self._output.get(timeout=PATIENCE), "")
        return tomllib.loads("\n".join(lines))["camera"]

    def screenshot(self, width=400, height=400):
        box = (1, 1, 1 + width, 1 + height)  # inside the window's border
        return np.asarray(ImageGrab.grab(box, xdisplay=self.display).convert("RGB")).astype(int)

    def wait_to_see(self, condition, *size):
        deadline = time.monotonic() + PATIENCE
        while not condition(picture := self.screenshot(*size)):
            assert time.monotonic() < deadline and self.process.poll() is None
            time.sleep(0.05)
        return picture

    def press_close_button(self):
        """Send what a window manager would."""
        window = int(self.do("search --name taichi-render"))
        xlib = ctypes.CDLL(ctypes.util.find_library("X11"))
        xlib.XOpenDisplay.restype, xlib.XInternAtom.restype = ctypes.c_void_p, ctypes.c_ulong
        server = ctypes.c_void_p(xlib.XOpenDisplay(self.display.encode()))
        protocols = xlib.XInternAtom(server, b"WM_PROTOCOLS", 0)
        event = _ClientMessage(type=33, window=window, message_type=protocols, format=32)
        event.data[0] = xlib.XInternAtom(server, b"WM_DELETE_WINDOW", 0)
        xlib.XSendEvent(server, ctypes.c_ulong(window), 0, ctypes.c_long(0), ctypes.byref(event))
        xlib.XCloseDisplay(server)

    def status(self):
        return self.process.wait(PATIENCE)
