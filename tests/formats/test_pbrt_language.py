"""pbrt's syntax, blocks, includes and limits."""

import gzip
import random
import re
import warnings

import numpy as np
import pytest
from pytest import approx
from support.pbrt_scenes import TRIANGLE, PbrtFolder

import taichi_render as tr
from taichi_render.errors import SceneError, SceneWarning
from taichi_render.formats.preparing import prepare

PLY = (
    "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\n"
    "property float z\nelement face 1\nproperty list uchar int vertex_indices\nend_header\n"
    "0 0 0\n2 0 0\n0 1 0\n3 0 1 2\n"
)


@pytest.fixture
def files(tmp_path):
    return PbrtFolder(tmp_path)


def places(scene):
    return [item.world_from_object()[:3, 3].tolist() for item in scene.objects]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_in_any_encoding(files, encoding, end):
    lines = ['MakeNamedMaterial "é#]" "string type""diffuse"# "no', 'NamedMaterial "é#]"']
    lines += ['Shape "trianglemesh" "point P"[0 0 0 # one ] "', "+2. 0 0 0 .1e+001 0]"]
    [mesh] = tr.load(files.write("a.pbrt", end.join(lines).encode(encoding))).objects
    assert (mesh.material, mesh.vertices.tolist()) == ("é#]", [[0, 0, 0], [2, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize(
    ("world", "message"),
    [
        ('Shap "sphere"', "line 2: unknown directive 'Shap'; did you mean 'Shape'"),
        ('Shape "sphere\n', "line 2: a string is not closed"),
        ('\nShape "sphere" "float radius" [1', "line 3: a list is not closed"),
        ('Shape "sphere" "radius" 1', "line 2: expected a type and a name"),
        ('Shape "sphere" "float radius"', "line 2: expected the value of 'radius', but the file"),
        ('Shape "sphere" "float radius" [\n\n1,5]', "line 4: '1,5' has a decimal comma"),
        (f'Shape "curve" "point P" [{"0 " * 300}\n1e999]', "line 3: expected a finite number"),
        ('Shape "sphere" "float radius" [1 2]', "line 2: Shape 'sphere': 'radius' needs 1"),
        ('Shape "sphere" "float radius" 1e20', "line 2: .* finite number within"),
        ("Translate 1 2", "line 2: expected 3 numbers after Translate"),
        ("Transform [1 2]", "line 2: expected 16 numbers after Transform, not 2"),
        ("LookAt 0 0 0 0 1 0 0 1 0", "line 2: LookAt: it looks along its up vector"),
        (f'{TRIANGLE} "integer indices" [0 1 3]', "line 2: .* from 0 to 2"),
        ('Include "gone.pbrt"', "line 2: Include: the file 'gone.pbrt' was not found"),
        ('Include "http://example.invalid/a.pbrt"', "was not found"),
        ('Shape "plymesh" "string filename" "gone.ply"', "line 2: .*'gone.ply' was not found"),
        ('Include "scene.pbrt"', "line 2: Include: 'scene.pbrt' includes itself"),
        ('ObjectBegin "a" ObjectInstance "a"', "does not allow it inside an object"),
        (
            'Texture "t" "spectrum" "scale" "texture tex" "t"'
            'Material "diffuse" "texture reflectance" "t" Shape "sphere"',
            "made of itself",
        ),
        (
            'MakeNamedMaterial "m" "string type" "mix" "string materials" ["m" "m"]'
            'NamedMaterial "m" Shape "sphere"',
            "made of itself",
        ),
        (
            'Shape "heightfield" "integer nu" 999999999 "integer nv" 999999999 "float Pz" [0]',
            "'Pz' has 1 values",
        ),
        ('Film "rgb" "integer xresolution" 1000000', "line 2: width"),
    ],
)
def test_bad_input_is_refused_with_its_line(files, world, message):
    with pytest.raises(SceneError, match=f"scene.pbrt.*{message}"):
        files.read(world)


@pytest.mark.parametrize(
    ("world", "message"),
    [
        ('Shape "sphere" "float radios" 2 ' * 2, "'radios' is not supported"),
        ('Shape "sphere" "string radius" "2"', "it is a string and not a number"),
        ('Shape "nurbs" "integer nu" 2', "this shape is not supported"),
        ('NamedMaterial "gone" Shape "sphere"', "the material 'gone' is not defined"),
        ('ObjectInstance "gone"', "the object 'gone' is not defined"),
        ('Material "diffuse" "texture reflectance" "gone" Shape "disk"', "texture 'gone' is not"),
        ("AttributeBegin", "never ended"),
        ("AttributeEnd", "it has no AttributeBegin"),
        ('Scale 1 0 1 Shape "sphere"', "a scale of 0"),
        ('WorldEnd Shape "sphere"', "what follows WorldEnd"),
    ],
)
def test_what_is_left_out_gets_one_warning(files, world, message):
    with pytest.warns(SceneWarning, match=f"line 2: .*{message}") as seen:
        files.read(world)
    assert len(seen) == 1


def test_the_last_transform_acts_first_and_blocks_restore_it(files):
    scene = files.read(f"""
        Translate 1 0 0 CoordinateSystem "here"
        AttributeBegin Rotate 90 0 0 1 Translate 2 0 0 {TRIANGLE} AttributeEnd
        TransformBegin ConcatTransform [1 0 0 0 0 1 0 0 0 0 1 0 0 0 5 1] ReverseOrientation
        {TRIANGLE} TransformEnd {TRIANGLE}
        Identity {TRIANGLE} CoordSysTransform "here" {TRIANGLE}""")
    assert np.allclose(places(scene), [(1, 2, 0), (1, 0, 5), (1, 0, 0), (0, 0, 0), (1, 0, 0)])
    assert [item.flip_normals for item in scene.objects] == [False, True, True, True, True]


def test_an_include_keeps_its_state_and_an_import_does_not(files):
    files.write("parts/step.pbrt.gz", gzip.compress(b'Translate 1 0 0 Include "parts/one.pbrt"'))
    files.write("parts/one.pbrt", TRIANGLE)
    scene = files.read('Include "parts/step.pbrt.gz" Import "parts/step.pbrt.gz"' + TRIANGLE)
    assert places(scene) == [[1, 0, 0], [2, 0, 0], [1, 0, 0]]
    assert scene.objects[0].vertices is scene.objects[1].vertices


def test_attributes_give_defaults(files):
    shapes = 'Shape "sphere" Shape "sphere" "float radius" 3 ' + TRIANGLE
    scene = files.read(f'Attribute "shape" "float radius" 2 {shapes}')
    assert [np.linalg.norm(item.world_from_object()[0]) for item in scene.objects] == [2, 3, 1]


def test_version_4_may_use_a_name_before_it_is_defined(files):
    scene = files.read("""NamedMaterial "m" Shape "sphere"
        MakeNamedMaterial "m" "string type" "diffuse" "texture reflectance" "t"
        Texture "t" "float" "constant" "float value" 0.75
        Texture "t" "spectrum" "constant" "rgb value" [0.25 0.25 0.25]""")
    assert scene.material_of(scene.objects[0]).color == approx([0.25] * 3)


def test_version_3_may_define_a_name_again_and_override_it_in_a_shape(files):
    define = 'Texture "t" "spectrum" "constant" "rgb value" [{} 0 0]'.format
    use = 'Material "matte" "texture Kd" "t" Shape "sphere"'
    world = f"{define(0.1)} {use} AttributeBegin {define(0.2)} {use} AttributeEnd {use}"
    scene = files.read(f'{world} Shape "sphere" "rgb Kd" [0.4 0 0]', v3=True)
    assert [scene.material_of(item).color[0] for item in scene.objects] == [0.1, 0.2, 0.1, 0.4]


def test_includes_that_multiply_are_refused(files, monkeypatch):
    monkeypatch.setattr("taichi_render.formats.pbrt.interpreter.MAX_REPEATED_STATEMENTS", 2000)
    for level in range(40):
        files.write(f"{level}.pbrt", f'Include "{level + 1}.pbrt" ' * 2)
    files.write("40.pbrt", TRIANGLE)
    with pytest.raises(SceneError, match="included again hold more than"):
        files.read('Include "0.pbrt"')


def test_a_gzipped_mesh_is_read_and_a_gzip_bomb_is_not(files):
    files.write("a.ply.gz", gzip.compress(PLY.encode()))
    assert files.read('Shape "plymesh" "string filename" "a.ply.gz"').objects[0].vertices.max() == 2
    files.write("bomb.gz", gzip.compress(b" " * (1 << 20)) * 100)
    for world in 'Include "bomb.gz"', 'Shape "plymesh" "string filename" "bomb.gz"':
        with pytest.raises(SceneError, match="unpacks to more than"):
            files.read(world)


SEEDS = [
    """LookAt 0 1 5 0 0 0 0 1 0 MakeNamedMedium "air" "string type" "homogeneous" "float g" .2
    MediumInterface "" "air" TransformTimes 0 2 Camera "perspective" "float fov" 40
    "float lensradius" .1 "float screenwindow" [-1 1 -1 1] "float shutterclose" 1
    Film "rgb" "integer xresolution" 8 "float cropwindow" [0 .5 0 1] "float iso" 200
    PixelFilter "gaussian" "float xradius" 2 Sampler "stratified" "integer xsamples" 2
    Integrator "volpath" "integer maxdepth" 3 WorldBegin ColorSpace "rec2020" Rotate 9 1 0 0
    LightSource "infinite" "string filename" "a.png" "float illuminance" 2
    LightSource "spot" "blackbody I" 3000 "point3 to" [0 1 0] "float power" 4 "float coneangle" 9
    LightSource "distant" "spectrum L" [400 1 700 2] "point3 from" [1 1 1] Shape "sphere"
    """,
    """Texture "a" "float" "imagemap" "string filename" "a.png" "string wrap" "black"
    "float scale" 2 "bool invert" true "string mapping" "planar" "vector3 v1" [1 0 1]
    Texture "c" "spectrum" "checkerboard" "rgb tex1" [1 0 0] "float uscale" 2
    Texture "m" "spectrum" "mix" "texture amount" "a" "texture tex1" "c"
    MakeNamedMaterial "x" "string type" "conductor" "texture roughness" "a" "float reflectance" .5
    MakeNamedMaterial "y" "string type" "coateddiffuse" "texture reflectance" "m"
    "texture displacement" "a" "float thickness" .1 "float eta" 1.4
    Material "mix" "string materials" ["x" "y"] "float amount" .3 Shape "disk" "float alpha" .5
    Material "diffusetransmission" "float scale" 2 "string normalmap" "a.png" Include "a.pbrt"
    Material "subsurface" "rgb sigma_a" [1 2 3] "float g" .5 "float scale" 2 Include "a.pbrt"
    Material "hair" "float eumelanin" 2 Shape "plymesh" "string filename" "a.ply"
    """,
    """ObjectBegin "o" Shape "cylinder" "float phimax" 90 "float zmin" 0 "float radius" 2
    Shape "curve" "point3 P" [0 0 0 1 0 0 1 1 0 2 1 1] "float width" .1 "integer degree" 3 ObjectEnd
    AttributeBegin ActiveTransform EndTime Scale 1 2 1 ObjectInstance "o" AttributeEnd
    ConcatTransform [1 0 0 0 0 1 0 0 0 0 1 0 1 2 3 1] ObjectInstance "o"
    AreaLightSource "diffuse" "xyz L" [1 1 1] "float power" 2 "bool twosided" true
    Shape "bilinearmesh" "point3 P" [0 0 0 1 0 0 0 1 0 1 1 1] "point2 uv" [0 0 1 0 0 1 1 1]
    MakeNamedMedium "g" "string type" "uniformgrid" "integer nx" 2 "float density" [0 1]
    "point3 p1" [1 1 1] "float scale" 2 MediumInterface "g" ""
    Material "dielectric" "spectrum eta" [400 1.6 700 1.5] "float uroughness" .1
    Shape "trianglemesh" "point3 P" [0 0 0 1 0 0 0 1 0] "normal N" [0 0 1 0 0 1 0 0 1]
    """,
    """Scale 2 2 2 Camera "orthographic" "float frameaspectratio" 2 Film "image" "float scale" 2
    WorldBegin LightSource "point" "blackbody I" [5000 2] "rgb scale" [1 2 3]
    Material "uber" "rgb Kt" [.1 .1 .1] "float index" 1.3 "float roughness" .2
    Shape "loopsubdiv" "point P" [0 0 0 1 0 0 0 1 0] "integer indices" [0 1 2] "integer levels" 1
    Material "disney" "float metallic" .5 "bool thin" "true" "float difftrans" 1
    Shape "heightfield" "integer nu" 2 "integer nv" 2 "float Pz" [0 1 0 1] "rgb color" [1 0 0]
    Material "substrate" "float vroughness" .3 Shape "cylinder" "float zmax" 2 WorldEnd
    """,
]
ODD_WORDS = ("0", "-1", "1e-30", "1e12", "-1e12", "1e38", "nan", "0.5", "999999999999", '""', "[]")


def mutated(text, generator):
    words = re.findall(r'"[^"]*"|[][]|[^][\s"]+', text)
    numbers = [index for index, word in enumerate(words) if word[0] in "-.0123456789"]
    for _ in range(generator.randint(1, 3)):
        at, other = generator.randrange(len(words)), generator.choice(words)
        if generator.random() < 0.7:  # these get past the syntax
            words[generator.choice(numbers)] = generator.choice(ODD_WORDS)
        else:
            words[at] = generator.choice(["", other, words[at][:-1], f"{words[at]} {other}", "\0ÿ"])
    return " ".join(words)


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_a_damaged_file_gives_a_scene_or_an_error(files, seed):
    files.image("a.png", np.arange(48).reshape(4, 4, 3) * 5)
    files.write("a.pbrt", TRIANGLE)
    files.write("a.ply", PLY)
    generator, errors = random.Random(seed), []
    with warnings.catch_warnings(action="ignore", category=SceneWarning):
        assert prepare(tr.load(files.write("scene.pbrt", SEEDS[seed]))).objects
        for _ in range(100):
            try:
                tr.load(files.write("scene.pbrt", mutated(SEEDS[seed], generator)))
            except SceneError as error:
                errors.append(str(error))
    assert 10 < len(errors) < 90
    assert all("scene.pbrt" in message for message in errors)
