"""Animation: the values at one moment are written into the document, before anything reads it."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.entries import Document, Entry
from taichi_render.rows import unit_rows
from taichi_render.scene.values import floats

Pointer = tuple[str, ...]
Values = NDArray[np.float64]

_NODE_WIDTHS = {"translation": 3, "rotation": 4, "scale": 3, "weights": 1}
_UNKNOWN_DURATION = 1.0
_INTERPOLATIONS = {name: name for name in ("LINEAR", "STEP", "CUBICSPLINE")}


def apply_animations(document: Document, accessors: Accessors, time: float) -> None:
    """Play every animation, except one that drives what an earlier one does.

    A file may hold one animation for each object, which belong together, or several clips for
    one character, which do not.
    """
    animations = document.children("animations")
    if not animations:
        document.warn("it has no animation, so render.scene_time changes nothing")
    driven: set[Pointer] = set()
    skipped = []
    for animation in animations:
        channels = {_pointer(channel): channel for channel in animation.children("channels")}
        channels.pop((), None)
        if not driven.isdisjoint(channels):
            skipped.append(f"'{animation.name}'" if animation.name else animation.path)
            continue
        driven.update(channels)
        for pointer, channel in channels.items():
            sampler = channel.follow("sampler", "samplers", animation)
            _assign(channel, pointer, _sample(sampler, accessors, time, pointer))
    if skipped:
        names = ", ".join(skipped[:5]) + (", ..." if len(skipped) > 5 else "")
        document.warn(f"not played, since an earlier animation moves the same things: {names}")


def duration_of(document: Document, accessors: Accessors) -> float:
    """The time of the last key frame. A broken animation is refused only when it is played."""
    last = 0.0
    with suppress(SceneError):
        for animation in document.children("animations"):
            for sampler in animation.children("samplers"):
                times = accessors.floats(sampler, "input", (1,))
                last = max(last, float(times[np.isfinite(times)].max(initial=0)))
        return last
    return _UNKNOWN_DURATION


def _pointer(channel: Entry) -> Pointer:
    """The keys that lead to the animated value; none if the channel has no known target."""
    target = channel.child("target")
    if extension := target.extension("KHR_animation_pointer"):
        return tuple(extension.text("pointer").split("/")[1:])
    if "node" in target and target.text("path") in _NODE_WIDTHS:
        return ("nodes", str(target.index("node", "nodes")), target.text("path"))
    target.warn("an animation channel with no known target is ignored")
    return ()


def _assign(channel: Entry, pointer: Pointer, value: Values) -> None:
    *path, key = pointer
    owner: Any = channel.document.data
    try:
        for step in path:
            owner = owner[int(step)] if isinstance(owner, list) else owner.setdefault(step, {})
        plain = value.tolist() if len(value) > 1 or key == "weights" else float(value[0])
        owner[int(key) if isinstance(owner, list) else key] = plain
    except (AttributeError, IndexError, TypeError, ValueError):
        raise channel.error(f"there is nothing to animate at /{'/'.join(pointer)}") from None
    if pointer[0] == "nodes" and key in ("translation", "rotation", "scale"):
        owner.pop("matrix", None)


def _sample(sampler: Entry, accessors: Accessors, time: float, pointer: Pointer) -> Values:
    """Before the first key frame and after the last, the value stands still."""
    times = accessors.floats(sampler, "input", (1,)).ravel()
    if len(times) == 0 or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise sampler.error("the times of its key frames must rise")
    interpolation = sampler.choice("interpolation", _INTERPOLATIONS, "LINEAR")
    values_per_key = 3 if interpolation == "CUBICSPLINE" else 1
    of_node = _NODE_WIDTHS.get(pointer[-1]) if pointer[0] == "nodes" else None
    output = accessors.floats(sampler, "output", (of_node,) if of_node else (1, 2, 3, 4))
    if len(output) == 0 or len(output) % (len(times) * values_per_key):
        raise sampler.error(f"{len(output):,} values do not fit {len(times):,} key frames")
    keys = output.reshape(len(times), values_per_key, -1)

    # Key times are float32, and 0.1 s must reach the key that was written as 0.1.
    after = int(np.searchsorted(times, np.float32(time), side="right"))
    if after in (0, len(times)) or interpolation == "STEP":
        return floats(keys[max(after - 1, 0), values_per_key // 2])
    duration = float(times[after]) - float(times[after - 1])
    t = (time - float(times[after - 1])) / duration
    start, end = keys[after - 1 : after + 1].astype(float)
    if interpolation == "CUBICSPLINE":
        return _hermite(start[1], duration * start[2], end[1], duration * end[0], t)
    if of_node and pointer[-1] == "rotation":
        return _slerp(unit_rows(start[0]), unit_rows(end[0]), t)
    return _lerp(start[0], end[0], t)


def _lerp(start: Values, end: Values, t: float) -> Values:
    return (1 - t) * start + t * end


def _hermite(
    start: Values,
    start_slope: Values,
    end: Values,
    end_slope: Values,
    t: float,
) -> Values:
    bend = t * (1 - t) * ((1 - t) * start_slope - t * end_slope)
    return _lerp(start, end, t * t * (3 - 2 * t)) + bend


def _slerp(start: Values, end: Values, t: float) -> Values:
    """The shorter arc at constant speed, up to a factor: quaternions are normalized later."""
    cosine = float(start @ end)
    angle = np.arccos(min(abs(cosine), 1)) / np.pi
    # sinc keeps sin(t·angle) / angle finite where the two are equal.
    weights = [share * float(np.sinc(share * angle)) for share in (1 - t, t)]
    return weights[0] * start + weights[1] * (end if cosine >= 0 else -end)
