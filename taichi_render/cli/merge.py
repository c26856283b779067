"""The `merge` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from taichi_render.cli.files import Outputs
from taichi_render.cli.messages import say
from taichi_render.cli.pictures import BitDepth
from taichi_render.imaging import choices


def merge(
    checkpoints: Annotated[
        list[Path], Argument(metavar="CHECKPOINT...", help="Files that --checkpoint has saved.")
    ],
    output: Annotated[
        list[Path],
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A picture, or an .npz to merge or render further; may be repeated.",
        ),
    ],
    tonemap: Annotated[
        choices.ToneMap | None,
        Option(help="How linear light is shown.", show_default="the scene's"),
    ] = None,
    exposure: Annotated[
        float | None,
        Option(metavar="STOPS", help="Brighten or darken.", show_default="the scene's"),
    ] = None,
    bit_depth: BitDepth = 8,
) -> None:
    """Join checkpoints of one scene, made with different seeds or ranges of samples."""
    from taichi_render.imaging.tonemap import check_tonemap
    from taichi_render.imaging.writing import check_output
    from taichi_render.runtime.checkpoints.format import SUFFIX, check_destination, write_checkpoint
    from taichi_render.runtime.checkpoints.merging import merge_checkpoints, picture_of

    archives = [path for path in output if path.suffix.lower() == SUFFIX]
    pictures = [path for path in output if path not in archives]
    for path in archives:
        check_destination(path)
    for path in pictures:
        check_output(path, bit_depth)
    check_tonemap(tonemap or "srgb", exposure or 0.0)
    Outputs(output).check_apart_from(checkpoints)

    merged = merge_checkpoints(checkpoints)
    if pictures:
        result = picture_of(merged, tonemap, exposure)
        for path in pictures:
            result.save(path, bit_depth=bit_depth)
    for path in archives:
        write_checkpoint(path, merged)
    counts = merged.sums.counts
    samples = f"{counts.mean():.6g} spp" + " on average" * bool(counts.min() < counts.max())
    say(f"saved {', '.join(map(str, output))}: {counts.shape[1]}x{counts.shape[0]}, {samples}")
