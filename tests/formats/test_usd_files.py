"""USD's files: encodings, references, archives, damage, and the helper process."""

import csv
import random
import sys
import warnings
import zipfile

import pytest
from PIL import Image

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.formats.usd import process
from taichi_render.inputs import FileCache, files_read

BALL = '#usda 1.0\n(defaultPrim = "Ball")\ndef Sphere "Ball" {\n # für\n double radius = 300\n}\n'
SAMPLE = """#usda 1.0
(metersPerUnit = 1)
def Mesh "m" {
    point3f[] points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 1)]
    int[] faceVertexCounts = [4, 3]
    int[] faceVertexIndices = [0, 1, 2, 3, 1, 4, 2]
    int[] creaseIndices = [1, 2]
    int[] creaseLengths = [2]
    float[] creaseSharpnesses = [1.5]
    texCoord2f[] primvars:st = [(0, 0), (1, 0), (1, 1)] (interpolation = "faceVarying")
    int[] primvars:st:indices = [0, 1, 2, 0, 1, 2, 0]
    rel material:binding = </paint>
}
def Material "paint" {
    token outputs:surface.connect = </paint/s.outputs:surface>
    def Shader "s" {
        token info:id = "UsdPreviewSurface"
        color3f inputs:diffuseColor.connect = </paint/t.outputs:rgb>
        float inputs:roughness = 0.25
        token outputs:surface
    }
    def Shader "t" {
        token info:id = "UsdUVTexture"
        asset inputs:file = @t.png@
        float3 outputs:rgb
    }
}
def PointInstancer "many" {
    rel prototypes = </many/c>
    int[] protoIndices = [0, 0]
    point3f[] positions.timeSamples = {0: [(1, 2, 3), (4, 5, 6)]}
    def Capsule "c" { double height = 2; }
}
def RectLight "lamp" { float inputs:width = 2; }
def Camera "eye" {
    float focalLength = 35
    float3 xformOp:scale = (1, 1, 1)
    token[] xformOpOrder = ["xformOp:scale"]
}
"""


