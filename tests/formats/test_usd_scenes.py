"""What a USD stage holds, as scene data."""

import math

import numpy as np
import pytest
from PIL import Image

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.formats.usd.smoothing import BUDGETS, choose_levels
from taichi_render.pack.geometry.placing import light_as_object
from taichi_render.rows import area_normals
from taichi_render.scene.extent import outline_of

QUAD = """
    point3f[] points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
    int[] faceVertexCounts = [4]
    int[] faceVertexIndices = [0, 1, 2, 3]
"""
PLAIN = 'uniform token subdivisionScheme = "none"\n'
CUBE = """
    point3f[] points = [(-1,-1,-1), (-1,-1,1), (-1,1,-1), (-1,1,1),
                        (1,-1,-1), (1,-1,1), (1,1,-1), (1,1,1)]
    int[] faceVertexCounts = [4, 4, 4, 4, 4, 4]
    int[] faceVertexIndices = [0,1,3,2, 4,6,7,5, 0,4,5,1, 2,3,7,6, 0,2,6,4, 1,5,7,3]
"""
ST = 'texCoord2f[] primvars:st = [(0,0), (1,0), (1,1), (0,1)] (interpolation = "faceVarying")\n'


def prim(kind, name, *lines, about=""):
    return f'def {kind} "{name}" ({about})\n{{\n' + "\n".join(lines) + "\n}\n"


def moved(x, y=0, z=0):
    return f"""double3 xformOp:translate = ({x}, {y}, {z})
    uniform token[] xformOpOrder = ["xformOp:translate"]"""


def material(name, *inputs, shader="UsdPreviewSurface", nodes=""):
    surface = prim(
        "Shader", "s", f'uniform token info:id = "{shader}"', "token outputs:surface", *inputs
    )
    link = f"token outputs:surface.connect = </{name}/s.outputs:surface>"
    return prim("Material", name, link, surface, nodes)


def node(name, kind, *lines):
    return prim("Shader", name, f'uniform token info:id = "{kind}"', *lines)


def bound(name):
    return f"rel material:binding = </{name}>"


@pytest.fixture
def load(tmp_path):
    def load(*prims, about="metersPerUnit = 1", **overrides):
        path = tmp_path / "stage.usda"
        path.write_text(f"#usda 1.0\n(\n{about}\n)\n" + "".join(prims))
        return tr.load(path, {key.replace("_", ".", 1): v for key, v in overrides.items()})

    return load


def places(item):
    matrices = item.instances if item.instances is not None else [item.matrix]
    return np.array(matrices)[:, :3, 3].tolist()


def bounds(scene):
    points = outline_of(scene.objects, (0, 0))
    return np.array([points.min(axis=0), points.max(axis=0)])


def test_units_become_metres_and_z_up_turns_the_set(load):
    scene = load(prim("Mesh", "m", QUAD, PLAIN, moved(100)), about='upAxis = "Z"')
    np.testing.assert_allclose(bounds(scene), [[1, 0, 0], [1.01, 0.01, 0]], atol=1e-7)
    assert prepare(scene).stage.up == "z"


def test_only_what_a_render_would_show_is_shown(load):
    scene = load(
        prim("Cube", "plain"),
        prim("Cube", "final", 'uniform token purpose = "render"'),
        prim("Scope", "a", 'uniform token purpose = "proxy"', prim("Cube", "proxy")),
        prim("Cube", "guide", 'uniform token purpose = "guide"'),
        prim("Xform", "b", 'token visibility = "invisible"', prim("Cube", "unseen")),
        prim("Cube", "inactive", about="active = false"),
        'class "c" {\n def Cube "abstract" {}\n}\nover "d" {\n def Cube "undefined" {}\n}\n',
    )
    assert [item.name for item in scene.objects] == ["plain", "final"]


def test_what_cannot_be_drawn_gets_one_warning(load):
    with pytest.warns(tr.SceneWarning, match="/a: .*'BasisCurves' is left out") as caught:
        load(prim("Cube", "c"), prim("BasisCurves", "a"), prim("BasisCurves", "b"))
    assert len(caught) == 1


