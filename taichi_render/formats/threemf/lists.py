"""The long lists of one model file, read by lib3mf: its meshes, colours and texture coordinates."""

import ctypes
import functools
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import lib3mf
import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.importing import Warnings
from taichi_render.formats.threemf.package import USUAL_MODEL, Node, parse_xml

_ENTRY_TAGS = {
    "vertices": b"vertex",
    "triangles": b"triangle",
    "colorgroup": b"m:color",
    "texture2dgroup": b"m:tex2coord",
}
_SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"
_OPC = "http://schemas.openxmlformats.org/package/2006"
_LINK = (
    f'<Relationships xmlns="{_OPC}/relationships">'
    f'<Relationship Id="r" Target="/%s" Type="{_SCHEMAS}/2013/01/%s"/></Relationships>'
)
# lib3mf opens only whole packages, and wants a picture for texture coordinates to refer to.
_WRAPPING = {
    "[Content_Types].xml": f"""<Types xmlns="{_OPC}/content-types">
    <Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"
    /><Default Extension="model"
    ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/></Types>""",
    "_rels/.rels": _LINK % (USUAL_MODEL, "3dmodel"),
    "3D/_rels/3dmodel.model.rels": _LINK % ("none.png", "3dtexture"),
    "none.png": "none",
}
_COLLAPSED = re.compile(
    rb"""<triangle\s[^<>]*?\bv\d\s*=\s*["'](\d+)["'][^<>]*?\bv\d\s*=\s*["']\1["'][^<>]*>"""
    rb"(?:\s*</triangle>)?"
)
_FOREIGN_ATTRIBUTE = re.compile(rb"""\s(?:\w+:|paint_)\w+\s*=\s*(?:"[^"<]*"|'[^'<]*')""")
_NO_GROUP = re.compile(rb"<triangle(?![^>]*\spid\b)(?=[^>]*\sp1\b)")
# In these entries lib3mf takes a value that it cannot read for 0, and says nothing.
_NUMBER = rb"""\s*=\s*["']\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*["']"""
_BAD_UV = re.compile(rb"<m:tex2coord(?!(?=[^>]*\su%s)[^>]*\sv%s)" % (_NUMBER, _NUMBER))
_BAD_COLOR = re.compile(rb"""<m:color(?![^>]*\scolor\s*=\s*["']#(?:[0-9a-fA-F]{2}){3,4}["'])""")
_UNKNOWN_ATTRIBUTE = 32935  # the code of one of lib3mf's warnings


@dataclass(frozen=True)
class Geometry:
    vertices: NDArray[np.float32]
    faces: NDArray[np.int32]
    numbers: NDArray[np.intp]
    """Each face's place in the file, which also has triangles that name a vertex twice."""
    groups: NDArray[np.int64]
    """Each face's group of properties, by its id; 0 for none."""
    entries: NDArray[np.int64]
    """Each corner's entry in that group."""


