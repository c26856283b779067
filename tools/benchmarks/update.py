"""What `Renderer.update` costs, beside a fresh render and Mitsuba's `params.update`."""

import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import taichi_render as tr
from benchmarks.checkout import THIS_CHECKOUT, running
from benchmarks.common import Options, print_header, print_row, times
from benchmarks.mitsuba_process import VARIANTS, Mitsuba
from benchmarks.scale import memory_bytes
from taichi_render.scene.transforms import transformed

_FILM = {"film.width": 64, "film.height": 64}
_STEPS = 30


def _median_seconds(step: Callable[[int], object], count: int = _STEPS) -> float:
    seconds = []
    for index in range(count + 1):
        began = time.perf_counter()
        step(index)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:])


def _renderer(options: Options, scene: tr.Scene) -> tr.Renderer:
    return tr.Renderer(scene, spp=1, backend=options.backend, threads=options.threads)


def _ours(options: Options, scene: tr.Scene, step: float) -> list[float]:
    """Seconds for a fresh render, a new view, and moving the first object and the last."""
    renderer, start = _renderer(options, scene), np.array(scene.camera.position)

    def changing(table: Any, key: str, first: Any) -> Callable[[int], object]:
        def change(index: int) -> object:
            setattr(table, key, np.add(first, (step * (index + 1), 0, 0)))
            renderer.update(scene)
            return renderer.render()

        return change

    changes = [changing(scene.camera, "position", start)]
    changes += [changing(scene.objects[index], "translate", (0, 0, 0)) for index in (0, -1)]
    fresh = _median_seconds(lambda _: options.render(scene, spp=1), options.runs)
    return [fresh, *map(_median_seconds, changes)]


def _mitsubas(
    variant: str, parts: list[tuple[Any, Any]], camera: tuple[Any, ...], step: float
) -> list[float]:
    """As `_ours`, but for the fresh render. It runs in Mitsuba's process."""
    import mitsuba as mi

    mi.set_variant(variant)
    mi.set_log_level(mi.LogLevel.Error)
    position, look_at, fov = camera
    film = {"type": "hdrfilm", "width": 64, "height": 64, "rfilter": {"type": "box"}}
    keys: dict[str, Any] = {
        "type": "scene",
        "integrator": {"type": "path", "max_depth": 9},
        "sky": {"type": "constant"},
        "eye": {"type": "perspective", "fov": fov, "near_clip": 1e-4, "film": film},
    }
    for index, (vertices, faces) in enumerate(parts):
        mesh = keys[f"part{index}"] = mi.Mesh(f"part{index}", len(vertices), len(faces))
        own = mi.traverse(mesh)
        own["vertex_positions"], own["faces"] = vertices.ravel(), faces.ravel().astype(np.uint32)
        own.update()
    scene = mi.load_dict(keys, optimize=False)
    parameters = mi.traverse(scene)

    def changing(key: str, value: Callable[[Any], Any]) -> Callable[[int], object]:
        def change(index: int) -> object:
            parameters[key] = value(np.array([step * (index + 1), 0, 0], np.float32))
            parameters.update()
            return np.array(mi.render(scene, spp=1))

        return change

    view = mi.ScalarTransform4f().look_at
    changes = [changing("eye.to_world", lambda by: view(position + by, look_at, (0, 1, 0)))]
    for index in 0, len(parts) - 1:
        moved = lambda by, rows=parts[index][0]: (rows + by).ravel()  # noqa: E731
        changes.append(changing(f"part{index}.vertex_positions", moved))
    return [_median_seconds(change) for change in changes]