def test_variants_are_chosen_by_name_even_within_instances(load):
    sizes = 'variantSet "size" = {\n "small" { double size = 1\n }\n "big" { double size = 8\n }\n}'
    about = 'variants = { string size = "small" }\n prepend variantSets = "size"'
    stage = (
        'class "asset" {\n' + prim("Cube", "c", sizes, about=about) + "}\n",
        prim("", "one", about="instanceable = true\n references = </asset>"),
    )
    assert load(*stage)._file.variants == ("big", "small")
    for variant, size in (None, 1), ("big", 8), ("size=big", 8):
        assert np.ptp(bounds(prepare(load(*stage, render_variant=variant)))) == size
    with pytest.raises(tr.SceneError, match=r"no variant 'bog'.*big"):
        load(*stage, render_variant="bog")


def test_subsets_holes_and_primvars(load):
    colors = ", ".join(f"({n / 8}, 0, 0)" for n in range(6))
    scene = load(
        material("red", "color3f inputs:diffuseColor = (1, 0, 0)"),
        prim(
            "Mesh",
            "m",
            CUBE + PLAIN + "int[] holeIndices = [0]",
            f'color3f[] primvars:displayColor = [{colors}] (interpolation = "uniform")',
            prim("GeomSubset", "top", "int[] indices = [3]", bound("red")),
        ),
    )
    rest, top = scene.objects
    assert (top.material, len(top.faces), set(top.vertices[:, 1])) == ("red", 2, {1})
    assert (rest.colors[rest.faces[::2, 0], 0] * 8).tolist() == [1, 2, 4, 5]
    assert scene.materials[rest.material].color == (1, 1, 1) and rest.smooth is False


@pytest.mark.parametrize("scheme", ["none", "catmullClark"])
def test_left_handed_faces_are_turned(load, scheme):
    tags = f'token orientation = "leftHanded"\n token subdivisionScheme = "{scheme}"'
    (mesh,) = load(prim("Mesh", "m", QUAD, tags)).objects
    assert (area_normals(mesh.vertices[mesh.faces])[:, 2] < 0).all()
    assert mesh.normals is None or (mesh.normals[:, 2] == -1).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("[0, 1, 2, 3]", "[0, 1, 2, 4]"), "'faceVertexIndices' holds 4"),
        (("[4]", "[5]"), "its faces have 5 corners, but 4 indices"),
        (("(1, 1, 0)", "(1, nan, 0)"), "'points' is not finite"),
    ],
)
def test_a_bad_mesh_is_refused_with_its_prim(load, change, message):
    with pytest.raises(tr.SceneError, match=f"stage.usda: /m: {message}"):
        load(prim("Mesh", "m", QUAD.replace(*change)))


def test_primvars_that_do_not_fit_get_warnings(load):
    normals = "normal3f[] normals = [(0, 0, 1), (0, 0, 1)]"
    with pytest.warns(tr.SceneWarning) as caught:
        (mesh,) = load(
            prim("Mesh", "m", QUAD, PLAIN, normals, ST.partition("] (")[0] + "]")
        ).objects
    assert [str(each.message).partition("/m: ")[2] for each in caught] == [
        "'normals' does not fit the mesh, and is left out",
        "by its length, 'primvars:st' is read as 'vertex'",
    ]
    assert mesh.normals is None and (mesh.uvs == mesh.vertices[:, :2]).all()


def test_uv_seams_stay_apart_when_subdivided(load):
    islands = ", ".join(["(0, 0), (1, 0), (1, 1), (0, 1)"] * 6)
    uvs = f'texCoord2f[] primvars:st = [{islands}] (interpolation = "faceVarying")'
    (mesh,) = load(prim("Mesh", "m", CUBE, uvs)).objects
    sides = np.ptp(mesh.uvs[mesh.faces], axis=1)
    np.testing.assert_allclose(sides, 2.0 ** -len(BUDGETS), atol=1e-6)


def test_a_subdivided_cube_is_round_but_for_its_creases_and_corners(load):
    def vertices(*tags):
        return load(prim("Mesh", "m", CUBE, *tags)).objects[0].vertices

    assert vertices().sum(axis=1).max() == pytest.approx(1.5)
    corner = vertices("int[] cornerIndices = [7]", "float[] cornerSharpnesses = [10]")
    assert corner.sum(axis=1).max() == 3
    ring = "int[] creaseIndices = [2, 3, 7, 6, 2]\n int[] creaseLengths = [5]"
    for sharpness in "[10]", "[10, 10, 10, 10]":
        creased = vertices(ring, f"float[] creaseSharpnesses = {sharpness}")
        top = creased[creased[:, 1] == 1]
        assert (top[:, 0] + top[:, 2]).max() == pytest.approx(4 / 3)