def referring(*references):
    prims = (f'def "p{n}" (references = @{each}@) {{}}\n' for n, each in enumerate(references))
    return "#usda 1.0\n" + "".join(prims)


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def pack(path, members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return path


def radii(path):
    return [item.matrix[0][0] for item in tr.load(path).objects]


@pytest.fixture
def samples(tmp_path):
    """The same stage in each form."""
    from pxr import Sdf

    Image.new("RGB", (2, 2), "red").save(tmp_path / "t.png")
    layer = Sdf.Layer.CreateAnonymous(".usda")
    layer.ImportFromString(SAMPLE)
    layer.Export(str(tmp_path / "s.usdc"))
    members = {"s.usda": SAMPLE, "t.png": (tmp_path / "t.png").read_bytes()}
    paths = write(tmp_path / "s.usda", SAMPLE), pack(tmp_path / "s.usdz", members)
    return {path.suffix: path for path in (*paths, tmp_path / "s.usdc")}


def test_text_crate_and_zip_give_the_same_scene(samples):
    text, *others = (tr.load(path) for path in samples.values())
    for scene in others:
        assert (scene.objects[0].vertices == text.objects[0].vertices).all()
        assert scene.materials == text.materials and scene.camera == text.camera
        assert scene.textures["t"].pixels[0, 0].tolist() == [255, 0, 0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32-be", "cp1252"])
def test_every_layer_may_be_in_any_encoding(tmp_path, encoding):
    write(tmp_path / "bäll.usd", BALL.replace("\n", "\r"), encoding)
    assert radii(write(tmp_path / "s.usda", referring("bäll.usd"), encoding)) == [3]


def test_paths_from_another_computer_are_found_and_noted(tmp_path):
    ball = write(tmp_path / "parts" / "ball.usda", BALL)
    path = write(tmp_path / "s.usda", referring(r"C:\work\Parts\Ball.usda", "parts/ball.usda"))
    with files_read() as files:
        assert radii(path) == [3, 3]
    assert files == {path, ball}


def test_a_layer_that_cannot_be_had_gets_one_warning_and_nothing_is_printed(tmp_path, capfd):
    write(tmp_path / "ball.usda", BALL)
    names = "ball.usda", "gone.usda", "gone.usda", "https://example.invalid/a.usda"
    with pytest.warns(tr.SceneWarning) as caught:
        assert radii(write(tmp_path / "s.usda", referring(*names))) == [3]
    assert sorted(str(each.message).partition("left out: ")[2] for each in caught) == [
        "'gone.usda' was not found",
        "'https://example.invalid/a.usda' is a URL, and those are never fetched",
    ]
    assert capfd.readouterr() == ("", "")


def test_a_fault_of_composition_is_a_warning(tmp_path):
    path = write(tmp_path / "s.usda", BALL + 'def "a" (references = </nowhere>) {}\n')
    with pytest.warns(tr.SceneWarning, match="s.usda: .*Unresolved reference.*nowhere"):
        assert radii(path) == [3]


def test_a_damaged_layer_is_an_error_only_if_it_is_used(tmp_path):
    write(tmp_path / "bad.usda", BALL.replace("300", "3 0"))
    with pytest.raises(tr.SceneError, match=r"bad\.usda, line 5: .*radius = 3 0"):
        tr.load(write(tmp_path / "s.usda", referring("bad.usda")))
    unused = (
        'def "a" (variantSets = "v") {\nvariantSet "v" = {\n"x" (references=@bad.usda@){}\n}\n}'
    )
    assert radii(write(tmp_path / "s.usda", BALL + unused)) == [3]


def test_archives_may_be_packed_nested_and_referred_to(tmp_path):
    inner = pack(tmp_path / "inner.usdz", {"a/ball.usda": BALL}, zipfile.ZIP_DEFLATED)
    members = {
        "s.usda": referring("in.usdz", "in.usdz[a/ball.usda]"),
        "in.usdz": inner.read_bytes(),
    }
    assert radii(pack(tmp_path / "s.usdz", members)) == [3, 3]


def test_nothing_outside_an_archive_is_read(tmp_path):
    ball = write(tmp_path / "ball.usda", BALL)
    by_variable = '#usda 1.0\n(subLayers = [@`"' + ball.as_posix() + '"`@])\n'
    for members in (
        {"../s.usda": BALL},
        {"s.usda": referring("../ball.usda")},
        {"s.usda": by_variable},
    ):
        with pytest.raises(tr.SceneError, match=r"s\.usdz.*leads out of the archive"):
            tr.load(pack(tmp_path / "s.usdz", members))
    with pytest.warns(tr.SceneWarning, match="s.usdz/s.usda: .* was not found"):
        assert radii(pack(tmp_path / "s.usdz", {"s.usda": BALL + referring(ball)})) == [3]


def test_a_member_longer_than_stated_is_refused(tmp_path):
    path = pack(tmp_path / "s.usdz", {"s.usda": BALL + " " * 100_000}, zipfile.ZIP_DEFLATED)
    size = len(BALL.encode()) + 100_000
    path.write_bytes(path.read_bytes().replace(size.to_bytes(4, "little"), b"\x10\0\0\0"))
    with pytest.raises(tr.SceneError, match="unpacks to more than the 16 bytes"):
        tr.load(path)


def test_an_open_stage_serves_until_a_layer_changes(tmp_path):
    ball = write(tmp_path / "ball.usda", BALL)
    path = write(tmp_path / "s.usda", referring("ball.usda", "gone.usda"))
    with FileCache().in_use():
        with pytest.warns(tr.SceneWarning, match="gone"):
            assert radii(path) == [3]
        assert radii(path) == [3]  # opening it again would warn again
        write(ball, BALL.replace("300", "4000"))
        with pytest.warns(tr.SceneWarning, match="gone"):
            assert radii(path) == [40]


def test_a_crash_of_the_library_is_an_error_and_the_next_file_opens(tmp_path):
    deep = write(
        tmp_path / "deep.usda", "#usda 1.0\n(customLayerData = {" + "dictionary a={" * 99999
    )
    with pytest.raises(tr.SceneError, match=r"deep\.usda"):
        tr.load(deep)
    assert radii(write(tmp_path / "ball.usda", BALL)) == [3]


def test_without_the_library_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pxr", None)
    with pytest.raises(tr.SceneError, match=r"pip install 'taichi-render\[usd\]'"):
        process.read_usd(tmp_path / "s.usda", None)


def mutated(data, chance, is_text):
    at = chance.randrange(len(data))
    if is_text and chance.random() < 0.7:
        at = chance.choice([n for n, byte in enumerate(data) if chr(byte).isdigit()])
        number = chance.choice([b"-1", b"0", b"7", b"1e30", b"nan", b"inf", b"2000000000"])
        return data[:at] + number + data[at + 1 :]
    if chance.random() < 0.15:
        return data[:at] + data[at + chance.choice([1, 20, len(data)]) :]
    return data[:at] + bytes([chance.randrange(256)]) + data[at + 1 :]


@pytest.mark.parametrize(("suffix", "count"), [(".usda", 80), (".usdc", 50), (".usdz", 30)])
def test_a_mutated_file_gives_a_scene_or_an_error(samples, suffix, count):
    path, chance = samples[suffix], random.Random(1)
    data, outcomes = path.read_bytes(), set()
    for _ in range(count):
        path.write_bytes(mutated(data, chance, suffix == ".usda"))
        if suffix == ".usdz" and chance.random() < 0.5:  # or its checksums would catch them all
            pack(path, {"s.usda": mutated(SAMPLE.encode(), chance, is_text=True)})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tr.SceneWarning)
            try:
                outcomes.add(type(tr.load(path)))
            except tr.SceneError as error:
                assert path.name in str(error)
                outcomes.add(tr.SceneError)
    assert outcomes == {tr.Scene, tr.SceneError}


def test_the_public_stages_open(shared):
    with (shared / "corpus" / "MORE.tsv").open(encoding="utf-8") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["folder"][:4] == "usd/"]
    scenes = [tr.load(shared / "corpus" / row["folder"] / row["main_file"]) for row in rows]
    assert scenes and all(prepare(scene).objects for scene in scenes)
