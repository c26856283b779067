import numpy as np
import pytest
from PIL import Image

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.obj.reader import read_obj
from taichi_render.formats.options import ReadOptions
from taichi_render.scene import TextureRef

# Two metres to one unit of UV.
VERTICES = "v 0 0 0\nv 2 0 0\nv 0 2 0\nvt 0 0\nvt 1 0\nvt 0 1\n"
FACE = "f 1/1 2/2 3/3\n"
PICTURE = np.array([[[255, 0, 0], [0, 255, 0]], [[0, 0, 255], [9, 9, 9]]], dtype=np.uint8)
MAP = TextureRef(texture="a")
BLENDER = "# Blender 4.2.0 MTL File: 'None'\n"


@pytest.fixture
def load(tmp_path):
    Image.fromarray(PICTURE).save(tmp_path / "a.png")

    def load(obj, files):
        for name, text in {"m.obj": VERTICES + obj, **files}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_obj(tmp_path / "m.obj", ReadOptions())

    return load


@pytest.fixture
def scene_of(load):
    def scene_of(statements, header=""):
        library = header + "newmtl m\n" + statements.replace("; ", "\n")
        return load("mtllib l.mtl\nusemtl m\n" + FACE, {"l.mtl": library})

    return scene_of


def assert_has(material, kind, keys):
    assert material.type == kind
    for key, expected in keys.items():
        value = getattr(material, key)
        if isinstance(value, tuple | float):
            np.testing.assert_allclose(value, expected, atol=1e-3, err_msg=key)
        else:
            assert value == expected


@pytest.mark.parametrize(
    ("statements", "kind", "keys"),
    [
        ("", "diffuse", {"color": 0.8, "opacity": 1, "emission": 0}),
        ("Kd 0.1 0.2 0.3 # blue; Ks 0 0 0; Ns 50", "diffuse", {"color": (0.1, 0.2, 0.3)}),
        ("\tkd .25; Ke 17 12 \\\n 4", "diffuse", {"color": 0.25, "emission": (17, 12, 4)}),
        ("Kd xyz 0.4752 0.5 0.5445", "diffuse", {"color": 0.5}),
        ("Kd 0.5; Ks 0.3; illum 1", "diffuse", {"color": 0.5}),
        ("Kd 1; Ks 1; Ns 0; Tr 1; illum 2", "diffuse", {"color": 1, "opacity": 1}),
        ("d 0.25", "diffuse", {"opacity": 0.25}),
        ("Tr 0.25", "diffuse", {"opacity": 0.75}),
        ("d 0.25; Tr 0.25", "diffuse", {"opacity": 0.25}),
        ("d 0; Tr 0", "diffuse", {"opacity": 1}),
        (
            "Ka 0.1; Kd 0.6; Ks 0.4; Ns 80; illum 2",
            "phong",
            {"color": 1, "ka": 0.1, "kd": 0.6, "ks": 0.4, "shininess": 80, "highlight": "blinn"},
        ),
        ("Kd 0.5; Ks 0.2; map_Kd a.png", "phong", {"color": MAP, "kd": 0.5}),
        ("Kd 0.8; Ks 0.5; Ns 30", "principled", {"color": 0.8, "roughness": 0.5, "specular": 1}),
        ("Kd 0.01; Ks 0.95; illum 5", "conductor", {"color": 0.95, "roughness": 0}),
        ("Kd 0.8; Ks 1; illum 3", "conductor", {"color": 1}),
        ("illum 3", "conductor", {"color": 0.8}),
        ("Kd 0.8; Ks 0.6; illum 3", "phong", {"color": 0.8, "kd": 0.5, "ks": 0, "kr": 0.6}),
        ("Kd 0.8; Ks 0; illum 3", "diffuse", {"color": 0.8}),
        *[
            (
                f"illum {model}; Ni 1.33; d 0.1",
                "dielectric",
                {"ior": 1.33, "opacity": 1, "color": 1},
            )
            for model in (4, 6, 7, 9)
        ],
        ("illum 7; Ni 1.5; Tf 0.1 0.4 0.1", "dielectric", {"color": (0.1, 0.4, 0.1)}),
        ("illum 9; Ni 1.5; d 0.3; Kd 0.1 0.2 0.4", "dielectric", {"color": (0.25, 0.5, 1)}),
        ("illum 4; Ni 1; Tf 1 1 1; Kd 0.5", "diffuse", {"color": 0.5, "opacity": 1}),
        ("illum 9; Ni 1.45; map_d a.png", "diffuse", {"opacity": MAP}),
        ("illum 4; Ni 1.5; Kd 0; map_Kd a.png; map_Ka a.png", "diffuse", {"color": MAP}),
        ("Ke 0; map_Ke a.png; map_Ks", "diffuse", {"emission": MAP}),
        ("Kd 0.5; map_Kd a.png", "diffuse", {"color": TextureRef(texture="a", factor=0.5)}),
        ("map_d -imfchan g a.png", "diffuse", {"opacity": TextureRef(texture="a", channel="g")}),
        (
            "Kd 0.3; Pr 0.2; Pm 0.9; Ps 0.4; Pc 0.6; Pcr 0.1; aniso 0; anisor 0; Ni 1.7",
            "principled",
            {"roughness": 0.2, "metallic": 0.9, "sheen_color": 0.4, "clearcoat": 0.6, "ior": 1.7},
        ),
        ("map_Pr a.png; Pm 0; map_Pm a.png", "principled", {"roughness": MAP, "metallic": MAP}),
    ],
)
def test_choice_of_material(scene_of, statements, kind, keys):
    assert_has(scene_of(statements).materials["m"], kind, keys)