def test_uvs_follow_a_subdivided_sheet(load):
    (mesh,) = load(prim("Mesh", "m", QUAD, ST)).objects
    assert len(mesh.faces) == 2 * 4 ** len(BUDGETS)
    np.testing.assert_allclose(mesh.uvs, mesh.vertices[:, :2], atol=1e-6)


def test_levels_keep_to_the_budget_and_favour_small_meshes():
    def levels(*triangles):
        return choose_levels([lambda level, n=n: n * 4**level for n in triangles])

    assert levels(12, 2_000_000, 500) == [4, 0, 2]
    assert levels(100_000) == [1]
    crowd = levels(*[200] * 3000)
    assert BUDGETS[0] * 0.9 < sum(200 * 4**level for level in crowd) <= BUDGETS[0]


@pytest.mark.parametrize(
    ("kind", "keys", "half", "volume"),
    [
        ("Cylinder", 'token axis = "X"\n double height = 4', (2, 1, 1), 4 * math.pi),
        ("Cone", 'token axis = "Y"\n double height = 6', (1, 3, 1), 2 * math.pi),
        ("Capsule", "double radius = 1", (1, 1, 1.5), 7 / 3 * math.pi),
        ("Cylinder_1", "double radiusTop = 2", (2, 2, 1), 14 / 3 * math.pi),
        ("Cube", "double size = 3", (1.5, 1.5, 1.5), None),
        ("Plane", 'token axis = "X"\n double width = 6', (0, 1, 3), None),
        ("Plane", 'token axis = "Y"\n double width = 6', (3, 0, 1), None),
    ],
)
def test_basic_shapes(load, kind, keys, half, volume):
    scene = load(prim(kind, "s", keys))
    np.testing.assert_allclose(bounds(scene), [np.negative(half), half], atol=1e-6)
    if volume:
        corners = scene.objects[0].vertices[scene.objects[0].faces]
        assert np.linalg.det(corners).sum() / 6 == pytest.approx(volume, rel=3e-3)


def test_points_have_widths_and_colours(load):
    colors = 'color3f[] primvars:displayColor = [(1,0,0), (0,1,0)] (interpolation = "vertex")'
    points = "point3f[] points = [(0,0,0), (1,0,0)]\n float[] widths = [1, 3]"
    (cloud,) = load(prim("Points", "p", points, colors)).objects
    assert cloud.radius.tolist() == [0.5, 1.5] and cloud.colors.tolist() == [[1, 0, 0], [0, 1, 0]]


def test_instances_share_a_mesh_and_keep_their_own_materials(load):
    about = "instanceable = true\n references = </asset>"
    scene = load(
        material("red"),
        'class "asset" {\n' + prim("Mesh", "m", QUAD, PLAIN, moved(0, 1)) + "}\n",
        prim("Xform", "a", moved(1), about=about),
        prim("Xform", "b", moved(2), about=about),
        prim("Xform", "c", moved(3), bound("red"), about=about),
    )
    found = {item.material: places(item) for item in scene.objects}
    assert found == {None: [[1, 1, 0], [2, 1, 0]], "red": [[3, 1, 0]]}
    assert scene.objects[0].geometry_key() == scene.objects[1].geometry_key()


def instancer(name, target, *lines, count=2):
    positions = ", ".join(f"({10 * n}, 0, 0)" for n in range(count))
    arrays = f"int[] protoIndices = {[0] * count}\n point3f[] positions = [{positions}]"
    return prim("PointInstancer", name, f"rel prototypes = <{target}>", arrays, *lines)


