import os
import stat

import pytest

from taichi_render.errors import SceneError
from taichi_render.imaging.atomic import atomic_write, check_writable

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")


def write(path, text="new"):
    with atomic_write(path) as temporary:
        temporary.write_text(text)


def test_the_old_file_stays_until_the_new_one_is_whole(tmp_path):
    path = tmp_path / "a.npz"
    path.write_text("old")
    with atomic_write(path) as temporary:
        assert temporary.suffix == ".npz"
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]


def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.png"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_checking_touches_nothing(tmp_path):
    path = tmp_path / "a.png"
    path.write_text("old")
    os.utime(path, (1, 1))
    check_writable(path)
    check_writable(tmp_path / "b.png")
    assert path.stat().st_mtime == 1 and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["", "missing/a.png", "file/a.png", "a" * 300, "a\0.png"])
def test_paths_that_cannot_be_written(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(SceneError, match="cannot write"):
        check_writable(tmp_path / name)


def test_a_read_only_file_is_refused(tmp_path, monkeypatch):
    (tmp_path / "a.png").touch()
    monkeypatch.setattr(os, "access", lambda *_: False)  # no mode makes a file read-only to root
    with pytest.raises(SceneError, match="read-only"):
        check_writable(tmp_path / "a.png")


@posix_only
def test_the_longest_name(tmp_path):
    path = tmp_path / ("a" * 251 + ".png")
    write(path)
    assert path.read_text() == "new"


@posix_only
def test_permissions_are_a_new_files_or_the_old_ones(tmp_path):
    plain, path = tmp_path / "plain", tmp_path / "a.png"
    plain.touch()
    write(path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    write(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@posix_only
def test_links_are_followed(tmp_path):
    link, loop = tmp_path / "link.png", tmp_path / "loop.png"
    link.symlink_to("target.png")
    write(link)
    assert link.is_symlink() and (tmp_path / "target.png").read_text() == "new"
    loop.symlink_to(loop)
    with pytest.raises(SceneError, match=r"loop\.png"):
        check_writable(loop)


@posix_only
def test_a_pipe_is_written_and_not_replaced(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(path)
        assert reader.read() == "new" and path.is_fifo()
