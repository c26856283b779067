import errno
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.imaging.color import linear_to_srgb
from taichi_render.imaging.writing import check_output, encode_png, save_picture

EXTENSIONS = [".png", ".jpg", ".tif", ".exr", ".hdr"]
ORANGE = np.float32([0.9, 0.3, 0.05])


def stack(channels, names="RGB"):
    return np.dstack([channels[name] for name in names])


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("name", ["a.png", "a.TIFF"])
def test_codes_are_the_nearest_to_srgb(tmp_path, read_image, rng, name, bits):
    image = rng.random((20, 30, 3), np.float32)
    assert save_picture(tmp_path / name, image, bit_depth=bits, exposure=-1) == [tmp_path / name]
    codes = stack(read_image(tmp_path / name)[0])
    assert codes.dtype == f"uint{bits}"
    assert_allclose(codes, linear_to_srgb(image.astype(float) / 2) * (2**bits - 1), atol=0.51)


def test_a_png_of_many_pieces(rng):
    codes = rng.integers(0, 256, (1200, 1200, 3), np.uint8)
    data = encode_png(codes / 255, tonemap="linear")
    assert_array_equal(Image.open(io.BytesIO(data)), codes)


def test_jpeg_keeps_a_coloured_line(tmp_path):
    image = np.zeros((16, 16, 3), np.float32)
    image[:, 5, 0] = 1
    save_picture(tmp_path / "a.jpg", image)
    assert_allclose(Image.open(tmp_path / "a.jpg"), 255 * image, atol=8)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_an_edge_has_the_objects_own_colour(tmp_path, read_image, name, bits):
    alpha = np.float32([[1, 0.5, 1 / 64, 0]])
    image = alpha[..., None] * ORANGE * 3
    save_picture(tmp_path / name, image, alpha=alpha, tonemap="aces", bit_depth=bits)
    channels, spec = read_image(tmp_path / name)
    assert spec.get_int_attribute("oiio:UnassociatedAlpha") == 1
    assert_allclose(channels["A"], alpha * (2**bits - 1), atol=0.5)
    assert len(np.unique(stack(channels)[0, :3], axis=0)) == 1


def test_notebook_png_is_the_files(tmp_path):
    alpha = np.float32([[1, 0.5, 0]])
    image = alpha[..., None] * ORANGE
    save_picture(tmp_path / "a.png", image, alpha=alpha, tonemap="reinhard", exposure=1)
    shown = Image.open(io.BytesIO(encode_png(image, alpha, "reinhard", 1)))
    assert_array_equal(shown, Image.open(tmp_path / "a.png"))


def test_exr_is_exact_premultiplied_and_before_exposure(tmp_path, read_image, rng):
    image, alpha = rng.normal(0, 1e5, (5, 4, 3)).astype("f4"), rng.random((5, 4), np.float32)
    save_picture(tmp_path / "a.exr", image, alpha=alpha, tonemap="aces", exposure=3)
    channels, _ = read_image(tmp_path / "a.exr")
    assert_array_equal(stack(channels, "RGBA"), np.dstack([image, alpha]), strict=True)


def test_hdr_is_rounded_without_bias(tmp_path, read_image, rng):
    image = np.exp(rng.normal(0, 8, (100, 100, 1))) * rng.uniform(0.1, 1, (100, 100, 3))
    image[0, :3] = [[0, 0, 0], [1, 1, 1], [0.9999, 0.5, 0]]
    save_picture(tmp_path / "a.hdr", image, exposure=3)
    saved = stack(read_image(tmp_path / "a.hdr")[0])
    assert saved[0, :3].tolist() == [[0, 0, 0], [1, 1, 1], [1, 0.5, 0]]
    error = (saved - image)[1:] / image[1:].max(axis=2, keepdims=True)
    assert np.abs(error).max() < 1 / 255 and abs(error.mean()) < 5e-5


@pytest.mark.parametrize(("name", "half"), [("a.jpg", 188), ("a.hdr", 0.5)])
def test_losing_alpha_is_warned_of(tmp_path, read_image, name, half):
    image = np.full((8, 8, 3), 0.5, np.float32)
    save_picture(tmp_path / name, image, alpha=np.ones((8, 8)))
    with pytest.warns(SceneWarning, match="no alpha"):
        save_picture(tmp_path / name, image, alpha=np.full((8, 8), 0.5))
    assert (stack(read_image(tmp_path / name)[0]) == half).all()