def test_point_instancers_nest_hide_and_colour(load):
    colors = 'color3f[] primvars:displayColor = [(1,0,0), (0,1,0)] (interpolation = "vertex")'
    inner = instancer("inner", "/outer/inner/ball", colors, prim("Sphere", "ball", moved(0, 1)))
    hidden = "int64[] invisibleIds = [1]"
    scene = load(instancer("outer", "/outer/inner", inner, hidden, moved(0, 0, 5), count=3))
    found = {scene.materials[item.material].color: places(item) for item in scene.objects}
    assert found == {(1, 0, 0): [[0, 1, 5], [20, 1, 5]], (0, 1, 0): [[10, 1, 5], [30, 1, 5]]}


def test_endless_instances_are_refused(load):
    with pytest.raises(tr.SceneError, match="contain themselves"):
        load(instancer("a", "/a"))
    inner = instancer("b", "/a/b/c", prim("Cube", "c"), count=4000)
    with pytest.raises(tr.SceneError, match="at most 10,000,000 instances"):
        load(instancer("a", "/a/b", inner, count=4000))


CLOCK = "metersPerUnit = 1\n startTimeCode = 10\n endTimeCode = 30\n timeCodesPerSecond = 10"


def test_time_runs_in_seconds_from_the_start_and_blurs(load):
    slides = """double3 xformOp:translate.timeSamples = {10: (0, 0, 0), 30: (4, 0, 0)}
    uniform token[] xformOpOrder = ["xformOp:translate"]"""
    stage = prim("Cube", "c", slides), prim("Camera", "eye", slides)
    assert load(*stage, about=CLOCK)._file.duration == 2
    scene = load(*stage, about=CLOCK, render_scene_time=0.5, camera_shutter=(0, 0.25))
    assert (scene.objects[0].matrix[0][3], scene.objects[0].end.matrix[0][3]) == (1, 1.5)
    assert (scene.camera.position[0], scene.camera.end.position[0]) == (1, 1.5)


def test_blend_shapes_and_joints_pose_a_mesh(load):
    rest = "((1,0,0,0), (0,1,0,0), (0,0,1,0), (0,0,0,1))"
    joints = 'uniform token[] joints = ["j"]'
    animation = prim(
        "SkelAnimation",
        "clip",
        joints,
        "quatf[] rotations.timeSamples = {10: [(1,0,0,0)], 30: [(0.7071068,0.7071068,0,0)]}",
        "float3[] translations = [(0, 0, 0)]\n half3[] scales = [(1, 1, 1)]",
        'uniform token[] blendShapes = ["wide"]\n float[] blendShapeWeights = [0.5]',
    )
    skeleton = prim(
        "Skeleton",
        "bones",
        f"{joints}\n matrix4d[] bindTransforms = [{rest}]\n matrix4d[] restTransforms = [{rest}]",
        "rel skel:animationSource = </root/clip>",
        moved(5),
        about='apiSchemas = ["SkelBindingAPI"]',
    )
    mesh = prim(
        "Mesh",
        "m",
        QUAD + PLAIN + moved(100),
        'normal3f[] normals = [(0, 0, 1)] (interpolation = "uniform")',
        "int[] primvars:skel:jointIndices = [0]\n float[] primvars:skel:jointWeights = [1]",
        'rel skel:skeleton = </root/bones>\n uniform token[] skel:blendShapes = ["wide"]',
        "rel skel:blendShapeTargets = </root/wide>",
        about='apiSchemas = ["SkelBindingAPI"]',
    )
    wide = prim("BlendShape", "wide", "vector3f[] offsets = [(2,0,0)]\n int[] pointIndices = [1]")
    stage = prim("SkelRoot", "root", animation, skeleton, mesh, wide)
    with pytest.warns(tr.SceneWarning, match="leave the normals"):
        scene = load(stage, about=CLOCK, render_scene_time=2, camera_shutter=(-2, 0))
    (posed,) = scene.objects
    np.testing.assert_allclose(bounds(scene), [[5, 0, 0], [7, 1, 0]], atol=1e-5)
    np.testing.assert_allclose(posed.end_vertices[2], (1, 0, 1), atol=1e-5)
    with pytest.warns(tr.SceneWarning, match="leave the normals"):
        (posed,) = load(stage, about=CLOCK, render_scene_time=2).objects
    np.testing.assert_allclose(posed.normals, [(0, -1, 0)] * 4, atol=1e-5)


