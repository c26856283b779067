"""The manual's recipe, followed to the letter in a copy of the package."""

import json
import shutil
import subprocess
import sys
import typing

import numpy as np
import pytest
from manual.pages import DOCS, ROOT, blocks_of

from taichi_render.scene.settings import IntegratorName

RENDER_ALONE = """
import json, typing, warnings
import taichi_render as tr
from taichi_render.scene.settings import IntegratorName

warnings.simplefilter("ignore", tr.SceneWarning)

def picture(material, integrator, shape, **tables):
    scene = tr.Scene(
        camera={"position": (0, 0, 5), "look_at": (0, 0, 0), "fov": 12},
        film={"width": 12, "height": 12},
        render={"integrator": integrator},
        materials={"only": material},
        objects=[{"type": shape, "material": "only"}],
        **tables,
    )
    return tr.render(scene, spp=64, backend="cpu").image.tolist()

sun = {"lights": [tr.DirectionalLight(direction=(0, 0, -1))]}
sky = {"environment": {"image": [[[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]]]}}
found = {
    name: picture({"type": "milk_glass", "color": 0.8, "cloudiness": 0.5}, name, "rectangle", **sun)
    for name in typing.get_args(IntegratorName)
}
for name in ("path", "distributed"):
    for kind, keys in (("milk_glass", {"cloudiness": 0, "color": 1}), ("dielectric", {})):
        for roughness in (0, 0.5):
            material = {"type": kind, "roughness": roughness, **keys}
            found[f"{name} {kind} {roughness}"] = picture(material, name, "sphere", **sky)
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipe")
    package = shutil.copytree(ROOT / "taichi_render", folder / "taichi_render")
    blocks = [b.text for b in blocks_of(DOCS / "architecture.md") if b.language == "python"]
    new_class, field, module = blocks

    def insert(file, before, text):
        source = (package / file).read_text(encoding="utf-8")
        assert source.count(before) == 1
        (package / file).write_text(source.replace(before, text + before), encoding="utf-8")

    insert("scene/materials.py", "Material = Annotated[", new_class + "\n\n")
    insert("scene/materials.py", "    | Phong\n", "    | MilkGlass\n")
    insert("kernels/layouts.py", "    shininess: f32", f"    {field.strip()}\n")
    (package / "kernels/materials/milk_glass.py").write_text(module, encoding="utf-8")
    command = [sys.executable, "-c", RENDER_ALONE]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {name: np.array(image) for name, image in json.loads(done.stdout).items()}


@pytest.mark.slow
@pytest.mark.parametrize("integrator", typing.get_args(IntegratorName))
def test_its_body_shows_under_every_integrator(pictures, integrator):
    """Head on, a white sun of intensity 1 shows the body's albedo. Mirror images miss the lens."""
    assert pictures[integrator].mean() == pytest.approx(0.8 * 0.5 * 0.96, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["path", "distributed"])
def test_its_facets_refract_and_blur_as_those_of_glass_do(pictures, integrator):
    smooth, rough = (pictures[f"{integrator} milk_glass {roughness}"] for roughness in (0, 0.5))
    np.testing.assert_allclose(smooth, pictures[f"{integrator} dielectric 0"], atol=1e-4)
    np.testing.assert_allclose(rough, pictures[f"{integrator} dielectric 0.5"], atol=1e-4)
    assert np.abs(smooth - rough).max() > 0.05
