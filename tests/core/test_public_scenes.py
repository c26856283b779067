"""The built-in scenes, the public corpus, and Mitsuba's converged pictures."""

import csv
import warnings

import numpy as np
import pytest
from scipy import ndimage
from support.rendering import render

import taichi_render as tr
from taichi_render.formats.builtin import builtin_scenes
from taichi_render.imaging.reading import read_pixels

SMALL = {"film.width": 32, "film.height": 24}


@pytest.mark.parametrize("name", builtin_scenes())
def test_a_built_in_scene_renders_with_no_warning_and_no_lost_sample(name):
    image = render(tr.load(name, SMALL), spp=4)
    assert image.min() >= 0 and image.mean() > 0.005 and image.std() > 0.01


def regions(image):
    return np.array(
        [
            [part.mean(axis=(0, 1)) for part in np.array_split(band, 4, axis=1)]
            for band in np.array_split(image, 4)
        ]
    )


def firefly_noise(reference, spp):
    """Of each region, from paths so rare that all our runs may miss them, and so seem to agree.

    The reference has 4,096 spp, and in one region three of its pixels hold 4% of the light.
    """
    excess = reference - ndimage.median_filter(reference, (3, 3, 1))
    squares = np.where(excess > 0.75 * reference, excess, 0) ** 2
    return np.sqrt(regions(squares) * 16 / reference[..., 0].size * (1 + 4096 / spp))


@pytest.mark.filterwarnings("ignore:.*Disney")
@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("cornell-box", 0.01),
        ("veach-mis", 0.01),
        pytest.param("veach-bidir", 0.01, marks=pytest.mark.slow),
        pytest.param("staircase", 0.01, marks=pytest.mark.slow),
        pytest.param(
            "staircase2", 0.03, marks=pytest.mark.slow
        ),  # its Disney material is approximated
    ],
)
def test_pictures_agree_with_mitsubas(shared, either_kernel, name, tolerance):
    reference = read_pixels(shared / f"bench/{name}.exr", name)[..., :3]
    scene, spp = tr.load(shared / f"bench/{name}.xml"), 128 if name == "veach-bidir" else 24
    runs = np.array([regions(render(scene, spp=spp, seed=seed)) for seed in range(8)])
    ours, theirs = runs.mean(axis=0), regions(reference)
    assert ours.mean() == pytest.approx(theirs.mean(), rel=tolerance)
    noise = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    if name == "veach-bidir":
        noise = np.maximum(noise, firefly_noise(reference, len(runs) * spp))
    assert (np.abs(ours - theirs) <= 5 * noise + 2 * tolerance * theirs + 1e-4).all()


def listed(shared, name):
    with (shared / f"corpus/{name}.tsv").open(encoding="utf-8", newline="") as index:
        return list(csv.DictReader(index, delimiter="\t"))


@pytest.mark.slow
def test_every_file_of_the_corpus_renders(shared):
    entries = listed(shared, "INDEX")
    entries += [e for e in listed(shared, "MORE") if e["folder"].startswith(("gltf/", "obj/"))]
    assert len(entries) > 50
    for entry in entries:
        path = shared / "corpus" / entry["folder"] / entry["main_file"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tr.SceneWarning)
            is_map = entry["folder"].startswith("env/")
            scene = (
                tr.load("starter", SMALL | {"environment.image": path})
                if is_map
                else tr.load(path, SMALL)
            )
            image = render(scene, spp=4)
        assert image.mean() > 0.005 and image.std() > 0.002, path


def test_the_rest_of_the_corpus_opens(shared):
    entries = [e for e in listed(shared, "MORE") if not e["folder"].startswith(("gltf/", "obj/"))]
    assert len(entries) > 15
    for entry in entries:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tr.SceneWarning)
            assert tr.load(shared / "corpus" / entry["folder"] / entry["main_file"]).objects