def textured(load, link, *inputs, file="t.png"):
    image = node(
        "t",
        "UsdUVTexture",
        f"asset inputs:file = @{file}@\n float2 inputs:st.connect = </m/turn.outputs:result>",
        "float3 outputs:rgb",
        *inputs,
    )
    turn = node(
        "turn",
        "UsdTransform2d",
        "float2 inputs:in.connect = </m/uv.outputs:result>\n float2 outputs:result",
        "float inputs:rotation = 90\n float2 inputs:scale = (2, 3)",
        "float2 inputs:translation = (1, 0)",
    )
    reader = 'string inputs:varname = "map"\n float2 outputs:result'
    nodes = image + turn + node("uv", "UsdPrimvarReader_float2", reader)
    mesh = prim("Mesh", "q", QUAD, PLAIN, ST.replace(":st", ":map"), bound("m"))
    scene = load(material("m", link, nodes=nodes), mesh)
    assert scene.objects[0].uvs is not None
    return scene.materials["m"], next(iter(scene.textures.values()), None)


DIFFUSE = "color3f inputs:diffuseColor.connect = </m/t.outputs:rgb>"


def test_textures_with_their_transform_scale_bias_and_border(load, tmp_path):
    Image.new("RGB", (2, 2), (255, 51, 0)).save(tmp_path / "t.png")
    found, texture = textured(load, DIFFUSE, "float4 inputs:scale = (0.5, 1, 1, 1)")
    assert found.color.factor == (0.5, 1, 1) and texture.color_space == "srgb"
    np.testing.assert_allclose(texture.matrix, [[0, -3, 1], [2, 0, 0]], atol=1e-12)

    inverted = "float4 inputs:scale = (-1, -1, -1, 1)\n float4 inputs:bias = (1, 1, 1, 0)"
    rough = "float inputs:roughness.connect = </m/t.outputs:g>"
    _, texture = textured(load, rough, inverted, 'token inputs:sourceColorSpace = "raw"')
    np.testing.assert_allclose(texture.pixels, 0.8)

    _, texture = textured(load, DIFFUSE, 'token inputs:wrapS = "black"')
    assert texture.pixels[0, :, 0].tolist() == [0, 255, 255, 0]
    np.testing.assert_allclose(texture.matrix[0], (0, -1.5, 0.75), atol=1e-12)

    green_down = "float4 inputs:scale = (2, -2, 2, 1)\n float4 inputs:bias = (-1, 1, -1, 0)"
    found, texture = textured(load, DIFFUSE.replace("diffuseColor", "normal"), green_down)
    assert found.normal_map and texture.color_space == "linear"
    np.testing.assert_allclose(texture.pixels[0, 0] / 65535, (1, 0.8, 0), atol=1e-4)


def test_udim_tiles_lie_side_by_side(load, tmp_path):
    for number, size in (1001, 2), (1012, 1):
        Image.new("L", (size, size), number - 1000).save(tmp_path / f"t.{number}.png")
    _, texture = textured(load, DIFFUSE, file="t.<UDIM>.png")
    assert texture.pixels[::2, ::2, 0].tolist() == [[0, 12], [1, 0]]
    np.testing.assert_allclose(texture.matrix[1], (1, 0, 0), atol=1e-12)


def test_a_missing_texture_leaves_its_fallback(load):
    with pytest.warns(tr.SceneWarning, match="'t.png' was not found"):
        found, _ = textured(load, DIFFUSE, "float4 inputs:fallback = (0, 1, 0, 1)")
    assert found.color == (0, 1, 0)


def test_preview_surfaces_and_others(load):
    def read(*inputs, **keys):
        return load(material("m", *inputs, **keys), prim("Cube", "c", bound("m"))).materials["m"]

    plain = read("float inputs:opacity = 0.25", "float inputs:opacityThreshold = 0.5")
    assert (plain.opacity, plain.opacity_cutoff, plain.color) == (0.25, 0.5, (0.18,) * 3)
    shiny = read("int inputs:useSpecularWorkflow = 1", "color3f inputs:specularColor = (1, 0, 0)")
    assert shiny.specular_color == (25, 0, 0)
    with pytest.warns(tr.SceneWarning, match="thin glass"):
        assert read("float inputs:opacity = 0.25").transmission == 0.75
    with pytest.warns(tr.SceneWarning, match="approximated from its main inputs"):
        other = read("float inputs:base = 0.5", shader="ND_standard_surface_surfaceshader")
    assert other.color == (0.4,) * 3 and not other.emits()