@pytest.mark.parametrize(
    ("statements", "keys"),
    [
        ("Ns 250; Ka 1; Kd 0.1; Ks 0.5; Ni 1; illum 2", {"roughness": 0.5, "ior": 1.5}),
        ("Ns 640; Ka 0.7; Kd 0.9; Ks 0.5; illum 3", {"metallic": 0.7, "roughness": 0.2}),
        ("Ks 0.25; map_Ns a.png; map_refl a.png", {"specular": 0.5, "metallic": MAP}),
        ("Ks 0.5; Tf 1 1 1; illum 2", {"transmission": 0}),
        ("Ks 0.5; Pr 0; Tf 1 1 1; illum 2", {"transmission": 1, "roughness": 0}),
    ],
)
def test_blenders_dialect(scene_of, statements, keys):
    assert_has(scene_of(statements, BLENDER).materials["m"], "principled", keys)


@pytest.mark.parametrize("model", [3, 5])
def test_a_mirror_added_to_a_blender_file(scene_of, model):
    scene = scene_of(f"Ka 1; Kd 0; Ks 0.9; illum {model}", BLENDER)
    assert_has(scene.materials["m"], "conductor", {"color": 0.9})


@pytest.mark.parametrize(
    ("statements", "message", "kind", "keys"),
    [
        ("illum 4; Ni 1.5; Tf 0.1", "Tf 0.1 .* ignored", "dielectric", {"color": 1}),
        ("illum 7; Ni 1.3; Tf 0.1 0.1 0", "Tf 0.1 0.1 0 .* ignored", "dielectric", {"color": 1}),
        ("Kd 255 51 0", "divided by 255", "diffuse", {"color": (1, 0.2, 0)}),
        ("Kd 2 1 0", "divided by 2", "diffuse", {"color": (1, 0.5, 0)}),
        ("d 0", "invisible", "diffuse", {"opacity": 0}),
        ("d -halo 0.5", "left out: 'd -halo'", "diffuse", {"opacity": 0.5}),
        ("Kd spectral x.rfl; disp a.png; Kx 1", "'Kd spectral', 'Kx', 'disp'", "diffuse", {}),
        ("Kd 0; map_Kd x.png; bump x.png", "'x.png' was not found", "diffuse", {"color": 0.8}),
        ("Kd 0.3; map_Kd m.obj", "line 3: a texture is left out", "diffuse", {"color": 0.3}),
        ("map_Kd -t 1 1 1 a.png", "turbulence", "diffuse", {"color": MAP}),
    ],
)
def test_approximations_warn_once(scene_of, statements, message, kind, keys):
    with pytest.warns(SceneWarning, match=message) as caught:
        assert_has(scene_of(statements).materials["m"], kind, keys)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("Kd 0,5 0,5 0,5", "decimal comma"),
        ("map_Kd -s 0,5 a.png", "decimal comma"),
        ("Ns nan", "finite number"),
        ("Kd 1 1", "one number or three"),
        ("Ni", "needs a number"),
    ],
)
def test_errors_name_the_line(scene_of, statement, cause):
    with pytest.raises(SceneError, match=rf"l\.mtl, line 3: .*{cause}"):
        scene_of("illum 2; " + statement)


@pytest.mark.parametrize(
    "arguments",
    [
        "-s 2 3 1 -o 0.5 -clamp on -blendu off -mm 0 1 old  oak #2.png",
        '-o .5 0 -s 2 3 -clamp ON "C:\\maps\\OLD  Oak #2.PNG"',
        "old  oak #2.png -s 2 3 -clamp on -o 0.5",
    ],
)
def test_map_options_and_names(scene_of, tmp_path, arguments):
    (tmp_path / "a.png").rename(tmp_path / "old  oak #2.png")
    [texture] = scene_of("map_Kd " + arguments).textures.values()
    assert (texture.scale, texture.offset, texture.wrap) == ((2, 3), (0.5, 0), "clamp")
    assert texture.filter == "bilinear"
    assert texture.pixels.dtype == np.uint8
    assert np.array_equal(texture.pixels, PICTURE)


