"""Renders that have little to learn, beside another checkout: short ones, and lone models."""

from pathlib import Path
from typing import Any

from benchmarks.checkout import THIS_CHECKOUT, Checkout, running
from benchmarks.common import Options, Runs, chosen, print_header, print_row, times
from benchmarks.models import model_file
from benchmarks.paths import PUBLIC_SCENES, scene_file

_MODELS = ("Box", "GlamVelvetSofa")
_SHORT_SPP = 16
_STUDIO = {"environment.studio": True, "film.width": 320, "film.height": 240}


def _figures(options: Options, name: str, ours: Checkout, theirs: Checkout) -> list[float]:
    """Our speed beside theirs: in paths, and to equal error."""
    keys: dict[Checkout, dict[str, Any]] = {ours: {}, theirs: {}}
    if name in PUBLIC_SCENES or name.endswith(".xml"):
        file, spp = scene_file(options, name), _SHORT_SPP
    else:
        file, spp = model_file(options, name), options.spp
        keys = {ours: _STUDIO | {"stage.look": "plain"}, theirs: _STUDIO}
    new, old = Runs([], []), Runs([], [])
    for seed in range(options.runs):
        for checkout, runs in (ours, new), (theirs, old):
            runs.add(*checkout.render(file, keys[checkout], spp=spp, seed=seed))
    truth, speed = (new.mean_image() + old.mean_image()) / 2, old.seconds / new.seconds
    return [speed, speed * old.noise(truth) / new.noise(truth)]


def run(options: Options) -> None:
    if options.checkout is None:
        print("This needs --checkout.")
        return
    print_header("Scene", "Samples a second", "Equal error, sooner by")
    with running(options, THIS_CHECKOUT) as ours, running(options, options.checkout) as theirs:
        for name in chosen(options, [*PUBLIC_SCENES, *_MODELS]):
            print_row(Path(name).stem, *map(times, _figures(options, name, ours, theirs)))
