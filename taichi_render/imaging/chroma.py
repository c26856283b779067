"""Chroma keying: how much of each pixel is the subject, and not the wall behind it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from taichi_render.imaging.arrays import Floats, brightest, check_number
from taichi_render.imaging.choices import MAX_KEY_DISTANCE
from taichi_render.imaging.color import parse_color

# A fully saturated wall may be this many times darker or brighter than the key. A grey one has
# only its brightness to tell it from the subject, and so gets no such freedom.
_SHADING_RANGE = 32.0
# Distances are relative to the key's brightness, which for a black key would be 0.
_DARKEST_KEY = 0.05
# A hard edge is a very narrow soft one.
_HARDEST_EDGE = 1e-6


@dataclass(frozen=True)
class ChromaKey:
    """The constants of `cut_out`, worked out once for a picture."""

    color: tuple[float, ...]
    brightness: float
    shading_range: float
    strong: tuple[bool, ...]
    """The channels that give the key its hue: blue alone for blue, green and blue for cyan."""
    tolerance: float
    softness: float
    spill: float

    @classmethod
    def create(cls, key: ArrayLike, tolerance: float, softness: float, spill: float) -> Self:
        check_number("tolerance", tolerance, 0, MAX_KEY_DISTANCE)
        check_number("softness", softness, 0, MAX_KEY_DISTANCE)
        check_number("spill", spill, 0, 1)
        color = parse_color(key, "key")
        high, low = max(color), min(color)
        saturation = 1 - low / high if high > 0 else 0.0
        return cls(
            color=color,
            brightness=max(high, _DARKEST_KEY),
            shading_range=_SHADING_RANGE**saturation,
            strong=tuple(channel > (high + low) / 2 for channel in color),
            tolerance=float(tolerance),
            softness=max(float(softness), _HARDEST_EDGE),
            spill=float(spill) * min(2 * saturation, 1),  # a grey wall tints nothing
        )

    def cut_out(self, color: Floats) -> tuple[Floats, Floats]:
        """From straight linear RGB: the subject's colour times its matte, and the matte."""
        peak = brightest(color)
        shade = np.clip(peak / self.brightness, 1 / self.shading_range, self.shading_range)
        channels = [color[..., i] for i in range(3)]
        wall = [shade * channel for channel in self.color]
        squared = sum((channels[i] - wall[i]) ** 2 for i in range(3))
        distance = np.sqrt(squared) / (shade * self.brightness)
        matte = np.clip((distance - self.tolerance) / self.softness, 0, 1)

        # An edge pixel is part wall. Taking that part out leaves no outline of the wall's colour.
        most = matte * np.maximum(peak, 0)
        subject = [np.clip(channels[i] - (1 - matte) * wall[i], 0, most) for i in range(3)]

        if self.spill > 0 and any(self.strong):
            strong = [subject[i] for i in range(3) if self.strong[i]]
            weak = [subject[i] for i in range(3) if not self.strong[i]]
            excess = np.maximum(np.minimum.reduce(strong) - np.maximum.reduce(weak), 0)
            for channel in strong:
                channel -= self.spill * excess
        return np.stack(subject, axis=-1), matte