def test_metadata_is_in_every_format(tmp_path, read_image):
    notes = {"spp": "64", "scene": "厨房\n\n\udcff"}
    for extension in EXTENSIONS:
        path = tmp_path / f"a{extension}"
        save_picture(path, np.ones((2, 2, 3)), tonemap="aces", exposure=1.5, metadata=notes)
        assert read_image(path)[1].width == 2
    expected = {"spp": "64", "scene": "厨房\n\n?", "tonemap": "aces", "exposure": "1.5"}
    header = read_image(tmp_path / "a.exr")[1]
    assert {key: header.getattribute(key) for key in expected} == expected
    with Image.open(tmp_path / "a.png") as image:
        assert image.text == expected
    for extension in (".jpg", ".tif", ".hdr"):
        data = (tmp_path / f"a{extension}").read_bytes()
        assert all(line.encode() in data for line in ("spp: 64", "scene: 厨房", "tonemap: aces"))


LAYERS = {
    "albedo": np.float32([[[0.5, 0, 1], [0, 0, 0], [0, 0, 0]]]),
    "normal": np.float32([[[0, 0, 1], [-1, 0, 0], [0, 0, 0]]]),
    "depth": np.float32([[2, 7, np.inf]]),
    "position": np.float32([[[-1, 5, 0], [4, 5, 1], [0, 5, 0]]]),
    "uv": np.float32([[[1, 0.2], [1.2, -0.2], [0, 0]]]),
    "object_id": np.int32([[1, 9_999_999, 0]]),
    "samples": np.uint32([[20, 100, 4]]),
}


def test_layers_go_into_one_exr(tmp_path, read_image):
    path = tmp_path / "a.exr"
    assert save_picture(path, np.ones((1, 3, 3)), layers=LAYERS) == [path]
    channels, _ = read_image(path)
    for layer, letters in {"albedo": "RGB", "normal": "XYZ", "position": "XYZ", "uv": "UV"}.items():
        assert_array_equal(stack(channels, [f"{layer}.{c}" for c in letters]), LAYERS[layer])
    for layer, channel in {"depth": "Z", "object_id": "object_id", "samples": "samples"}.items():
        assert_array_equal(channels[channel], LAYERS[layer])


@pytest.mark.filterwarnings("error")
def test_layers_are_pictures_beside_other_formats(tmp_path, read_image):
    paths = save_picture(tmp_path / "v1.2.jpg", np.ones((1, 3, 3)), layers=LAYERS, exposure=3)
    assert [path.name for path in paths] == ["v1.2.jpg", *(f"v1.2.{name}.png" for name in LAYERS)]
    shown = {
        layer: np.dstack(list(read_image(path)[0].values()))[0].squeeze().tolist()
        for layer, path in zip(LAYERS, paths[1:], strict=True)
    }
    assert shown["albedo"][0] == [188, 0, 255]
    assert shown["normal"][:2] == [[128, 128, 255], [0, 128, 128]]
    assert shown["depth"] == [255, 51, 0]
    assert shown["position"] == [[0, 0, 0], [255, 0, 255], [51, 0, 0]]
    assert shown["uv"] == [[255, 51, 0], [51, 204, 0], [0, 0, 0]]
    first, other, nothing = shown["object_id"]
    assert first != other and min(first + other) > 50 and nothing == [0, 0, 0]
    assert shown["samples"] == [51, 255, 10]


@pytest.mark.filterwarnings("error")
def test_the_depth_of_an_empty_picture_is_black(tmp_path, read_image):
    layers = {"depth": np.full((2, 2), np.inf)}
    _, path = save_picture(tmp_path / "a.png", np.ones((2, 2, 3)), layers=layers)
    assert not read_image(path)[0]["Y"].any()


@pytest.mark.parametrize(
    ("name", "bits", "message"),
    [
        ("a.gif", 8, "must end in"),
        ("a", 8, "must end in"),
        ("a.jpg", 16, "only 8"),
        ("a.png", 12, "8 or 16"),
        ("no/a.png", 8, "no folder"),
    ],
)
def test_outputs_that_are_refused(tmp_path, name, bits, message):
    with pytest.raises(SceneError, match=message):
        check_output(tmp_path / name, bits)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": np.ones((3, 2))},
        {"layers": {"uv": np.ones((2, 2, 3))}},
        {"layers": {"ao": 1}},
        {"tonemap": "x"},
    ],
)
def test_bad_arguments_write_nothing(tmp_path, options):
    with pytest.raises(SceneError):
        save_picture(tmp_path / "a.exr", np.ones((2, 2, 3)), **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("side", [8, 100])
def test_running_out_of_room_leaves_the_old_file(tmp_path, rng, extension, side):
    resource = pytest.importorskip("resource")
    path, image = tmp_path / f"a{extension}", rng.random((side, side, 3))
    save_picture(path, image)
    old, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (0, len(old) // 2, len(old) - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError) as caught:
                save_picture(path, image)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
        assert path.read_bytes() == old and list(tmp_path.iterdir()) == [path]
