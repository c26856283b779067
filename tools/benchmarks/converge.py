"""Whether `hybrid` is consistent: its error and its mean at 256 and at 4,096 samples a pixel."""

import taichi_render as tr
from benchmarks.clean import SCENES, SPP
from benchmarks.common import Options, chosen, print_header, print_row, times
from benchmarks.paths import scene_file
from benchmarks.truth import unbiased_truth


def run(options: Options) -> None:
    titles = "Error at 256 spp", "At 4,096", "Less by", "Mean off by", "The references differ by"
    print_header("Scene", *titles)
    for name in chosen(options, SCENES):
        file = scene_file(options, name)
        truth = unbiased_truth(options, file, options.reference_spp)
        scene = tr.load(file, {"render.integrator": "hybrid"})
        images = [options.render(scene, spp=spp, seed=1).image for spp in (SPP, 16 * SPP)]
        early, late = map(truth.error, images)
        offsets = images[1].mean() / truth.image.mean(), truth.first.mean() / truth.second.mean()
        print_row(name, early, late, times(early / late), *(f"{each - 1:+.2%}" for each in offsets))