def _toy_car(options: Options) -> None:
    scene = tr.load(options.file("corpus/gltf/ToyCar/glTF/ToyCar.gltf"), _FILM)
    parts = [
        (transformed(o.vertices, o.world_from_object()).astype(np.float32), o.faces)
        for o in scene.objects
    ]
    step, camera = 1e-3 * float(np.ptp(parts[0][0])), scene.camera
    bare = tr.Scene(
        camera={"position": camera.position, "look_at": camera.look_at, "fov": camera.fov},
        film=scene.film,
        environment={"color": 1},
        objects=[
            tr.Mesh(vertices=vertices, faces=faces, smooth=False) for vertices, faces in parts
        ],
    )
    mitsuba, view = (
        Mitsuba(options.threads),
        (np.array(camera.position), camera.look_at, camera.fov),
    )
    variants = VARIANTS.get(options.backend, VARIANTS["cpu"])
    theirs = np.min([mitsuba.call(_mitsubas, v, parts, view, step) for v in variants], axis=0)
    mitsuba.close()
    (fresh, *whole), (_, *plain) = (_ours(options, each, step) for each in (scene, bare))
    print(f"A fresh render of ToyCar takes {1000 * fresh:.0f} ms.\n")
    print_header(
        "Change", "ToyCar, ms", "Of a fresh render", "Bare mesh, ms", "Mitsuba, ms", "Speed"
    )
    names = "The view", "The car moves", "Its glass moves"
    for name, own, mesh, peer in zip(names, whole, plain, theirs, strict=True):
        print_row(
            name, 1000 * own, f"1/{fresh / own:.1f}", 1000 * mesh, 1000 * peer, times(peer / mesh)
        )


def _points(options: Options, count: int, speed: float) -> tuple[float, float]:
    """Seconds an update and a small picture, and the peak bytes a point beyond the user's own.

    Each frame, each point moves by about `speed` times its distance from its neighbours.
    """
    random, spacing = np.random.default_rng(0), count ** (-1 / 3)
    positions, colors, velocities = random.random((3, count, 3), np.float32)
    velocities -= 0.5
    velocities *= 2 * speed * spacing
    radii = np.full(count, 0.3 * spacing, np.float32)
    view = {"camera": {"position": (2, 2, 3), "look_at": (0.5, 0.5, 0.5)}}
    view |= {"film": {"width": 64, "height": 64}, "environment": {"color": 1}}

    def cloud(size: int) -> tr.Scene:
        keys = {"positions": positions[:size], "colors": colors[:size], "radius": radii[:size]}
        return tr.Scene(objects=[tr.Points(**keys)], **view)

    options.render(cloud(1000), spp=1)
    scene, empty = cloud(count), memory_bytes("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak of compiling
    renderer = _renderer(options, scene)

    def move(_: int) -> object:
        np.add(positions, velocities, out=positions)
        renderer.update(scene)
        return renderer.render()

    return _median_seconds(move, 3), (memory_bytes("VmHWM") - empty) / count


def _many_meshes(options: Options, folder: Path) -> float:
    with running(options, folder) as checkout:
        checkout.small_meshes(100)
        return checkout.small_meshes(100_000)


def _growth(options: Options) -> float:
    """Megabytes, over 1,000 updates of the view, a material and the vertices."""
    vertices = np.random.default_rng(0).random((3000, 3))
    mesh = tr.Mesh(vertices=vertices, faces=np.arange(3000).reshape(-1, 3), material=tr.Diffuse())
    scene = tr.Scene(objects=[mesh], film={"width": 16, "height": 16})
    renderer, sizes = _renderer(options, scene), []
    for index in range(1100):
        vertices += 1e-3
        scene.camera.azimuth, mesh.material = index, tr.Diffuse(color=index / 1100)
        renderer.update(scene)
        renderer.render()
        sizes.append(memory_bytes("VmRSS"))
    return (sizes[-1] - sizes[100]) / 1e6


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def run(options: Options) -> None:
    _toy_car(options)
    print()
    print_header("Points", "They move", "Seconds a frame", "Peak bytes a point")
    for count in 1_000_000, 10_000_000:
        for name, speed in ("a little: refit", 0.01), ("far: rebuild", 3.0):
            seconds, memory = _in_new_process(_points, options, count, speed)
            print_row(f"{count:,}", name, seconds, round(memory))
    seconds = _many_meshes(options, THIS_CHECKOUT)
    print(f"\n100,000 small meshes, made and rendered: {seconds:.1f} s")
    if options.checkout:
        print(
            f"Sooner than the checkout: {times(_many_meshes(options, options.checkout) / seconds)}"
        )
    print(f"Growth over 1,000 updates: {_in_new_process(_growth, options):.1f} MB")
