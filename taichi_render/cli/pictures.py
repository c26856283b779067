"""The commands that work on finished pictures: `convert`, `composite` and `halftone`.

Each imports NumPy only once it runs, so that `--help` answers at once.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from taichi_render.errors import SceneError, warn
from taichi_render.imaging import choices

if TYPE_CHECKING:
    from taichi_render.imaging.arrays import Floats
    from taichi_render.imaging.pictures import Picture

# No wall is this bright in linear light, but a colour picker's 0 to 255 is.
_SUSPECT_KEY = 16

Source = Annotated[Path, Argument(metavar="IMAGE", help="PNG, JPEG, TIFF, EXR, HDR and others.")]
Output = Annotated[
    Path, Option("--output", "-o", metavar="FILE", help="A .png, .jpg, .tif, .exr or .hdr file.")
]
BitDepth = Annotated[int, Option(metavar="8|16", help="Bits a channel, in a PNG or TIFF.")]
ToneMap = Annotated[
    choices.ToneMap | None,
    Option(help="How linear light is shown.", show_default="as an EXR was saved, or srgb"),
]
Exposure = Annotated[
    float | None,
    Option(metavar="STOPS", help="Brighten or darken.", show_default="as an EXR was saved, or 0"),
]


def _chroma_option(description: str, default: object, metavar: str = "NUMBER") -> Any:
    return Option(
        help=description, metavar=metavar, show_default=str(default), rich_help_panel="Chroma mode"
    )


def _depth_option(side: str) -> Any:
    return Option(
        help=f"The {side}'s depth: an EXR, or one distance for all of it.",
        metavar="FILE|NUMBER",
        show_default="its own depth layer",
        rich_help_panel="Depth mode",
    )


def convert(
    image: Source,
    output: Output,
    tonemap: ToneMap = None,
    exposure: Exposure = None,
    bit_depth: BitDepth = 8,
) -> None:
    """Tone-map a picture, or save it in another format."""
    from taichi_render.imaging.writing import check_output, output_format

    check_output(output, bit_depth)
    picture = _read(image)
    _save(
        output,
        picture.linear(),
        picture.display_settings(tonemap, exposure),
        bit_depth=bit_depth,
        layers=picture.layers if output_format(output) == "EXR" else None,
        metadata=picture.metadata,
    )


def composite(
    front: Annotated[Path, Argument(metavar="FRONT", help="The picture in front.")],
    back: Annotated[
        str,
        Argument(metavar="BACK", help="The picture behind, which sets the size; or '#rrggbb'."),
    ],
    output: Output,
    mode: Annotated[choices.CompositeMode, Option(help="Where the front shows.")] = "over",
    offset: Annotated[
        str, Option(metavar="X,Y", help="Move the front this many pixels right and down.")
    ] = "0,0",
    opacity: Annotated[
        float | None,
        Option(
            metavar="NUMBER",
            help="Of the front, from 0 to 1.",
            show_default=f"{choices.BLEND_OPACITY} for blend, or 1",
        ),
    ] = None,
    key: Annotated[
        str | None,
        _chroma_option(
            "The wall's colour: '#rrggbb', or linear R,G,B.", choices.KEY_COLOR, "COLOR"
        ),
    ] = None,
    tolerance: Annotated[
        float | None, _chroma_option("Remove colours this near the key.", choices.KEY_TOLERANCE)
    ] = None,
    softness: Annotated[
        float | None, _chroma_option("Fade in over this further distance.", choices.KEY_SOFTNESS)
    ] = None,
    spill: Annotated[
        float | None, _chroma_option("How much of the wall's tint to remove.", choices.KEY_SPILL)
    ] = None,
    front_depth: Annotated[str | None, _depth_option("front")] = None,
    back_depth: Annotated[str | None, _depth_option("back")] = None,
    tonemap: ToneMap = None,
    exposure: Exposure = None,
    bit_depth: BitDepth = 8,
) -> None:
    """Put one picture in front of another, in linear light."""
    from taichi_render.imaging import compositing
    from taichi_render.imaging.color import parse_color
    from taichi_render.imaging.writing import check_output, output_format

    check_output(output, bit_depth)
    shift = _parse_offset(offset)
    options = _given(mode, "chroma", key=key, tolerance=tolerance, softness=softness, spill=spill)
    options |= _given(mode, "depth", front_depth=front_depth, back_depth=back_depth)
    if key is not None and max(parse_color(key, "--key")) > _SUSPECT_KEY:
        warn(f"--key {key} is read as linear light, where 1 is white; for sRGB write '#rrggbb'")

    top = _read(front)
    if back.startswith("#") and not Path(back).exists():
        bottom = top.backdrop(parse_color(back, "BACK"))
    else:
        bottom = _read(Path(back))
    layers = {}
    if mode == "depth":
        options["front_depth"] = _depth(top, str(front), front_depth, "--front-depth")
        options["back_depth"] = _depth(bottom, back, back_depth, "--back-depth")
        if output_format(output) == "EXR":
            layers["depth"] = compositing.nearer_depth(**options, offset=shift)
    result = compositing.composite(
        top.linear(), bottom.linear(), mode, offset=shift, opacity=opacity, **options
    )
    settings = bottom.display_settings(tonemap, exposure)
    _save(output, result, settings, bit_depth=bit_depth, layers=layers)


def halftone(
    image: Source,
    output: Output,
    method: Annotated[
        choices.HalftoneMethod, Option(help="Clustered dots, Bayer's pattern or error diffusion.")
    ] = "clustered",
    cell: Annotated[
        int | None,
        Option(
            metavar="N", help="A cell's side in pixels.", show_default=str(choices.HALFTONE_CELL)
        ),
    ] = None,
    levels: Annotated[int, Option(metavar="N", help="How many levels the device has.")] = 2,
    color: Annotated[
        bool, Option("--color", help="Halftone R, G and B separately, not the grey.")
    ] = False,
    expand: Annotated[bool, Option("--expand", help="Turn each pixel into a whole cell.")] = False,
    linear: Annotated[
        bool, Option("--linear", help="Match the picture's light, not its sRGB values.")
    ] = False,
    tonemap: ToneMap = None,
    exposure: Exposure = None,
    bit_depth: BitDepth = 8,
) -> None:
    """Reduce a picture to dots of a few levels, as a printer does."""
    from taichi_render.imaging import halftone as halftoning
    from taichi_render.imaging.writing import check_output, output_format, save_display_values

    check_output(output, bit_depth)
    picture = _read(image)
    tonemap_name, stops = picture.display_settings(tonemap, exposure)
    dots = halftoning.halftone(
        picture.display_values(tonemap_name, stops),
        method,
        cell=cell,
        levels=levels,
        color=color,
        expand=expand,
        # Tones follow the file's own encoding, so an EXR's are matched in linear light.
        linear=linear or (picture.is_linear and tonemap_name != "linear"),
    )
    alpha = picture.alpha
    if alpha is not None:
        growth = len(dots) // len(alpha)
        alpha = alpha.repeat(growth, axis=0).repeat(growth, axis=1)
    if output_format(output) == "JPEG":
        warn(f"{output}: JPEG does not keep a halftone's exact levels; PNG and TIFF do")
    save_display_values(output, dots, alpha, bit_depth)


def _read(path: Path) -> "Picture":
    from taichi_render.imaging.pictures import read_picture

    return read_picture(path, str(path))


def _save(path: Path, image: "Floats", settings: tuple[str, float], **options: Any) -> None:
    from taichi_render.imaging.writing import save_picture

    alpha = image[..., 3] if image.shape[2] == 4 else None
    tonemap, exposure = settings
    save_picture(path, image[..., :3], alpha=alpha, tonemap=tonemap, exposure=exposure, **options)


def _given(mode: str, needed_mode: str, **options: object) -> dict[str, Any]:
    """The options that were given, which only one mode reads."""
    given = {name: value for name, value in options.items() if value is not None}
    if given and mode != needed_mode:
        raise SceneError(f"--{next(iter(given)).replace('_', '-')} needs --mode {needed_mode}")
    return given


def _parse_offset(text: str) -> tuple[int, int]:
    try:
        x, y = map(int, text.split(","))
    except ValueError:
        raise SceneError(f"--offset must be X,Y in whole pixels, not {text!r}") from None
    return x, y


def _depth(picture: "Picture", name: str, given: str | None, option: str) -> "Floats":
    """A picture's depth: its own layer, one number, or the layer or grey of another file."""
    import numpy as np

    size, source = picture.color.shape[:2], picture
    if given is not None:
        try:
            return np.full(size, float(given), np.float32)
        except ValueError:
            source = _read(Path(given))
    depth = source.depth(or_grey=given is not None)
    if depth is None:
        raise SceneError(
            f"{given or name} has no depth; render an EXR with --aov depth, "
            f"or give {option} such a file or a distance"
        )
    if depth.shape != size:
        raise SceneError(f"{given} is not of the size of {name}, {size[1]} × {size[0]} pixels")
    return depth
