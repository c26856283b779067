"""Time to equal error in fog and smoke, beside Mitsuba's `volpath`."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import paths
from benchmarks.common import Options

_SCENE = """<scene version="3.0.0">
<integrator type="volpath"><integer name="max_depth" value="{depth}"/></integrator>
{medium}
<sensor type="perspective"><float name="fov" value="40"/>
<transform name="to_world"><lookat origin="0.6,0.9,4.5" target="0,0,0" up="0,1,0"/></transform>
<film type="hdrfilm"><integer name="width" value="160"/><integer name="height" value="120"/>
<rfilter type="box"/></film>{around_camera}</sensor>
<shape type="rectangle"><transform name="to_world"><scale value="6"/><rotate x="1" angle="-90"/>
<translate y="-1.01"/></transform></shape>
{rest}
</scene>"""
_SKY = '<emitter type="constant"><rgb name="radiance" value="0.2, 0.25, 0.3"/></emitter>'
_PANEL = """<shape type="rectangle"><transform name="to_world"><scale value="0.7"/>
<lookat origin="-2, 3, 1" target="0, 0, 0" up="0, 1, 0"/></transform>
<emitter type="area"><rgb name="radiance" value="20"/></emitter></shape>"""
_LAMP = """<emitter type="point"><point name="position" x="0.3" y="0.6" z="0"/>
<rgb name="intensity" value="3"/></emitter>"""


def _medium(kind: str, keys: str, anisotropy: float) -> str:
    phase = f'<phase type="hg"><float name="g" value="{anisotropy}"/></phase>'
    return f'<medium type="{kind}" id="m">{keys}{phase}</medium>'


def _filled(shape: str, bsdf: str) -> str:
    return f'<shape type="{shape}"><bsdf type="{bsdf}"/><ref name="interior" id="m"/></shape>'


def _even(scale: float, extinction: str, albedo: str, anisotropy: float) -> str:
    keys = f'<rgb name="sigma_t" value="{extinction}"/><rgb name="albedo" value="{albedo}"/>'
    keys += f'<float name="scale" value="{scale}"/>'
    return _medium("homogeneous", keys, anisotropy)


def _smoke(folder: Path, side: int = 96) -> str:
    """Wisps, in a ball."""
    places = np.indices((side,) * 3).transpose(1, 2, 3, 0) / side * 2 - 1
    waves = np.random.default_rng(0).normal(0, 6, (3, 12))
    density = np.cos(places @ waves + np.arange(12)).mean(axis=-1) * 4 + 1 - 2 * (places**2).sum(-1)
    header = struct.pack("<3sB5i6f", b"VOL", 3, 1, side, side, side, 1, 0, 0, 0, 1, 1, 1)
    (folder / "smoke.vol").write_bytes(header + density.clip(0).astype("<f4").tobytes())
    keys = """<volume name="sigma_t" type="gridvolume"><string name="filename" value="smoke.vol"/>
    <transform name="to_world"><scale value="2"/><translate value="-1"/></transform></volume>
    <rgb name="albedo" value="0.9, 0.8, 0.7"/><float name="scale" value="8"/>"""
    return _medium("heterogeneous", keys, 0.3)


def run(options: Options) -> None:
    scenes = {
        "lamp-in-fog": (_even(0.15, "1", "0.9", 0.4), _LAMP, 6),
        "cloud": (_even(4, "0.25, 0.5, 1", "0.9", 0.2), _filled("sphere", "null") + _PANEL, 32),
        "juice": (_even(2, "1", "0.95, 0.7, 0.3", 0), _filled("sphere", "dielectric") + _SKY, 32),
        "smoke": (_smoke(options.scratch), _filled("cube", "null") + _SKY + _PANEL, 32),
    }  # fmt: skip
    for name, (medium, rest, depth) in scenes.items():
        around_camera = '<ref id="m"/>' * ("interior" not in rest)
        text = _SCENE.format(medium=medium, rest=rest, depth=depth, around_camera=around_camera)
        if name == "cloud":  # Mitsuba's own cure for the fireflies of a coloured extinction
            text = text.replace("volpath", "volpathmis")
        (options.scratch / f"{name}.xml").write_text(text)
    files = options.scenes or [str(options.scratch / f"{name}.xml") for name in scenes]
    paths.run(replace(options, scenes=files))
