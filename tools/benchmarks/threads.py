"""All the threads beside one."""

import statistics

import taichi_render as tr
from benchmarks.common import Options, chosen, print_header, print_row, times
from benchmarks.paths import PUBLIC_SCENES, UNGUIDED, scene_file


def run(options: Options) -> None:
    print_header("Scene", f"{options.threads} threads beside 1")
    for name in chosen(options, PUBLIC_SCENES):
        scene, ratios = tr.load(scene_file(options, name), UNGUIDED), []
        for _ in range(options.runs):
            one, many = (
                options.render(scene, spp=options.spp, backend="cpu", threads=threads).stats[
                    "seconds"
                ]
                for threads in (1, options.threads)
            )
            ratios.append(one["render"] / many["render"])
        print_row(name, times(statistics.median(ratios)))