def test_a_picture_is_decoded_once(scene_of):
    first, second = scene_of(
        "map_Kd a.png # wood; map_d -s 2 A.PNG; map_Ke a.png"
    ).textures.values()
    assert first.pixels is second.pixels


def test_an_opaque_alpha_does_not_hide_a_grey_mask(scene_of, tmp_path):
    Image.fromarray(PICTURE).convert("RGBA").save(tmp_path / "a.png")
    assert scene_of("map_d a.png").textures["a"].pixels.shape == (2, 2, 3)


@pytest.mark.parametrize("level", [30, 128, 200, 255])
def test_a_height_map_follows_the_size_of_the_model(scene_of, tmp_path, level):
    Image.new("RGB", (4, 4), (level,) * 3).save(tmp_path / "a.png")
    material = scene_of("map_Bump -bm 0.5 -s 4 4 a.png").materials["m"]
    assert material.bump.strength == pytest.approx(0.5 * 0.004 * 2 / 4)
    assert material.normal_map is None


@pytest.mark.parametrize("keyword", ["norm", "map_Bump", "bump"])
def test_normal_maps_are_recognised(scene_of, tmp_path, keyword):
    Image.new("RGB", (4, 4), (140, 120, 250)).save(tmp_path / "a.png")
    material = scene_of(f"{keyword} -bm 0.5 a.png").materials["m"]
    assert (material.normal_map.strength, material.bump) == (0.5, None)


def test_textures_need_uvs(load):
    with pytest.warns(SceneWarning, match="no 'vt'"):
        scene = load("mtllib l.mtl\nusemtl m\nf 1 2 3\n", {"l.mtl": "newmtl m\nmap_Kd a.png"})
    assert not scene.textures


@pytest.mark.parametrize(
    ("statements", "first", "second"),
    [
        ("mtllib a.mtl b.mtl", "a.mtl", "b.mtl"),
        ("mtllib a.lib b.lib # both", "a.lib", "b.lib"),
        ("mtllib my a.mtl sub\\my b.MTL", "my a.mtl", "sub/my b.mtl"),
        ('mtllib "my a.mtl" "b.mtl"', "my a.mtl", "b.mtl"),
        ("mtllib my a.mtl\nmtllib D:\\x\\b.mtl", "my a.mtl", "b.mtl"),
    ],
)
def test_several_libraries_and_the_first_definition_wins(load, statements, first, second):
    files = {first: "newmtl x\nKd 0.1", second: "newmtl x\nKd 0.9\nnewmtl y\nmap_Kd a.png"}
    scene = load(f"{statements}\nusemtl x\n{FACE}usemtl y\n{FACE}usemtl x\n{FACE}", files)
    assert [(mesh.material, len(mesh.faces)) for mesh in scene.objects] == [("x", 2), ("y", 1)]
    assert [material.color for material in scene.materials.values()] == [(0.1,) * 3, MAP]


def test_names_with_spaces_hashes_and_another_encoding(load):
    library = "newmtl Material #1\nnewmtl Material #2\nnewmtl Grün # leaf\nnewmtl idle\nbump x.png"
    uses = ["Material #2", "Material #1 # old", "GRÜN", "(null)"]
    obj = "mtllib l.mtl\n" + "".join(f"usemtl {name}\n{FACE}" for name in uses)
    materials = [mesh.material for mesh in load(obj, {"l.mtl": library.encode("cp1252")}).objects]
    assert materials == ["Material #2", "Material #1", "Grün # leaf", None]


def test_a_missing_library_warns_once(load):
    with pytest.warns(SceneWarning, match=r"m\.obj, line 7: .*'lost\.mtl' was not found") as caught:
        scene = load(f"mtllib lost.mtl\nusemtl x\n{FACE}", {})
    assert (len(caught), scene.objects[0].material) == (1, None)


def test_a_renamed_library_is_found(load):
    with pytest.warns(SceneWarning, match=r"'m\.mtl' is used instead"):
        scene = load(f"mtllib old.mtl\nusemtl x\n{FACE}", {"m.mtl": "newmtl x"})
    assert scene.objects[0].material == "x"


@pytest.mark.parametrize(("statement", "meshes"), [("Ke 5", 2), ("Ke 0", 1)])
def test_only_lamps_are_kept_apart_by_group(load, statement, meshes):
    obj = f"mtllib l.mtl\nusemtl x\ng left\n{FACE}o right\n{FACE}"
    assert len(load(obj, {"l.mtl": f"newmtl x\n{statement}"}).objects) == meshes


def test_the_cornell_box_has_a_mirror_and_clear_glass(shared):
    with pytest.warns(SceneWarning, match="Tf"):
        scene = read_obj(
            shared / "corpus/obj/CornellBox-Sphere/CornellBox-Sphere.obj", ReadOptions()
        )
    assert_has(scene.materials["leftSphere"], "conductor", {"color": 0.95, "roughness": 0})
    assert_has(scene.materials["rightSphere"], "dielectric", {"color": 1, "roughness": 0})
