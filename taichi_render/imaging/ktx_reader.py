"""KTX2 pictures with a Basis Universal payload, which are those that glTF allows."""

from taichi_render.errors import SceneError
from taichi_render.imaging.arrays import check_size
from taichi_render.imaging.stored import StoredPicture

SIGNATURE = b"\xabKTX 20\xbb\r\n\x1a\n"


def read_ktx(data: bytes, name: str) -> StoredPicture:
    """Its largest level."""
    try:
        import opengl_basisu
    except ImportError:
        raise SceneError(
            f"{name}: this is a KTX2 texture; to open it, run: pip install 'taichi-render[ktx]'"
        ) from None
    try:
        texture = opengl_basisu.open(data)
        check_size(texture.width, texture.height, name)
        pixels = texture.transcode(opengl_basisu.Target.RGBA8).data
    except opengl_basisu.BasisuError as error:
        raise SceneError(f"{name}: this KTX2 texture cannot be read: {error}") from None
    return StoredPicture(pixels[..., : 4 if texture.has_alpha else 3].copy())
