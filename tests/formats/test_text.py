import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.text import as_utf8, decode_text, other_readings, read_bytes, read_text

ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("text", ["v 1\nv 2\n", "name = 'Grün 木 🌲'\n\nx = 1"])
def test_every_unicode_form_gives_the_same_text(encoding, mark, line_end, text):
    data = (mark + text.replace("\n", line_end)).encode(encoding)
    assert decode_text(data, "f") == text
    assert as_utf8(data, "f") == text.encode()


@given(st.text(st.characters(codec="utf-8", exclude_characters="\r\0\ufeff")))
def test_clean_text_is_unchanged(text):
    assert decode_text(text.encode(), "f") == text


def test_marks_of_joined_files_are_dropped():
    assert decode_text("\ufeffa\n\ufeffb".encode(), "f") == "a\nb"


def test_a_code_page_warns_with_the_line():
    text = "# é\n<!-- é\n-->\ncolor = '#ff0000'\nname = '€ü'"
    with pytest.warns(SceneWarning, match="f, line 5: .*Windows-1252.*€"):
        assert decode_text(text.encode("cp1252"), "f") == text


@pytest.mark.parametrize("text", ["x = 1 # © Jürgen\n", "<a/><!-- ©\nJürgen -->"])
def test_a_code_page_in_comments_needs_no_warning(text):
    assert decode_text(text.encode("cp1252"), "f") == text


def test_a_wrongly_guessed_code_page_can_be_read_again():
    guessed = as_utf8("木、目.png".encode("cp932"), "f").decode()
    assert "木、目.png" in other_readings(guessed)


def test_cut_utf16_names_the_line():
    with pytest.raises(SceneError, match=r"f, line 2: .*UTF-16"):
        decode_text("a\nbc".encode("utf-16")[:-1], "f")


def test_read_text(tmp_path):
    (tmp_path / "é.txt").write_text("a\r\nb", encoding="utf-16", newline="")
    assert read_text(tmp_path / "é.txt") == "a\nb"


@pytest.mark.parametrize(
    ("name", "cause"),
    [("lost", "no such file"), (".", "is a folder"), ("a\0b", "file name"), ("x" * 999, "cannot")],
)
def test_unreadable_paths(tmp_path, name, cause):
    with pytest.raises(SceneError, match=cause):
        read_bytes(tmp_path / name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(SceneError, match="not a regular file"):
        read_bytes(tmp_path / "pipe")


def test_no_permission(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied")

    (tmp_path / "locked").touch()
    monkeypatch.setattr(type(tmp_path), "read_bytes", refuse)  # root ignores a file's mode
    with pytest.raises(SceneError, match="locked: cannot be read: permission denied"):
        read_bytes(tmp_path / "locked")
