import io
import struct
import warnings
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.imaging.reading import read_pixels

GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6


def png(width, bits, color_type, rows, height=None, **chunks):
    """A PNG built from the specification, with unfiltered rows."""
    header = struct.pack(">IIBB3x", width, height or len(rows), bits, color_type)
    data = zlib.compress(b"".join(b"\0" + row for row in rows))
    parts = {"IHDR": header, **chunks, "IDAT": data, "IEND": b""}
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(f">I4s{len(body)}sI", len(body), kind, body, zlib.crc32(kind + body))
        for kind, body in ((name.encode(), body) for name, body in parts.items())
    )


def pillow_bytes(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def words(*values):
    return struct.pack(f">{len(values)}H", *values)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize(("color_type", "count"), [(GREY, 1), (GREY_ALPHA, 2), (RGB, 3), (RGBA, 4)])
def test_png_values_are_raw_whatever_its_gamma(rng, bits, color_type, count):
    values = rng.integers(0, 1 << bits, (3, 5, count)).astype(f"uint{bits}")
    rows = [row.astype(f">u{bits // 8}").tobytes() for row in values]
    data = png(5, bits, color_type, rows, gAMA=struct.pack(">I", 70_000))
    assert_array_equal(read_pixels(data, "a.png"), values, strict=True)


@pytest.mark.parametrize(
    ("bits", "row", "greys"),
    [(1, 0b0100_0000, [0, 255]), (2, 0b1001_0000, [170, 85]), (4, 0xE3, [238, 51])],
)
def test_low_bit_grey_png_is_scaled_and_keeps_its_transparent_grey(bits, row, greys):
    assert read_pixels(png(2, bits, GREY, [bytes([row])]), "a").ravel().tolist() == greys
    keyed = png(2, bits, GREY, [bytes([row])], tRNS=words(greys[1] >> (8 - bits)))
    assert read_pixels(keyed, "a").tolist() == [[[greys[0], 255], [greys[1], 0]]]


def test_palette_png_with_and_without_alpha():
    palette, rows = bytes([1, 2, 3, 4, 5, 6]), [b"\x10"]
    plain = read_pixels(png(2, 4, PALETTE, rows, PLTE=palette), "a")
    assert plain.tolist() == [[[4, 5, 6], [1, 2, 3]]]
    keyed = read_pixels(png(2, 4, PALETTE, rows, PLTE=palette, tRNS=b"\x40"), "a")
    assert keyed.tolist() == [[[4, 5, 6, 255], [1, 2, 3, 64]]]


def test_png_transparent_colour():
    data = png(2, 8, RGB, [bytes([1, 2, 3, 1, 2, 4])], tRNS=words(1, 2, 3))
    assert read_pixels(data, "a").tolist() == [[[1, 2, 3, 0], [1, 2, 4, 255]]]
    data = png(2, 16, RGB, [words(1, 2, 300, 1, 2, 301)], tRNS=words(1, 2, 300))
    assert read_pixels(data, "a").tolist() == [[[1, 2, 300, 0], [1, 2, 301, 65535]]]
    data = png(2, 16, GREY, [words(300, 301)], tRNS=words(301))
    assert read_pixels(data, "a").tolist() == [[[300, 65535], [301, 0]]]


@pytest.mark.parametrize(
    ("kind", "count", "options"),
    [
        ("TGA", 1, {}),
        ("TGA", 3, {"orientation": 1}),
        ("TGA", 4, {"rle": True}),
        ("BMP", 3, {}),
        ("WEBP", 4, {"lossless": True, "exact": True}),
        ("TIFF", 1, {}),
        ("TIFF", 2, {}),
        ("TIFF", 3, {"compression": "tiff_lzw"}),
        ("TIFF", 4, {}),
    ],
)
def test_formats_are_told_by_content(tmp_path, rng, kind, count, options):
    values = rng.integers(0, 256, (6, 9, count), np.uint8)
    path = tmp_path / "Küche.JPG"
    path.write_bytes(pillow_bytes(Image.fromarray(values.squeeze()), kind, **options))
    assert_array_equal(read_pixels(path, "a"), values, strict=True)


@pytest.mark.parametrize("kind", ["TIFF", "BMP", "TGA"])
@pytest.mark.parametrize("mode", ["1", "P"])
def test_bilevel_and_palette_files(rng, kind, mode):
    image = Image.fromarray(rng.integers(0, 256, (6, 9, 3), np.uint8)).convert(mode)
    expected = np.atleast_3d(image.convert("L" if mode == "1" else "RGB"))
    if (kind, mode) == ("TIFF", "P"):  # Pillow stores v as 256·v, in a palette where 257·255 is 1
        expected = (expected.astype(int) * 256 // 257).astype(np.uint8)
    assert_array_equal(read_pixels(pillow_bytes(image, kind), "a"), expected, strict=True)


def test_tga_whose_fourth_byte_is_not_alpha():
    header = struct.pack("<BBB5xHHHHBB", 0, 0, 2, 0, 0, 2, 1, 32, 0)
    unused = read_pixels(header + bytes([3, 2, 1, 0, 6, 5, 4, 0]), "a")
    assert unused.tolist() == [[[1, 2, 3], [4, 5, 6]]]
    used = read_pixels(header + bytes([3, 2, 1, 0, 6, 5, 4, 9]), "a")
    assert used.tolist() == [[[1, 2, 3, 0], [4, 5, 6, 9]]]


@pytest.mark.parametrize("kind", ["JPEG", "TIFF"])
def test_cmyk_becomes_rgb(kind):
    data = pillow_bytes(Image.new("CMYK", (8, 8), (255, 51, 0, 51)), kind)
    assert_allclose(read_pixels(data, "a")[4, 4], [0, 163, 204], atol=2)


def test_a_texture_is_not_turned_by_exif():
    exif = Image.Exif()
    exif[0x0112] = 6
    for kind in ("JPEG", "TIFF", "PNG", "WEBP"):
        data = pillow_bytes(Image.new("RGB", (8, 4)), kind, exif=exif)
        assert read_pixels(data, "a").shape == (4, 8, 3)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_deep_tiff(write_image, rng, dtype):
    values = (rng.random((4, 5, 3)) * 60_000).astype(dtype)
    assert_array_equal(read_pixels(write_image("a.tif", values), "a"), values, strict=True)


def test_premultiplied_files_come_back_straight(write_image):
    exr = write_image("a.exr", np.float32([[[1, 0.5, 0, 0.25], [0, 0, 0, 0]]]))
    assert read_pixels(exr, "a").tolist() == [[[4, 2, 0, 0.25], [0, 0, 0, 0]]]
    tiff = write_image("a.tif", np.uint8([[[51, 10, 0, 51]]]))
    assert read_pixels(tiff, "a").tolist() == [[[255, 50, 0, 51]]]


def test_radiance_file_from_the_specification():
    data = b"#?RGBE\nFORMAT=32-bit_rle_rgbe\n\n-Y 2 +X 1\n" + bytes([128, 64, 0, 131, 0, 0, 0, 0])
    assert read_pixels(data, "a").tolist() == [[[4, 2, 0]], [[0, 0, 0]]]


@pytest.mark.parametrize("compression", ["none", "zip", "piz", "dwab"])
def test_half_exr(write_image, compression):
    values = np.linspace(1, 2, 32 * 32 * 3, dtype=np.float32).reshape(32, 32, 3)
    path = write_image("a.exr", values, attributes={"compression": compression}, stored_as="half")
    pixels = read_pixels(path.read_bytes(), "a")
    assert pixels.dtype == np.float32
    assert_allclose(pixels, values, rtol=0.02 if compression == "dwab" else 2**-11)


def test_exr_data_window_is_placed_in_the_display_window(write_image):
    values = np.float32([[[1], [2], [3]], [[4], [5], [6]]])
    path = write_image("a.exr", values, "Y", x=-1, y=1, full_width=3, full_height=4)
    assert read_pixels(path, "a")[..., 0].tolist() == [[0, 0, 0], [2, 3, 0], [5, 6, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (["Z", "B", "G", "R"], [3, 2, 1]),
        (["A", "Y"], [1, 0]),
        (["height"], [0]),
        (["X", "Y", "Z"], [0, 1, 2]),
        ([f"View.{layer}.{c}" for layer in ("AO", "Combined") for c in "RGB"], [3, 4, 5]),
    ],
)
def test_exr_colour_is_found_by_channel_name(write_image, channels, expected):
    values = np.arange(len(channels), dtype=np.float32).reshape(1, 1, -1)
    assert read_pixels(write_image("a.exr", values, channels), "a").ravel().tolist() == expected


def test_exr_without_a_picture(write_image):
    with pytest.raises(SceneError, match=r"flow: .*'u', 'v'"):
        read_pixels(write_image("a.exr", np.zeros((1, 1, 2), np.float32), "uv"), "flow")


def test_non_finite_values_are_replaced(write_image):
    path = write_image("a.exr", np.float32([[[np.nan, np.inf, -np.inf], [1, 50, -2]]]))
    with pytest.warns(SceneWarning, match="sky: replaced 3 "):
        assert read_pixels(path, "sky").tolist() == [[[0, 50, 0], [1, 50, -2]]]


def test_sizes_are_refused_from_the_header(write_image):
    jpeg = bytearray(pillow_bytes(Image.new("L", (8, 8)), "JPEG"))
    struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, 60_000, 60_000)
    exr = write_image("a.exr", np.zeros((1, 1, 3), np.float32), full_width=40_000)
    hdr = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 20000 +X 20000\n" + bytes(64)
    for source in (png(40_000, 8, GREY, [b""]), bytes(jpeg), exr, hdr):
        with pytest.raises(SceneError, match=r"huge: .*(too large|corrupt)"):
            read_pixels(source, "huge")
    with pytest.raises(SceneError, match="cannot hold 16000 × 16000"):
        read_pixels(png(16_000, 8, RGB, [b""], height=16_000), "a")


@pytest.mark.parametrize("bits", [8, 16])
def test_png_with_too_few_rows(bits):
    with pytest.raises(SceneError, match="corrupt"):
        read_pixels(png(2, bits, GREY, [b"ab" * (bits // 8)], height=3), "a")


def test_libpng_does_not_complain_of_odd_chunks(capfd):
    profile = b"odd\0\0" + zlib.compress(bytes(200))
    data = png(1, 16, RGB, [words(1, 2, 3)], iCCP=profile, sBIT=b"\xff")
    assert read_pixels(data, "a").tolist() == [[[1, 2, 3]]]
    assert capfd.readouterr() == ("", "")


def test_pillows_own_limit_does_not_apply(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 4)
    assert read_pixels(png(3, 8, GREY, [b"abc"] * 3), "a").shape == (3, 3, 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "empty"), (b"<html>" * 9, "not a PNG"), (b"version https://git-lfs.x", "git lfs pull")],
)
def test_what_is_not_a_picture(data, message):
    with pytest.raises(SceneError, match=f"wood.png: .*{message}"):
        read_pixels(data, "wood.png")


def test_what_is_not_a_file(tmp_path):
    for path in (tmp_path, tmp_path / "missing.png", tmp_path / "a\0.png"):
        with pytest.raises(SceneError, match=r"cannot read .?wood"):
            read_pixels(path, "wood")


@pytest.fixture(params=["png", "16.png", "jpg", "tga", "bmp", "webp", "tif", "hdr", "exr"])
def sample_file(request, write_image, rng):
    name = f"sample.{request.param}"
    stored_as = {"16.png": "uint16", "hdr": "float", "exr": "half"}.get(request.param, "uint8")
    values = rng.random((24, 24, 3), np.float32)
    return write_image(name, values, stored_as=stored_as).read_bytes()


def test_truncated_files_are_refused_quietly(sample_file, capfd):
    for length in (1, 9, 20, 40, len(sample_file) // 3, len(sample_file) * 3 // 4):
        with pytest.raises(SceneError, match=r"^wood: "):
            read_pixels(sample_file[:length], "wood")
    assert capfd.readouterr() == ("", "")


def test_damaged_files_give_pixels_or_a_message(sample_file, rng, capfd):
    refused = 0
    for trial in range(150):
        data = bytearray(sample_file)
        for place in rng.integers(0, (40, 400, len(data))[trial % 3], 2) % len(data):
            data[place] = rng.integers(256)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", SceneWarning)
            try:
                pixels = read_pixels(bytes(data), "wood")
            except SceneError as error:
                assert str(error).startswith("wood: ") and str(error).isprintable()
                refused += 1
            else:
                assert pixels.shape[2] in (1, 2, 3, 4) and np.isfinite(pixels).all()
    assert refused and capfd.readouterr() == ("", "")


def test_public_environment_maps(shared):
    for name in ("hotel_room/interior.exr", "noon_grass/noon_grass_1k.hdr"):
        pixels = read_pixels(shared / "corpus/env" / name, name)
        assert pixels.shape == (512, 1024, 3) and pixels.max() > 10
        assert pixels[:256].mean() > pixels[256:].mean()
