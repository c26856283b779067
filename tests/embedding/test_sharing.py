"""Inside another Python program."""

import subprocess
import sys

import pytest
from support.rendering import require_backend, run_command

FORKS = """
import multiprocessing
import taichi_render as tr

def shade():
    scene = tr.load("cornell-box", {"film.width": 4, "film.height": 4})
    return tr.render(scene, spp=1, backend="cpu").spp

shade()
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        pool.apply_async(shade).get(60)
    except tr.SceneError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fork")
def test_a_forked_child_is_told_to_use_spawn():
    done = subprocess.run(
        [sys.executable, "-c", FORKS], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0 and "spawn" in done.stdout


def test_a_cache_folder_that_cannot_be_made_is_only_a_warning(tmp_path):
    (tmp_path / "file").touch()
    env = {"TAICHI_RENDER_CACHE": str(tmp_path / "file/cache")}
    done = run_command("render", "cornell-box", "--size", "4x4", "--spp", 1, cwd=tmp_path, env=env)
    assert done.returncode == 0 and "cannot write" in done.stderr


HOST = """
import sys
from concurrent.futures import ThreadPoolExecutor
import taichi as ti
import taichi_render as tr

def shade(color=0.5, **options):
    ball = tr.Sphere(material=tr.Diffuse(color=color))
    scene = tr.Scene(film={"width": 8, "height": 8}, environment={"color": 1}, objects=[ball])
    result = tr.render(scene, spp=2, **options)
    assert abs(result.image[4, 4, 0] - color) < 1e-5
    return result.stats["backend"]

def options():
    config = ti.lang.impl.current_cfg()
    return {name: str(getattr(config, name)) for name in dir(config) if name[0] != "_"}

START
field, array = ti.Vector.field(3, float, 2), ti.ndarray(float, 1)
array.fill(7)

@ti.kernel
def step():
    for i in field:
        field[i] += ti.exp(-ti.Vector([0.0, 1.0, i])).normalized()

step()
before, first = options(), field.to_numpy()
assert shade() == sys.argv[1]
with ThreadPoolExecutor(2) as pool:
    list(pool.map(lambda n: shade(0.25 * n, backend="cpu", threads=n), [1, 2]))
step()
assert options() == before and array[0] == 7
assert abs(field.to_numpy() - 2 * first).max() < 1e-6 and first.any()
"""


@pytest.mark.parametrize(
    ("start", "backend"),
    [
        ("shade()", "cpu"),
        ("ti.init(ti.cpu, default_fp=ti.f64, default_ip=ti.i64, debug=True)", "cpu"),
        pytest.param("ti.init(ti.vulkan)", "vulkan", marks=pytest.mark.slow),
    ],
)
def test_a_programs_own_taichi_is_shared_and_left_as_it_was(start, backend, tmp_path):
    require_backend(backend)
    (tmp_path / "host.py").write_text(HOST.replace("START", start))
    done = subprocess.run(
        [sys.executable, "host.py", backend], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Warning" not in done.stdout + done.stderr, done.stderr
