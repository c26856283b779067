"""All the threads beside one."""

import statistics

import taichi_render as tr
from benchmarks.common import Options, chosen, print_header, print_row, times
from benchmarks.paths import PUBLIC_SCENES, UNGUIDED, scene_file

_SMALL = {"film.width": 96, "film.height": 72}


def _gain(options: Options, scene: tr.Scene) -> float:
    """The fastest of each, as a neighbour on the machine can only slow a run."""

    def seconds(threads: int) -> float:
        renderer, found = tr.Renderer(scene, spp=options.spp, backend="cpu", threads=threads), []
        for _ in range(3):
            renderer.update(scene)
            found.append(renderer.render().stats["seconds"]["render"])
        return float(min(found))

    return statistics.median(seconds(1) / seconds(options.threads) for _ in range(options.runs))


def run(options: Options) -> None:
    print_header("Scene", f"{options.threads} threads beside 1", "At 96 × 72")
    for name in chosen(options, PUBLIC_SCENES):
        scenes = (tr.load(scene_file(options, name), UNGUIDED | size) for size in ({}, _SMALL))
        print_row(name, *(times(_gain(options, scene)) for scene in scenes))
