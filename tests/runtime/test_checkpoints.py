"""Saving, carrying on from and merging checkpoints."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support.rendering import render

import taichi_render as tr
from taichi_render.imaging.reading import read_pixels
from taichi_render.runtime.checkpoints.format import read_checkpoint
from taichi_render.runtime.film.ledger import Ledger, SampleRange, united

BOX = "render cornell-box --size 16x12"
VERSION_1 = Path(__file__).with_name("version-1.npz")


def picture(name):
    return read_pixels(Path(name), name)


def header(name):
    return json.loads(np.load(name, allow_pickle=False)["header"].item())


def test_a_finished_render_is_taken_further(box, command):
    assert command(f"{BOX} --spp 20 --checkpoint a.npz").status == 0
    done = command(f"{BOX} --spp 50 --checkpoint a.npz -o a.exr --set film.exposure=1")
    assert "carrying on from a.npz at 20 spp" in done.stderr
    assert picture("a.exr") == approx(render(box(), spp=50), rel=1e-5)
    assert header("a.npz")["ranges"] == [[0, 0, 50]]


def test_a_checkpoint_that_has_enough_is_only_read(box, tmp_path):
    file = tmp_path / "a.npz"
    first, inode = render(box(), spp=8, checkpoint=file), file.stat().st_ino
    (again,) = tr.Renderer(box(), spp=4, checkpoint=file, aovs=["depth"]).passes()
    assert (again.spp, file.stat().st_ino) == (8, inode)
    assert again.image == approx(first, rel=1e-6)
    assert np.array_equal(
        again.layers["depth"], tr.render(box(), spp=8, aovs=["depth"]).layers["depth"]
    )


def test_another_seed_adds_its_own_samples(box, tmp_path):
    render(box(), spp=10, seed=1, checkpoint=tmp_path / "a.npz")
    both = render(box(), spp=40, seed=2, checkpoint=tmp_path / "a.npz")
    expected = (10 * render(box(), spp=10, seed=1) + 30 * render(box(), spp=30, seed=2)) / 40
    assert both == approx(expected, rel=1e-5)


def test_kill_9_loses_only_the_latest_samples(command, start, wait_until, tmp_path):
    line = "render cornell-box --size 96x96 --checkpoint a.npz --checkpoint-every 0.01 -o a.exr"
    process = start(f"{line} --spp 1000000")
    wait_until((tmp_path / "a.npz").exists)
    wait_until(lambda: read_checkpoint(tmp_path / "a.npz").sums.counts.max() > 8)
    process.kill()
    process.wait()
    spp = np.load("a.npz")["counts"].max() + 5
    assert "carrying on" in command(line, "--spp", spp).stderr
    assert command("render cornell-box --size 96x96 -o b.exr --spp", spp).status == 0
    assert picture("a.exr") == approx(picture("b.exr"), rel=1e-4)


def test_another_scenes_checkpoint_is_refused_and_left(command):
    command(f"{BOX} --spp 2 --checkpoint a.npz")
    before = Path("a.npz").read_bytes()
    done = command(f"{BOX} --spp 4 --checkpoint a.npz --set camera.fov=20 -o b.png")
    assert done.status == 2
    assert "a.npz: this checkpoint is of another scene, which differs in camera;" in done.stderr
    assert Path("a.npz").read_bytes() == before
    assert not Path("b.png").exists()


@pytest.mark.parametrize("contents", [b"", b"PK\3\4 and nothing", VERSION_1.read_bytes()[:-30]])
def test_a_damaged_checkpoint_is_refused_and_left(command, contents):
    Path("a.npz").write_bytes(contents)
    done = command(f"{BOX} --checkpoint a.npz")
    assert (done.status, Path("a.npz").read_bytes()) == (2, contents)
    assert "a.npz: this is not a checkpoint, or it is damaged" in done.stderr


def test_no_flipped_bit_goes_unnoticed(tmp_path):
    whole, file = VERSION_1.read_bytes(), tmp_path / "a.npz"
    original, refused = read_checkpoint(VERSION_1), 0
    for place in range(0, len(whole), 3):
        file.write_bytes(
            whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        )
        try:
            found = read_checkpoint(file)
        except tr.SceneError:
            refused += 1
        else:  # a date, or another field that means nothing
            assert np.array_equal(found.sums.color, original.sums.color)
            assert (found.ledger, found.fingerprint) == (original.ledger, original.fingerprint)
    assert refused > 0.8 * len(whole) / 3


def rewritten(folder, keys=None, **arrays):
    text = json.dumps(header(VERSION_1) | (keys or {})).encode()
    np.savez(folder / "a.npz", **dict(np.load(VERSION_1)) | {"header": text} | arrays)
    return folder / "a.npz"


@pytest.mark.parametrize(
    ("keys", "arrays", "message"),
    [
        ({"version": 2}, {}, "of version 2, and needs a newer release"),
        ({"format": "other"}, {}, "another program's"),
        ({"width": "wide"}, {}, "'width' is not valid"),
        ({"width": 10**6, "height": 10**6}, {}, "too large"),
        ({"ranges": []}, {}, "do not fit"),
        ({}, {"alpha": np.zeros((4, 3))}, "wrong shape or type"),
        ({}, {"alpha": np.full((3, 4), None)}, "wrong shape or type"),
        ({}, {"alpha": np.full((3, 4), np.nan)}, "NaN"),
    ],
)
def test_contents_are_checked(tmp_path, keys, arrays, message):
    with pytest.raises(tr.SceneError, match=message):
        read_checkpoint(rewritten(tmp_path, keys, **arrays))


def test_what_a_later_release_adds_is_ignored(tmp_path):
    file = rewritten(tmp_path, {"novelty": 1}, novelty=np.zeros(3))
    assert read_checkpoint(file).ledger == read_checkpoint(VERSION_1).ledger


def test_a_full_disk_keeps_the_last_good_checkpoint(box, command, monkeypatch):
    command(f"{BOX} --spp 2 --checkpoint a.npz -o a.exr")
    before, write = Path("a.npz").read_bytes(), np.lib.format.write_array

    def fill_the_disk(file, array, **keys):
        write(file, array, **keys)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(np.lib.format, "write_array", fill_the_disk)
    done = command(f"{BOX} --spp 16 --checkpoint a.npz --checkpoint-every 1e-6 -o a.exr")
    assert done.status == 1
    assert "error: a.npz: the checkpoint is not up to date: No space left" in done.stderr
    assert Path("a.npz").read_bytes() == before
    assert sorted(path.name for path in Path().iterdir()) == ["a.exr", "a.npz"]
    assert picture("a.exr") == approx(render(box(), spp=16), rel=1e-5)


def test_merged_ranges_are_the_whole_picture_and_can_be_taken_further(box, command):
    command(f"{BOX} --spp 5 --checkpoint a.npz")
    command(f"{BOX} --spp 27 --first-sample 5 --checkpoint b.npz")
    assert command("merge b.npz a.npz -o all.exr -o all.npz").status == 0
    assert picture("all.exr") == approx(render(box(), spp=32), rel=1e-5)
    assert render(box(), spp=48, checkpoint="all.npz") == approx(render(box(), spp=48), rel=1e-5)


def test_merging_weighs_each_pixel_by_its_samples(box, command):
    scene = box(film__width=48, film__transparent=True, film__exposure=1.0)
    first = tr.render(scene, spp=128, noise=0.1, seed=1, checkpoint="a.npz", aovs=["samples"])
    second = tr.render(scene, spp=10, seed=2, checkpoint="b.npz")
    assert "on average" in command("merge a.npz b.npz -o all.exr -o all.png").stderr
    share = (first.layers["samples"] / (first.layers["samples"] + 10))[..., None]
    a, b = (np.dstack([result.image, result.alpha]) for result in (first, second))
    expected = share * a + (1 - share) * b
    tr.Result(expected[..., :3], expected[..., 3], 0, {}, exposure=1.0).save("expected.png")
    assert picture("all.png") == approx(picture("expected.png").astype(int), abs=1)
    assert picture("all.exr")[..., 3] == approx(expected[..., 3], abs=1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.npz a.npz -o x.png", "a.npz and a.npz both hold samples 0 to 7 of seed 0"),
        ("a.npz late.npz -o x.png", "both hold samples 6 to 7 of seed 0"),
        ("both.npz seeded.npz -o x.png", "both hold samples 0 to 1 of seed 1"),
        ("a.npz old.npz -o x.png", "a.npz and old.npz are of two scenes"),
        ("a.npz missing.npz -o x.png", "cannot read missing.npz"),
        ("a.npz seeded.npz -o a.npz", "it is one of the inputs"),
    ],
)
def test_what_merge_refuses(command, line, message):
    command(f"{BOX} --spp 8 --checkpoint a.npz")
    command(f"{BOX} --spp 4 --first-sample 6 --checkpoint late.npz")
    command(f"{BOX} --spp 2 --seed 1 --checkpoint seeded.npz")
    command("merge a.npz seeded.npz -o both.npz")
    shutil.copy(VERSION_1, "old.npz")
    done = command(f"merge {line}")
    assert done.status == 2
    assert message in done.stderr
    assert not Path("x.png").exists()


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(0, 3**4 - 1))))
def test_no_history_of_runs_repeats_a_sample(runs):
    """Each run has a seed and a first sample, and takes four pixels to different counts."""
    ledger, taken = Ledger(), [[] for _ in range(4)]
    for seed, first_sample, code in runs:
        fewest = min(map(len, taken))
        ledger = ledger.continued(seed, first_sample, fewest)
        for pixel, samples in enumerate(taken):
            positions = range(len(samples), fewest + 2 * (code // 3**pixel % 3))
            samples += [(seed, position + ledger.stream.offset) for position in positions]
        ledger = ledger.advanced(fewest, max(map(len, taken)))
    claimed = {(seed, index) for seed, *span in ledger.ranges for index in range(*span)}
    for samples in taken:
        assert len(set(samples)) == len(samples)
        assert set(samples) <= claimed


def test_ranges_are_united():
    ranges = [(1, 0, 4), (0, 8, 9), (0, 0, 4), (0, 4, 6), (0, 1, 2), (0, 7, 7)]
    assert united(SampleRange(*each) for each in ranges) == ((0, 0, 6), (0, 8, 9), (1, 0, 4))


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["light", "photon", "radiosity", "distributed"])
def test_other_integrators_carry_on_from_any_launch(box, integrator, tmp_path):
    scene = box(render__integrator=integrator)
    for _ in range(3):
        steps = tr.Renderer(scene, spp=16, checkpoint=tmp_path / "a.npz")._job.steps()
        next(steps), next(steps)
        steps.close()
    resumed = render(scene, spp=16, checkpoint=tmp_path / "a.npz")
    assert resumed == approx(render(scene, spp=16), rel=1e-3, abs=1e-6)
