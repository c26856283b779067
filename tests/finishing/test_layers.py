"""Transparent renders, and `[[layers]]` against the NumPy compositing of the command."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from support.rendering import BACKENDS, require_backend

import taichi_render as tr
from taichi_render.formats.layer_files import resolve_layer
from taichi_render.formats.preparing import prepare
from taichi_render.imaging.color import srgb_to_linear
from taichi_render.imaging.pictures import read_picture
from taichi_render.imaging.writing import save_picture
from taichi_render.runtime.device.session import session_on
from taichi_render.runtime.post.compositor import Compositor, on_film

MODES = ["over", "blend", "nonzero", "chroma", "depth"]
FILM = tr.Film(width=9, height=7, transparent=True)


def random_picture(random, size):
    """Premultiplied RGBA with clear, opaque and black pixels, and a depth with ties and misses."""
    alpha = np.clip(random.uniform(-0.3, 1.5, size), 0, 1)
    color = random.uniform(0, 1.2, (*size, 3)) ** 3 * (random.random(size) > 0.2)[..., None]
    picture = np.dstack([color * alpha[..., None], alpha]).astype(np.float32)
    return picture, random.choice(np.float32([1, 2, 3, np.inf]), size)


def composited(layers, image, depth=None, film=FILM):
    compositor = Compositor([resolve_layer(layer, "layer") for layer in layers], film)
    return np.dstack(compositor.composite(image[..., :3], image[..., 3], depth))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    in_front=st.booleans(),
    opacity=st.none() | st.floats(0, 1),
    offset=st.tuples(st.integers(-4, 8), st.integers(-7, 6)),
    key=st.sampled_from([(0, 0, 1), (0.05, 0.6, 0.1), (0, 0.7, 0.8), (0.5, 0.5, 0.5), (0, 0, 0)]),
)
def test_the_kernel_agrees_with_numpy(backend, mode, seed, in_front, opacity, offset, key):
    session_on(require_backend(backend))
    random = np.random.default_rng(seed)
    (render, depth), (picture, distances) = (random_picture(random, s) for s in [(7, 9), (8, 5)])
    options = {"opacity": opacity}
    if mode == "chroma":
        tolerance, softness, spill = random.uniform(0.05, 1, 3).tolist()
        options |= {"key": key, "tolerance": tolerance, "softness": softness, "spill": spill}
    keys = options | ({"depth": distances} if mode == "depth" else {})
    place = "front" if in_front else "behind"
    layer = tr.Layer(image=picture, mode=mode, place=place, offset=offset, **keys)

    if in_front:
        front, back, depths = picture, render, (distances, depth)
        options["offset"] = offset
    else:
        where = np.s_[10 - offset[1] : 17 - offset[1], 10 - offset[0] : 19 - offset[0]]
        front, back = render, np.pad(picture, ((10, 10), (10, 10), (0, 0)))[where]
        depths = depth, np.pad(distances, 10, constant_values=np.inf)[where]
    if mode == "depth":
        options |= {"front_depth": depths[0], "back_depth": depths[1]}
    expected = tr.composite(front, back, mode, **options)
    assert np.allclose(composited([layer], render, depth), expected, atol=2e-5)


def test_layers_apply_in_order_and_keep_the_nearest_depth():
    session_on(require_backend("cpu"))
    film, white = tr.Film(width=3, height=1, transparent=True), np.ones((1, 3, 4), np.float32)
    layers = [
        tr.Layer(color=(1, 0, 0), mode="depth", depth=2),
        tr.Layer(color=(0, 1, 0), mode="depth", depth=3),
        tr.Layer(image=np.zeros((1, 1)), place="front", mode="blend", offset=(2, 0)),
    ]
    result = composited(layers, white, np.float32([[1, 5, np.inf]]), film)
    assert result.tolist() == [[[1, 1, 1, 1], [1, 0, 0, 1], [0.5, 0, 0, 1]]]


def balls(**film):
    return tr.Scene(
        camera=tr.Camera(position=(0, 0, 5), look_at=(0, 0, 0), aperture_radius=0.1),
        film=tr.Film(width=24, height=16, **film),
        environment=tr.Environment(color=(0.9, 0.5, 0.2)),
        materials={"paint": tr.Diffuse(color=(0.2, 0.6, 0.8))},
        objects=[tr.Sphere(material="paint"), tr.Sphere(center=(1.2, 0.5, -2))],
    )


@pytest.mark.parametrize("pixel_filter", ["box", "gaussian"])
def test_a_cut_out_over_a_colour_is_the_render_against_that_colour(pixel_filter):
    against = tr.render(balls(filter=pixel_filter), spp=16)
    scene = balls(filter=pixel_filter, transparent=True)
    cut_out, sky = tr.render(scene, spp=16), scene.environment.color
    assert against.alpha is None and ((cut_out.alpha > 0) & (cut_out.alpha < 1)).sum() > 20
    front = np.dstack([cut_out.image, cut_out.alpha])
    assert np.allclose(tr.composite(front, np.full((16, 24, 3), sky)), against.image, atol=1e-5)

    layered = tr.render(scene.replace(layers=[tr.Layer(color=sky)]), spp=16)
    assert np.allclose(layered.image, against.image, atol=1e-5) and np.allclose(layered.alpha, 1)


def test_a_saved_cut_out_has_no_fringe(tmp_path):
    """A lone convex object under an even sky has one colour, at its very edge too."""
    scene = balls(transparent=True)
    result = tr.render(scene.replace(objects=scene.objects[:1]), spp=16)
    color = np.multiply(scene.environment.color, scene.materials["paint"].color)
    result.save(tmp_path / "ball.png")
    result.save(tmp_path / "ball.exr")
    png = np.asarray(Image.open(tmp_path / "ball.png")) / 255
    assert np.allclose(png[..., 3], result.alpha, atol=0.5001 / 255)
    assert np.allclose(srgb_to_linear(png[result.alpha > 0][:, :3]), color, atol=0.003)
    exr = read_picture(tmp_path / "ball.exr", "ball.exr")
    assert np.allclose(exr.color, result.alpha[..., None] * color, atol=1e-5)


def test_a_card_cuts_through_the_render_at_its_depth():
    scene = balls()
    plain = tr.render(scene, spp=4, aovs=["depth"])
    card = tr.Layer(color=(0, 1, 0), mode="depth", depth=4.3)
    result = tr.render(scene.replace(layers=[card]), spp=4)
    nearer = plain.layers["depth"] < 4.3
    assert 10 < nearer.sum() < 100 and result.alpha is None and not result.layers
    assert np.allclose(result.image, np.where(nearer[..., None], plain.image, (0, 1, 0)))


def test_the_blue_screen_scene_keys_cleanly():
    size = {"film.width": 96, "film.height": 72}
    scene = tr.load("blue-screen", size)
    # On to nothing, so that the alpha is the matte.
    clear = scene.layers[0].model_copy(update={"image": np.zeros((1, 1, 4))})
    keyed = tr.render(scene.replace(layers=[clear]), spp=32)
    subject = [item for item in scene.objects if item.name != "wall"]
    bare = tr.load("blue-screen", size | {"film.transparent": True, "layers": []})
    coverage = tr.render(bare.replace(objects=subject), spp=32).alpha

    assert keyed.alpha[coverage == 0].max() == 0
    assert keyed.alpha[coverage == 1].min() > 0.9 and keyed.alpha[coverage == 1].mean() > 0.999
    edge = (coverage > 0) & (coverage < 1)
    assert np.abs(keyed.alpha - coverage)[edge].mean() < 0.2
    assert (keyed.image[..., 2] <= keyed.image[..., :2].max(axis=-1) + 1e-6).all()


def test_fitting_covers_or_stretches():
    stripes = np.float32([[0, 0, 1, 1, 2, 2, 3, 3]] * 2)

    def fitted(fit):
        layer = tr.Layer(image=stripes, depth=stripes, mode="depth", fit=fit)
        return on_film(resolve_layer(layer, "layer"), tr.Film(width=4, height=2))[0]

    assert fitted("none")[:, 0].tolist() == [0, 0, 1, 1]
    assert fitted("cover")[:, 0].tolist() == [1, 1, 2, 2]
    stretched = fitted("stretch")
    assert np.allclose(stretched[1:3, 0], [1, 2]) and np.allclose(stretched[:, 3], 1)
    assert stretched[:, 4].tolist() == [0, 1, 2, 3]


def test_files_are_relative_to_the_scene_and_equal_arrays(tmp_path):
    codes = np.uint8([[[255, 128, 0, 51], [0, 0, 255, 255]]])
    (tmp_path / "art").mkdir()
    Image.fromarray(codes).save(tmp_path / "art/logo.png")
    save_picture(tmp_path / "art/far.exr", np.ones((1, 2, 3)), layers={"depth": [[3, np.inf]]})
    (tmp_path / "scene.toml").write_text(
        'objects = [{ type = "sphere" }]\n'
        '[[layers]]\nimage = "art/logo.png"\nmode = "depth"\ndepth = "art/far.exr"\n'
        '[[layers]]\nimage = "art/far.exr"\nmode = "depth"\n'
    )
    scene = prepare(tr.load(tmp_path / "scene.toml"))
    expected = [[[0.2, 0.2 * srgb_to_linear(128 / 255), 0, 0.2], [0, 0, 1, 1]]]
    assert np.allclose(scene.layers[0].image, expected)
    assert np.allclose(resolve_layer(tr.Layer(image=codes), "layer").image, expected)
    assert np.allclose(prepare(scene).layers[0].image, expected)
    assert [layer.depth.tolist() for layer in scene.layers] == [[[3, np.inf]]] * 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('mode = "over"', "line 2: layers.0.image: give either 'image' or 'color'"),
        ('color = 1\nimage = "a.png"', "not both"),
        ('image = "missing.png"', "line 3: layers.0.image: cannot find the file 'missing.png'"),
        ('image = "bad.toml"', "layers.0: .*not a PNG"),
        ('color = 1\nmode = "key"', "line 4: layers.0.mode: must be 'over'"),
        ("color = 1\nopacty = 1", "did you mean 'opacity'"),
        ("color = 1\noffset = [0.5, 1]", "layers.0.offset.0"),
        ('color = 1\nmode = "depth"', "layers.0.depth: this key is required"),
        ('image = "a.png"\nmode = "depth"', "layers.0: .*a.png has no depth"),
        ('image = "a.png"\nmode = "depth"\ndepth = [[1]]', "the image's size, 3 × 2"),
        ('color = 1\nmode = "depth"\ndepth = [[1]]', "the depth must be one number"),
        ('color = 1\nmode = "depth"\ndepth = true', "layers.0.depth: expected"),
        ('color = 1\nmode = "depth"\ndepth = nan', "layers.0.depth: .*NaN"),
        ("image = [[nan]]", "layers.0.image: holds NaN"),
    ],
)
def test_a_bad_layer_is_refused(tmp_path, keys, message):
    Image.new("RGB", (3, 2)).save(tmp_path / "a.png")
    (tmp_path / "bad.toml").write_text(f'objects = [{{ type = "sphere" }}]\n[[layers]]\n{keys}\n')
    with pytest.raises(tr.SceneError, match=f"bad.toml.*{message}"):
        prepare(tr.load(tmp_path / "bad.toml"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "layers.0 is hidden behind the render"),
        ({"place": "front", "offset": (24, 0)}, "layers.0 lies wholly outside"),
        ({"mode": "blend", "key": 1, "depth": 2}, "'blend' does not use key, depth"),
    ],
)
def test_what_has_no_effect_is_warned_of(keys, message):
    with pytest.warns(tr.SceneWarning, match=message) as caught:
        tr.render(balls().replace(layers=[tr.Layer(color=1, **keys)]), spp=1)
    assert len(caught) == 1
