"""The file itself: JSON or GLB, its version and extensions, and the files that it names."""

import binascii
import json
import re
import struct
from pathlib import Path
from urllib.parse import unquote, unquote_to_bytes

from taichi_render.errors import SceneError
from taichi_render.formats.assets import find_asset
from taichi_render.formats.gltf.entries import Document, Entry
from taichi_render.formats.text import decode_text, read_bytes

_MATERIAL_EXTENSIONS = (
    *("clearcoat", "emissive_strength", "ior", "pbrSpecularGlossiness", "sheen", "specular"),
    *("transmission", "unlit", "volume", "anisotropy", "diffuse_transmission", "dispersion"),
    *("iridescence", "variants", "volume_scatter"),
)
SUPPORTED_EXTENSIONS = {
    *(f"KHR_materials_{name}" for name in _MATERIAL_EXTENSIONS),
    "EXT_mesh_gpu_instancing",
    "EXT_meshopt_compression",
    "EXT_texture_webp",
    "KHR_animation_pointer",
    "KHR_draco_mesh_compression",
    "KHR_lights_punctual",
    "KHR_mesh_quantization",
    "KHR_meshopt_compression",
    "KHR_node_visibility",
    "KHR_texture_basisu",
    "KHR_texture_transform",
    # Metadata, which changes no picture.
    "KHR_xmp",
    "KHR_xmp_json_ld",
}
_GLB_HEADER = struct.Struct("<4sII")
_CHUNK_HEADER = struct.Struct("<I4s")


def open_document(path: Path) -> Document:
    data = read_bytes(path)
    if data.startswith(b"version https://git-lfs"):
        raise SceneError(f"{path}: this is a Git LFS pointer; fetch the model with 'git lfs pull'")
    chunks = _glb_chunks(data, path) if data.startswith(b"glTF") else None
    if chunks is None and path.suffix.lower() == ".glb" and b"{" not in data[:8]:
        raise SceneError(f"{path}: this is not a GLB file: it does not start with 'glTF'")
    if chunks is not None:
        data = bytes(chunks[b"JSON"]).rstrip(b"\0")
    document = Document(_parse_json(data, path), path, chunks.get(b"BIN\0") if chunks else None)
    _check_version(document)
    _check_extensions(document)
    return document


def _glb_chunks(data: bytes, path: Path) -> dict[bytes, memoryview]:
    if len(data) < _GLB_HEADER.size:
        raise SceneError(f"{path}: the file is cut short inside its header")
    _, version, length = _GLB_HEADER.unpack_from(data)
    if version != 2:
        raise SceneError(f"{path}: this is a GLB file of version {version}; only 2 is supported")
    if length > len(data):
        raise SceneError(f"{path}: the file is cut short: {len(data):,} of {length:,} bytes")
    chunks: dict[bytes, memoryview] = {}
    offset = _GLB_HEADER.size
    # The specification puts these two first, and has readers pass over any others.
    while offset + _CHUNK_HEADER.size <= length and len(chunks) < 2:
        size, kind = _CHUNK_HEADER.unpack_from(data, offset)
        start = offset + _CHUNK_HEADER.size
        if start + size > length or kind in chunks:
            raise SceneError(f"{path}: the chunk at byte {offset:,} is cut short or corrupt")
        chunks[kind], offset = memoryview(data)[start : start + size], start + size
    if b"JSON" not in chunks:
        raise SceneError(f"{path}: the file is corrupt: it has no JSON chunk")
    return chunks


def _parse_json(data: bytes, path: Path) -> object:
    text = decode_text(data, str(path))
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        cause = f"the JSON is malformed or cut short ({error.msg.lower()})"
        if re.search(r":\s*-?\d+,$", text[max(error.pos - 40, 0) : error.pos]):
            cause += "; write decimals with a point, not a comma"
        raise SceneError(f"{path}, line {error.lineno}, column {error.colno}: {cause}") from None
    except RecursionError:
        raise SceneError(f"{path}: the JSON is nested too deeply") from None
    except ValueError:
        raise SceneError(f"{path}: the JSON holds a number with too many digits") from None


def _check_version(document: Document) -> None:
    if "asset" not in document:
        raise document.error("this is not a glTF file: it has no 'asset'")
    asset = document.child("asset")
    version = str(asset.data.get("version", "1.0"))
    if version.partition(".")[0] != "2":
        raise document.error(f"this is glTF {version:.20}; only 2.0 is supported")
    if asset.text("minVersion", "2.0") != "2.0":
        raise document.error(f"it needs glTF {asset.text('minVersion'):.20}; we read 2.0")


def _check_extensions(document: Document) -> None:
    required = map(str, document.items("extensionsRequired"))
    if lacking := [name for name in required if name not in SUPPORTED_EXTENSIONS]:
        raise document.error(f"it requires {', '.join(lacking)}, which is not supported")
    for name in document.items("extensionsUsed"):
        warn_if_unsupported(document, str(name))


def warn_if_unsupported(entry: Entry, extension: str) -> None:
    if extension not in SUPPORTED_EXTENSIONS:
        entry.warn(f"the extension {extension} is not supported, and is ignored")


def resolve_uri(entry: Entry) -> bytes | Path | None:
    """The data in an entry's `uri`, or the local file that it names. A URL is never fetched."""
    uri = entry.text("uri")
    if uri[:5].lower() != "data:":
        folder = entry.document.file.parent
        # Many exporters do not escape their file names.
        return find_asset(unquote(uri), folder) or find_asset(uri, folder)
    header, _, payload = uri.partition(",")
    try:
        data = unquote_to_bytes(payload)
        return binascii.a2b_base64(data + b"==") if header.endswith(";base64") else data
    except ValueError:
        raise entry.error("its data URI is cut short or corrupt") from None


def why_not_found(entry: Entry) -> str:
    uri = entry.text("uri")
    if re.match("(https?|ftp)://", uri, re.IGNORECASE):
        return f"'{uri:.200}' is a URL, and URLs are never fetched"
    return f"the file '{uri:.200}' was not found"
