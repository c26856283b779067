"""What only Windows and macOS need, against stand-ins for their calls."""

import ctypes
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import taichi as ti

import taichi_render as tr
from taichi_render.preview import window
from taichi_render.runtime.device import session


def window_on(platform, monkeypatch, *events):
    monkeypatch.setattr(window, "sys", SimpleNamespace(platform=platform))
    opened = window.Window.__new__(window.Window)
    opened._gui = Mock(get_events=lambda: [SimpleNamespace(modifier=[], **e) for e in events])
    return opened


@pytest.mark.parametrize(("platform", "delta"), [("linux", 120), ("win32", 120), ("darwin", -10)])
def test_a_notch_forward_is_the_same_everywhere(platform, delta, monkeypatch):
    opened = window_on(platform, monkeypatch, {"key": ti.GUI.WHEEL, "delta": (0, delta)})
    assert list(opened.gestures()) == [window.Wheel(1.0)]


@pytest.mark.parametrize(
    ("platform", "codes"),
    [("linux", ("+", "-")), ("win32", ("Vk187", "Vk189")), ("darwin", ("Vk24", "Vk27"))],
)
def test_plus_and_minus_have_their_names(platform, codes, monkeypatch):
    presses = ({"key": code, "type": ti.GUI.PRESS} for code in codes)
    gestures = window_on(platform, monkeypatch, *presses).gestures()
    assert list(gestures) == [window.Key("+", False), window.Key("-", False)]


def test_one_refresh_handles_all_of_windowss_waiting_messages(monkeypatch):
    user32 = Mock(PeekMessageW=Mock(side_effect=[1] * 40 + [0]))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(user32=user32), raising=False)
    window_on("win32", monkeypatch).refresh()
    assert user32.DispatchMessageW.call_count == 40


def test_windows_gets_a_cache_path_in_ascii_or_a_warning(monkeypatch, tmp_path):
    monkeypatch.setenv("TAICHI_RENDER_CACHE", str(tmp_path / "é"))
    monkeypatch.setattr(session, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(session, "_short_name", lambda _: tmp_path)
    assert session.usable_cache_folder() == tmp_path
    monkeypatch.setattr(session, "_short_name", lambda folder: folder)
    with pytest.warns(tr.SceneWarning, match="a path in ASCII"):
        assert session.usable_cache_folder() is None