class Lists:
    def __init__(
        self, root: Node, groups: dict[int, Node], objects: dict[int, Node], warnings: Warnings
    ):
        self._groups, self._objects = groups, objects
        free_ids = (number for number in count(1) if number not in groups)
        self._picture_id = next(free_ids)
        self._ids = dict(zip(objects, free_ids, strict=False))
        self._triangles = {key: _triangles(node) for key, node in objects.items()}
        self._collapsed: dict[int, list[int]] = {}
        complaint = self._read()
        if self._model is None and self._remove_collapsed_triangles():
            complaint = self._read()
        if complaint:
            self._raise_first_fault()
            if self._model is None:
                raise SceneError(f"{root.file}: its meshes cannot be read: {complaint}")
            warnings.add(str(root.file), f"part of a mesh is left out: {complaint}")
        self._resources: dict[int, Any] = {}
        self._group_ids = np.zeros(len(groups) + len(objects) + 2, np.int64)
        resources = self._model.GetResources()
        while resources.MoveNext():
            resource = resources.GetCurrent()
            self._resources[resource.GetModelResourceID()] = resource
            self._group_ids[resource.GetUniqueResourceID()] = resource.GetModelResourceID()

    def geometry(self, object_id: int) -> Geometry:
        mesh = self._resources[self._ids[object_id]]
        vertices = _array(mesh, "getvertices", mesh.GetVertexCount(), 3, np.float32)
        faces = _array(mesh, "gettriangleindices", mesh.GetTriangleCount(), 3, np.int32)
        properties = _array(mesh, "getalltriangleproperties", len(faces), 4, np.uint32)
        groups, entries = self._group_ids[properties[:, 0]], properties[:, 1:].astype(np.int64) - 1
        node, is_plain = self._objects[object_id], groups == 0
        groups[is_plain], entries[is_plain] = node.integer("pid", "0"), node.integer("pindex", "0")
        collapsed = self._collapsed.get(object_id, [])
        numbers = np.delete(np.arange(len(faces) + len(collapsed)), collapsed)
        return Geometry(vertices, faces, numbers, groups, entries)

    def colors(self, group_id: int) -> NDArray[np.uint8]:
        if _BAD_COLOR.search(_entries(self._groups[group_id])):
            self._raise_first_fault()
        return _entry_by_entry(self._resources[group_id], "colorgroup_getcolor", 4, np.uint8)

    def uvs(self, group_id: int) -> NDArray[np.float64]:
        if _BAD_UV.search(_entries(self._groups[group_id])):
            self._raise_first_fault()
        group = self._resources[group_id]
        return _entry_by_entry(group, "texture2dgroup_gettex2coord", 2, np.float64)

    def _read(self) -> str | None:
        """Returns lib3mf's complaint. If that stopped it, there is no model."""
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            for name, text in _WRAPPING.items():
                archive.writestr(name, text)
            archive.writestr(USUAL_MODEL, b"".join(self._xml()))
        self._model: Any = _library().CreateModel()
        reader, buffer = self._model.QueryReader("3mf"), np.frombuffer(data.getbuffer(), np.uint8)
        reader.SetStrictModeActive(False)
        try:
            _call(reader, "reader_readfrombuffer", len(buffer), buffer.ctypes.data)
        except lib3mf.ELib3MFException as error:
            self._model = None
            return str(error).partition(": ")[2] or str(error)
        warnings = map(reader.GetWarning, range(reader.GetWarningCount()))
        return next((text for code, text in warnings if code != _UNKNOWN_ATTRIBUTE), None)

    def _xml(self) -> Iterator[bytes]:
        yield (
            f'<model xmlns="{_SCHEMAS}/core/2015/02" xmlns:m="{_SCHEMAS}/material/2015/02">'
            f'<resources><m:texture2d id="{self._picture_id}" path="/none.png" '
            'contenttype="image/png"/>'
        ).encode()
        for key, group in self._groups.items():
            if group.tag == "texture2dgroup":
                yield b'<m:texture2dgroup id="%d" texid="%d">' % (key, self._picture_id)
                yield from (_entries(group), b"</m:texture2dgroup>")
            else:  # of the other kinds of group, lib3mf need only know the length
                blanks = b'<m:color color="#000000"/>' * len(group.children)
                entries = _entries(group) if group.tag == "colorgroup" else blanks
                yield from (b'<m:colorgroup id="%d">' % key, entries, b"</m:colorgroup>")
        for key, node in self._objects.items():
            yield b'<object id="%d"' % self._ids[key]
            if group_id := node.integer("pid", "0"):
                yield b' pid="%d" pindex="%d"' % (group_id, node.integer("pindex", "0"))
            yield from (b"><mesh><vertices>", _entries(_list(node, "vertices")), b"</vertices>")
            yield from (b"<triangles>", self._triangles[key], b"</triangles></mesh></object>")
        yield b"</resources><build/></model>"

    def _remove_collapsed_triangles(self) -> bool:
        """lib3mf refuses one that names a vertex twice. It has no area, so nothing is lost."""
        for key, text in self._triangles.items():
            pieces = _COLLAPSED.split(text)[::2]
            ends = np.cumsum([piece.count(b"<triangle") + 1 for piece in pieces[:-1]], dtype=int)
            self._triangles[key], self._collapsed[key] = b"".join(pieces), (ends - 1).tolist()
        return any(self._collapsed.values())

    def _raise_first_fault(self) -> None:
        """Go through the lists again, slowly, for the line that lib3mf does not name."""
        sizes = {}
        for key, group in self._groups.items():
            entries = _parsed(group) if group.tag in _ENTRY_TAGS else group.all("*")
            sizes[key] = len(entries)
            for entry in entries:
                if entry.tag == "color":
                    entry.color("color")
                for axis in "uv" if entry.tag == "tex2coord" else "":
                    entry.numbers(axis, 1)
        for node in self._objects.values():
            _check_properties(node, "0", ("pindex",), sizes)
            vertices = _parsed(_list(node, "vertices"))
            for vertex in vertices:
                for axis in "xyz":
                    vertex.numbers(axis, 1)
            for triangle in _parsed(_list(node, "triangles")):
                for corner in "v1", "v2", "v3":
                    if triangle.integer(corner) >= len(vertices):
                        raise triangle.bad(corner, f"one of the mesh's {len(vertices):,} vertices")
                default = node.attributes.get("pid", "0")
                _check_properties(triangle, default, ("p1", "p2", "p3"), sizes)