def test_lamps_give_the_light_that_usdlux_defines(load):
    normalized = "bool inputs:normalize = 1\n float inputs:intensity = 3"
    sun, even_sun, ball, panel, point = load(
        prim("Cube", "c"),
        prim("DistantLight", "a", "float inputs:angle = 60\n float inputs:intensity = 2"),
        prim("DistantLight", "b", normalized),
        prim("SphereLight", "d", "float intensity = 2\n float exposure = 3\n float radius = 50"),
        prim("RectLight", "e", normalized, "float inputs:width = 6"),
        prim("SphereLight", "f", normalized, "bool treatAsPoint = 1"),
        about="metersPerUnit = 0.01",
    ).lights
    assert (sun.intensity, even_sun.intensity) == pytest.approx((0.5, 3 / math.pi))
    assert (ball.intensity, ball.radius) == pytest.approx((16, 0.5))
    assert (panel.intensity, *panel.size, *panel.direction) == pytest.approx(
        (0.5, 0.06, 0.01, 0, 0, -1)
    )
    assert point.intensity == pytest.approx(3e-4 / (4 * math.pi))


def test_a_tube_keeps_its_power(load):
    with pytest.warns(tr.SceneWarning, match="row of spheres"):
        scene = load(prim("Cube", "c"), prim("CylinderLight", "t", "float inputs:length = 4"))
    assert sum(4 * each.radius**2 for each in scene.lights) == pytest.approx(4)
    assert [each.position[0] for each in scene.lights] == [-1.5, -0.5, 0.5, 1.5]


@pytest.mark.parametrize(
    ("kind", "top", "middle"),
    [("DomeLight", (0, 1, 0), (0, 0, 1)), ("DomeLight_1", (0, 0, 1), (0, -1, 0))],
)
def test_a_dome_has_its_pole_and_sets_the_exposure(load, tmp_path, kind, top, middle):
    Image.new("RGB", (4, 2), "white").save(tmp_path / "sky.png")
    dome = prim(kind, "d", "asset inputs:texture:file = @sky.png@\n float inputs:intensity = 1000")
    with pytest.warns(tr.SceneWarning, match="-10 stops"):
        scene = prepare(load(prim("Cube", "c"), dome, about='upAxis = "Z"'))
    turn = scene.environment.world_from_environment()
    np.testing.assert_allclose([turn[:, 1], -turn[:, 2]], [top, middle], atol=1e-9)
    assert (scene.film.exposure, scene.environment.intensity) == (-10, 1000)


def test_cameras(load):
    lens = """float focalLength = 20\n float horizontalAperture = 40\n float verticalAperture = 20
    float horizontalApertureOffset = 10\n float fStop = 2\n float focusDistance = 300"""
    stage = (
        prim("Cube", "c"),
        prim("Camera", "near", lens, moved(0, 0, 500)),
        prim("Camera", "flat", 'token projection = "orthographic"\n float verticalAperture = 50'),
    )
    scene = load(*stage, about="")
    camera = scene.camera
    assert (camera.fov, camera.fov_axis, camera.shift) == (90, "horizontal", (0.25, 0))
    assert (camera.aperture_radius, camera.focus_distance) == pytest.approx((0.005, 3))
    assert (camera.position, scene.film.width / scene.film.height) == ((0, 0, 5), 2)
    assert load(*stage, about="", camera_name="/flat").camera.height == pytest.approx(0.05)
    settings = prim("RenderSettings", "r", "rel camera = </flat>")
    assert load(*stage, settings).camera.projection == "orthographic"


def test_a_rolled_rectangle_keeps_its_edges(load):
    rolled = 'float xformOp:rotateZ = 30\n uniform token[] xformOpOrder = ["xformOp:rotateZ"]'
    (light,) = load(
        prim("Cube", "c"), prim("RectLight", "r", rolled, "float inputs:width = 6")
    ).lights
    half_width = np.asarray(light_as_object(light).matrix).reshape(4, 4)[:3, 0]
    assert np.abs(half_width) / light.size[0] == pytest.approx((3**0.5 / 4, 1 / 4, 0), abs=1e-6)
