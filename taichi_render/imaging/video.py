"""Frames as one file: MP4 through PyAV, and GIF and WebP through Pillow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError, warn
from taichi_render.imaging.atomic import atomic_write, check_writable

Codes = NDArray[np.uint8]
AddFrame = Callable[[Codes], None]
"""It takes RGB, or RGBA with straight alpha, as a display shows it."""

_SUFFIXES = (".mp4", ".gif", ".webp")
_BT709, _SRGB_CURVE, _LIMITED_RANGE = 1, 13, 1
_MOST_GIF_FPS = 50
"""Browsers slow down a faster one."""


def is_video(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


def check_video(path: Path, fps: float, bit_depth: int) -> None:
    """Raise `SceneError` now, before any work, if it could not be written."""
    if path.suffix.lower() == ".mp4" and find_spec("av") is None:
        raise SceneError(f"cannot write {path}: for MP4, run: pip install 'taichi-render[video]'")
    if not 0.1 <= fps <= (most := _MOST_GIF_FPS if path.suffix.lower() == ".gif" else 1000):
        raise SceneError(f"cannot write {path}: --fps must be from 0.1 to {most}, not {fps:g}")
    if bit_depth != 8:
        raise SceneError(f"cannot write {path}: a video has only 8 bits")
    check_writable(path)


def _opaque(codes: Codes, path: Path) -> Codes:
    if codes.shape[2] == 3:
        return codes
    warn(f"{path}: only WebP keeps a film's alpha, so these frames lie on black")
    return np.asarray(np.rint(codes[..., :3] * (codes[..., 3:] / 255)), np.uint8)


class _Mp4:
    """H.264 with 4:2:0 chroma, which all players take. An odd side has its edge repeated."""

    def __init__(self, file: Path, name: Path, fps: float) -> None:
        import av

        self._av, self._name = av, name
        self._container = av.open(str(file), "w", format="mp4", options={"movflags": "+faststart"})
        rate = Fraction(fps).limit_denominator(1001)
        self._stream: Any = self._container.add_stream("libx264", rate, {"crf": "16"})
        codec = self._stream.codec_context
        codec.pix_fmt, codec.color_range, codec.color_trc = "yuv420p", _LIMITED_RANGE, _SRGB_CURVE
        codec.colorspace = codec.color_primaries = _BT709

    def add(self, codes: Codes) -> None:
        odd = [(0, side % 2) for side in codes.shape[:2]]
        codes = np.pad(_opaque(codes, self._name), [*odd, (0, 0)], mode="edge")
        if not self._stream.codec_context.is_open:
            self._stream.height, self._stream.width = codes.shape[:2]
        frame = self._av.VideoFrame.from_ndarray(codes, format="rgb24")
        self._container.mux(
            self._stream.encode(frame.reformat(format="yuv420p", dst_colorspace="itu709"))
        )

    def finish(self) -> None:
        self._container.mux(self._stream.encode())
        self._container.close()


class _Loop:
    """A GIF or a WebP that repeats for ever."""

    def __init__(self, file: Path, name: Path, fps: float) -> None:
        self._file, self._name, self._fps = file, name, fps
        self._is_gif, self._frames = name.suffix.lower() == ".gif", list[Codes]()

    def add(self, codes: Codes) -> None:
        self._frames.append(_opaque(codes, self._name) if self._is_gif else codes)

    def finish(self) -> None:
        from PIL import Image

        # Each frame's end is rounded to the format's tick, so that the errors do not add up.
        tick = 10 if self._is_gif else 1
        ends = np.rint(np.arange(len(self._frames) + 1) * 1000 / self._fps / tick) * tick
        options: dict[str, Any] = {"duration": np.diff(ends).astype(int).tolist(), "loop": 0}
        images = [Image.fromarray(frame) for frame in self._frames]
        if self._is_gif:  # one palette for all, or flat colours would flicker
            palette = Image.fromarray(np.vstack(self._frames[:: len(images) // 8 + 1])).quantize()
            images = [image.quantize(palette=palette) for image in images]
        else:
            options["quality"] = 92
        kind = "GIF" if self._is_gif else "WEBP"
        images[0].save(self._file, kind, save_all=True, append_images=images[1:], **options)


class _NoFrames(Exception):
    pass


@contextmanager
def video_writer(path: Path, fps: float) -> Iterator[AddFrame]:
    """However the block ends, the frames so far are saved. With none, the file is left alone."""
    failure: BaseException | None = None
    writer: _Mp4 | _Loop | None = None
    with suppress(_NoFrames), atomic_write(path) as temporary:

        def add(codes: Codes) -> None:
            nonlocal writer
            writer = writer or (_Mp4 if path.suffix.lower() == ".mp4" else _Loop)(
                temporary, path, fps
            )
            writer.add(codes)

        try:
            yield add
        except BaseException as error:
            failure = error
        if writer is None:
            raise _NoFrames
        writer.finish()
    if failure is not None:
        raise failure