def _check_properties(
    node: Node, default: str, keys: tuple[str, ...], sizes: dict[int, int]
) -> None:
    if group := node.integer("pid", default):
        if group not in sizes:
            raise node.bad("pid", "the id of a group of materials, colours or texture coordinates")
        for key in keys:
            if node.integer(key, "0") >= sizes[group]:
                raise node.bad(key, f"one of the {sizes[group]:,} entries of group {group}")


def _list(node: Node, tag: str) -> Node:
    if len(found := node.all("mesh", tag)) != 1:
        raise node.error(f"an object's mesh needs one <{tag}>")
    return found[0]


def _triangles(node: Node) -> bytes:
    """lib3mf ignores a triangle's entries unless it repeats its object's group."""
    text, group = _entries(_list(node, "triangles")), node.integer("pid", "0")
    if group and text.count(b"p1") > text.count(b"pid"):
        return _NO_GROUP.sub(b'<triangle pid="%d"' % group, text)
    return text


def _entries(node: Node) -> bytes:
    """With the namespace prefixes that we declare, and no attribute of another namespace."""
    text, ours = node.entries, _ENTRY_TAGS[node.tag]
    theirs = re.search(rb"<((?:\w+:)?%s)\s" % ours.removeprefix(b"m:"), text)
    if theirs and theirs[1] != ours:
        text = re.sub(rb"(</?)%s\b" % theirs[1], rb"\1" + ours, text)
    if b"!" in text:
        text = re.sub(rb"(?s)<!--.*?(?:-->|\Z)", b"", text)
    if not ours.startswith(b"m:") and (b":" in text or b"_" in text):
        text = _FOREIGN_ATTRIBUTE.sub(b"", text)
    return text


def _parsed(node: Node) -> list[Node]:
    return parse_xml(b"<list>%s</list>" % node.entries, node.file, node.line).all("*")


@functools.cache
def _library() -> Any:
    return lib3mf.get_wrapper()


@functools.cache
def _function(name: str, *types: Any) -> Any:
    """Of lib3mf's C interface. Its Python one makes an object of every vertex and every byte."""
    address = ctypes.cast(getattr(_library().lib, f"lib3mf_{name}"), ctypes.c_void_p).value
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, *types)(address or 0)


def _call(owner: Any, name: str, length: int, *addresses: int | None) -> None:
    function = _function(name, ctypes.c_uint64, *[ctypes.c_void_p] * len(addresses))
    _library().checkError(owner, function(owner._handle, length, *addresses))


def _array(mesh: Any, name: str, rows: int, columns: int, dtype: Any) -> NDArray[Any]:
    array = np.zeros((rows, columns), dtype)
    if rows:
        _call(mesh, f"meshobject_{name}", rows, None, array.ctypes.data)
    return array


def _entry_by_entry(group: Any, name: str, columns: int, dtype: Any) -> NDArray[Any]:
    """lib3mf numbers a group's entries from 1, and has no call that gives them all."""
    array = np.zeros((group.GetCount(), columns), dtype)
    function = functools.partial(_function(name, ctypes.c_uint32, ctypes.c_void_p), group._handle)
    addresses = count(array.ctypes.data, array.itemsize * columns)
    _library().checkError(group, max(map(function, range(1, len(array) + 1), addresses), default=0))
    return array
