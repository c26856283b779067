"""The language of Mitsuba scenes: parameters, includes, references, transforms and bad files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mitsuba_scenes import TRIANGLE, SceneFolder, plugin, transform

from taichi_render.errors import SceneError, SceneWarning

SPHERE = '<shape type="sphere"><float name="radius" value="{}"/></shape>'


@pytest.fixture
def files(tmp_path):
    return SceneFolder(tmp_path)


def radius(scene):
    return np.linalg.norm(scene.objects[0].world_from_object()[:3, 0])


def test_a_define_overrides_a_default(files):
    body = '<default name="r" value="2"/>' + SPHERE.format("$r")
    assert radius(files.read(body)) == 2
    assert radius(files.read(body, defines={"r": "3"})) == 3


def test_the_longest_known_name_is_substituted_and_the_rest_stays(files):
    defaults = '<default name="r" value="1"/><default name="r2" value="4"/>'
    assert radius(files.read(defaults + SPHERE.format("$r2e1"))) == 40


def test_an_escaped_dollar_is_no_parameter(files):
    assert files.read(r'<shape type="sphere" id="\$5"/>').objects[0].name == "$5"


def test_a_define_that_nothing_uses_is_reported(files):
    with pytest.warns(SceneWarning, match=r"no \$spp"):
        files.read("", defines={"spp": "3"})


def test_includes_share_ids_and_keep_their_own_version_and_folder(files):
    files.write("parts/t.obj", TRIANGLE)
    files.write("parts/red.xml", plugin("bsdf", "diffuse", id="red", reflectance=(1, 0, 0)))
    shape = plugin("shape", "obj", '<ref id="red"/>', filename="t.obj", faceNormals=True)
    files.write("parts/old.xml", f'<scene version="0.5.0">{shape}</scene>')
    scene = files.read('<include filename="parts/red.xml"/><include filename="parts/old.xml"/>')
    assert scene.objects[0].smooth is False
    assert scene.materials[scene.objects[0].material].color == (1, 0, 0)


def test_path_adds_a_folder_to_search(files):
    files.write("far/away/t.obj", TRIANGLE)
    scene = files.read('<path value="far/away"/>' + plugin("shape", "obj", filename="t.obj"))
    assert len(scene.objects[0].faces) == 1


def test_references_reach_nested_later_and_aliased_ids(files):
    inner = plugin("bsdf", "diffuse", id="inner", reflectance=0.25)
    scene = files.read(
        plugin("shape", "sphere", '<ref id="other"/>')
        + plugin("bsdf", "twosided", inner)
        + '<alias id="inner" as="other"/>'
    )
    assert list(scene.materials) == ["inner"]
    assert scene.materials["inner"].color == (0.25,) * 3
    assert scene.materials["inner"].backface == "black"


@pytest.mark.parametrize(
    ("steps", "moved"),
    [
        ('<translate x="1"/><scale value="2"/>', (4, 4, 6)),
        ('<scale value="2"/><translate value="1, 0, 0"/>', (3, 4, 6)),
        ('<scale y="3"/>', (1, 6, 3)),
        ('<rotate z="2" angle="90"/>', (-2, 1, 3)),
        ('<matrix value="0 1 0 5  1 0 0 0  0 0 1 0  0 0 0 1"/>', (7, 1, 3)),
        ('<matrix value="0 1 0  0 0 1  1 0 0"/>', (2, 3, 1)),
        ('<lookAt origin="1, 0, 0" target="2, 0, 0" up="0, 1, 0"/>', (4, 2, -1)),
        ('<lookat origin="0 0 0" target="1 0 0"/>', (3, -1, -2)),
    ],
)
def test_transform_steps_apply_from_the_top_down(files, steps, moved):
    [item] = files.read(plugin("shape", "rectangle", transform(steps))).objects
    assert item.world_from_object()[:3] @ (1, 2, 3, 1) == pytest.approx(moved)


def test_an_animation_stands_at_its_first_key_frame(files):
    frames = "".join(f'<transform time="{t}"><translate x="{t + 1}"/></transform>' for t in (0, 1))
    with pytest.warns(SceneWarning, match="first key frame"):
        scene = files.read(
            plugin("shape", "disk", f'<animation name="toWorld">{frames}</animation>')
        )
    assert scene.objects[0].world_from_object()[0, 3] == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1251"])
def test_text_in_any_encoding(files, encoding):
    text = (
        '\r\n<?xml version="1.0" encoding="windows-1251"?>\r\n<!-- a -- b -->'
        '<scene version="3.0.0">\t<shape type="sphere" id="шар & куб"/></scene>'
    )
    files.write("scene.xml", text.encode(encoding))
    assert files.open().objects[0].name == "шар & куб"


def test_what_is_not_read_gets_one_warning_with_its_line(files):
    with pytest.warns(SceneWarning, match="line 2: shape 'sphere': the property 'wobble'") as seen:
        files.read("\n".join([plugin("shape", "sphere", wobble=1.0)] * 3))
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("<shape>", "line 3: the XML is malformed"),
        ("<shap/>", "did you mean 'shape'"),
        ("<shape/>", "needs the attribute 'type'"),
        (SPHERE.format("0,5"), "line 2: .*with a point, not a comma"),
        (SPHERE.format("nan"), "not finite"),
        (SPHERE.format("-1"), "greater than 0"),
        (SPHERE.format("1e30"), "line 2"),
        (SPHERE.format("$size"), "-D size=VALUE"),
        (plugin("shape", "sphere", radius="big"), "must be given as <float>"),
        (plugin("shape", "sphere", '<ref id="nothing"/>'), "unknown id 'nothing'"),
        (plugin("shape", "sphere", '<float name="radius" value="1"/>', radius=1.0), "twice"),
        (plugin("shape", "sphere", id="a") * 2, "already used"),
        (plugin("shape", "obj", filename="gone.obj"), "'gone.obj' was not found"),
        (plugin("shape", "obj", filename="https://example.invalid/a.obj"), "was not found"),
        (plugin("shape", "disk", transform('<rotate angle="5"/>')), "needs an axis"),
        (plugin("shape", "disk", transform('<scale value="1e7"/>' * 2)), "beyond"),
        (plugin("bsdf", "twosided", '<ref id="a"/>', id="a"), "refers to itself"),
        ('<include filename="scene.xml"/>', "includes itself"),
        ('<include filename="gone.xml"/>', "was not found"),
        ('<bsdf type="twosided">' * 5000, "nested more than"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_scenes_name_the_cause(files, body, message):
    with pytest.raises(SceneError, match=message):
        files.read(body)


def test_other_xml_is_refused(files):
    files.write("scene.xml", "<COLLADA/>")
    with pytest.raises(SceneError, match="not a Mitsuba scene"):
        files.open()


@pytest.mark.parametrize("entity", ['"ha"', 'SYSTEM "other.xml"'])
def test_entities_are_refused(files, entity):
    files.write(
        "scene.xml", f'<!DOCTYPE scene [<!ENTITY a {entity}>]><scene version="3">&a;</scene>'
    )
    with pytest.raises(SceneError, match="entities are not allowed"):
        files.open()


def test_includes_that_double_are_refused(files):
    for level in range(40):
        twice = f'<include filename="{level + 1}.xml"/>' * 2
        files.write(f"{level}.xml", f"<scene>{twice}</scene>")
    files.write("40.xml", "<scene/>")
    with pytest.raises(SceneError, match="includes repeat"):
        files.read('<include filename="0.xml"/>')


def test_defaults_that_double_are_refused(files):
    steps = [f'<default name="p{n + 1}" value="$p{n} $p{n}"/>' for n in range(60)]
    with pytest.raises(SceneError, match="parameters expand"):
        files.read('<default name="p0" value="x"/>' + "".join(steps))


def blends(count):
    """Each material blends the one before it with itself."""
    body = plugin("bsdf", "diffuse", id="b0", reflectance=0.25)
    for n in range(count):
        body += plugin("bsdf", "blendbsdf", f'<ref id="b{n}"/>' * 2, id=f"b{n + 1}")
    return body + plugin("shape", "sphere", f'<ref id="b{count}"/>')


def test_references_that_double_are_followed_once_and_long_chains_refused(files):
    assert files.read(blends(95)).materials["b95"].color == (0.25,) * 3
    with pytest.raises(SceneError, match="nested more than 100"):
        files.read(blends(2000))


WHOLE_SCENE = (
    plugin("integrator", "path", max_depth=3)
    + plugin(
        "sensor", "thinlens", plugin("film", "hdrfilm", width=8), aperture_radius=0.1, fov=30.0
    )
    + plugin("emitter", "spot", transform('<lookat origin="0 1 0" target="1 1 1" up="0 1 0"/>'))
    + plugin("bsdf", "roughplastic", plugin("texture", "checkerboard", name="alpha"), id="m")
    + plugin("shape", "cylinder", '<ref id="m"/>', transform('<scale x="2"/>'), p1=[1, 2, 3])
    + plugin(
        "shape",
        "disk",
        plugin("emitter", "area", '<spectrum name="radiance" value="400:1 700:2"/>'),
    )
).split('"')
WORDS = [
    "",
    "0",
    "-1",
    "1e300",
    "1e-300",
    "1 2 3",
    "true",
    "m",
    "scale",
    "alpha",
    "to_world",
    "fov",
]


@pytest.mark.filterwarnings("ignore::taichi_render.errors.SceneWarning", "error::RuntimeWarning")
@given(
    st.dictionaries(
        st.sampled_from(range(1, len(WHOLE_SCENE), 2)), st.sampled_from(WORDS), max_size=2
    )
)
def test_any_attribute_gives_a_scene_or_an_error_that_names_the_file(tmp_path_factory, changes):
    files = SceneFolder(tmp_path_factory.getbasetemp())
    try:
        scene = files.read('"'.join(changes.get(i, part) for i, part in enumerate(WHOLE_SCENE)))
    except SceneError as error:
        assert changes and str(error).startswith(str(files.path))
    else:
        assert all(np.isfinite(item.world_from_object()).all() for item in scene.objects)
