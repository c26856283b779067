"""From XML to a graph of plugins: defaults, includes, references and the spellings of 0.x."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from taichi_render.errors import warn
from taichi_render.formats.importing import Warnings
from taichi_render.formats.mitsuba import values
from taichi_render.formats.mitsuba.elements import Element, read_elements
from taichi_render.formats.mitsuba.plugins import Plugin, Source
from taichi_render.formats.mitsuba.spectra import read_blackbody, read_spectrum
from taichi_render.limits import MAX_NESTING
from taichi_render.scene.base import suggest

# A few lines of includes or defaults can otherwise double in size at every step.
MAX_REPEATED_ELEMENTS = 100_000
MAX_SUBSTITUTED_CHARACTERS = 10_000_000
# Following one link takes the translation several calls, and the stack is short.
MAX_PLUGIN_NESTING = 100

_PLUGIN_TAGS = (
    *("scene", "integrator", "sensor", "film", "rfilter", "sampler", "shape", "bsdf", "emitter"),
    *("texture", "spectrum", "medium", "phase", "volume", "subsurface"),
)
_OLD_TAGS = {"camera": "sensor", "luminaire": "emitter"}
_VALUE_READERS: dict[str, Callable[[Element], Any]] = {
    "float": values.read_float,
    "integer": values.read_integer,
    "boolean": values.read_boolean,
    "string": lambda element: element.required("value"),
    "point": values.read_vector,
    "vector": values.read_vector,
    "rgb": values.read_rgb,
    "srgb": values.read_rgb,
    "blackbody": read_blackbody,
    "transform": values.read_transform,
}
_OTHER_TAGS = ("ref", "default", "include", "alias", "path", "animation", "null")
_PARAMETER = re.compile(r"\\\$|\$(\w+)")
_CAMEL_HUMP = re.compile("(?<=[a-z0-9])(?=[A-Z])")


def parse(path: Path, defines: Mapping[str, str]) -> list[Plugin]:
    """Every plugin of a scene, with references resolved. The first is the <scene> itself."""
    return _Parser(path, defines).parse()


class _Parser:
    def __init__(self, path: Path, defines: Mapping[str, str]) -> None:
        self._path = path
        self._parameters = dict(defines)
        self._unused_defines = set(defines)
        self._folders = [path.parent]
        self._warnings = Warnings()
        self._plugins: list[Plugin] = []
        self._ids: dict[str, Plugin] = {}
        self._references: list[tuple[Plugin, str, Element]] = []
        self._files: dict[Path, Element] = {}
        self._open_files = [path.resolve()]
        self._repeated_elements = 0
        self._substituted_characters = 0

    def parse(self) -> list[Plugin]:
        root = read_elements(self._path)
        if root.tag != "scene":
            raise root.error(f"this is not a Mitsuba scene: it starts with <{root.tag}>")
        scene = Plugin("scene", "", root, self._source_of(root, legacy=False))
        self._plugins.append(scene)
        self._fill(scene, root.children, scene.source, depth=0)
        for plugin, name, reference in self._references:
            plugin.properties[name] = self._look_up(reference)
        _check_graph(scene)
        for name in sorted(self._unused_defines):
            warn(f"{self._path}: the scene has no ${name}, so the value given for it is ignored")
        return self._plugins

    def _source_of(self, root: Element, legacy: bool) -> Source:
        if "version" in root.attributes:
            legacy = root.attributes["version"].strip().startswith("0.")
        if root.file.parent not in self._folders:
            self._folders.append(root.file.parent)
        return Source(legacy, self._folders, self._warnings)

    def _fill(self, plugin: Plugin, elements: list[Element], source: Source, depth: int) -> None:
        for element in map(self._substitute, elements):
            if depth > MAX_NESTING:
                raise element.error(f"elements are nested more than {MAX_NESTING} deep")
            match element.tag:
                case "default":
                    self._parameters.setdefault(element.required("name"), element.required("value"))
                case "include":
                    self._include(plugin, element, source, depth)
                case "alias":
                    self._define(element.required("as"), self._look_up(element), element)
                case "path":
                    self._folders.insert(0, element.file.parent / element.required("value"))
                case "null":
                    pass
                case "ref":
                    # Its target may stand further down; this keeps its place in the order.
                    self._references.append((plugin, _store(plugin, element, None), element))
                case _ if _is_plugin(element):
                    nested = self._start_plugin(element, source)
                    _store(plugin, element, nested)
                    self._fill(nested, element.children, source, depth + 1)
                case _:
                    value = self._value(element, source)
                    element.required("name")
                    _store(plugin, element, value)

    def _start_plugin(self, element: Element, source: Source) -> Plugin:
        kind = _OLD_TAGS.get(element.tag, element.tag)
        plugin = Plugin(kind, element.required("type").strip().lower(), element, source)
        self._plugins.append(plugin)
        if plugin.id is not None:
            self._define(plugin.id, plugin, element)
        return plugin

    def _value(self, element: Element, source: Source) -> Any:
        if element.tag == "animation" and element.children:
            source.warnings.add(element.place, "an <animation> is shown at its first key frame")
            element = replace(element.children[0], tag="transform")
        if element.tag == "transform":
            element = replace(element, children=list(map(self._substitute, element.children)))
        if element.tag == "spectrum":
            return read_spectrum(element, source)
        if element.tag not in _VALUE_READERS:
            hint = suggest(element.tag, [*_PLUGIN_TAGS, *_VALUE_READERS, *_OTHER_TAGS])
            raise element.error(f"unknown element <{element.tag}>; {hint}")
        return _VALUE_READERS[element.tag](element)

    def _define(self, name: str, plugin: Plugin, element: Element) -> None:
        if name in self._ids:
            raise element.error(f"the id '{name}' is already used at {self._ids[name].place}")
        self._ids[name] = plugin

    def _look_up(self, element: Element) -> Plugin:
        name = element.required("id")
        if name not in self._ids:
            raise element.error(f"unknown id '{name}'; {suggest(name, list(self._ids))}")
        return self._ids[name]

    def _include(self, plugin: Plugin, element: Element, source: Source, depth: int) -> None:
        name = element.required("filename")
        path = source.find(name)
        if path is None:
            raise element.error(f"the included file '{name}' was not found")
        identity = path.resolve()
        if identity in self._open_files:
            raise element.error(f"'{name}' includes itself, directly or through other files")
        if identity in self._files:
            # Finding a file costs about as much as reading ten elements.
            self._repeated_elements += 10 + sum(1 for _ in _walk(self._files[identity]))
            if self._repeated_elements > MAX_REPEATED_ELEMENTS:
                raise element.error(f"includes repeat more than {MAX_REPEATED_ELEMENTS:,} elements")
        else:
            self._files[identity] = read_elements(path)
        root = self._files[identity]
        self._open_files.append(identity)
        contents = root.children if root.tag == "scene" else [root]
        self._fill(plugin, contents, self._source_of(root, source.legacy), depth + 2)
        self._open_files.pop()

    def _substitute(self, element: Element) -> Element:
        """The element with each $name in its own attributes replaced."""
        if not any("$" in text for text in element.attributes.values()):
            return element
        attributes = {
            key: _PARAMETER.sub(lambda found: self._expand(found[1], element), text)
            for key, text in element.attributes.items()
        }
        return replace(element, attributes=attributes)

    def _expand(self, word: str | None, element: Element) -> str:
        if word is None:
            return "$"
        # As in Mitsuba, the longest known name counts, and the rest of the word stays.
        name = max(filter(word.startswith, self._parameters), key=len, default=None)
        if name is None:
            raise element.error(f"${word} has no value; give one with -D {word}=VALUE")
        self._unused_defines.discard(name)
        self._substituted_characters += len(self._parameters[name])
        if self._substituted_characters > MAX_SUBSTITUTED_CHARACTERS:
            limit = f"{MAX_SUBSTITUTED_CHARACTERS:,}"
            raise element.error(f"parameters expand to more than {limit} characters")
        return self._parameters[name] + word[len(name) :]


def _is_plugin(element: Element) -> bool:
    if element.tag == "spectrum":
        return "type" in element.attributes
    return element.tag in _PLUGIN_TAGS or element.tag in _OLD_TAGS


def _store(plugin: Plugin, element: Element, value: Any) -> str:
    """Set a property under its modern name (intIOR is int_ior), and return that name."""
    name = _CAMEL_HUMP.sub("_", element.attributes.get("name", "")).lower()
    if not name or (plugin.kind == "scene" and (value is None or isinstance(value, Plugin))):
        name = f"#{len(plugin.properties)}"
    if name in plugin:
        raise element.error(f"the property '{name}' is given twice")
    plugin.properties[name] = value
    return name


def _walk(root: Element) -> Iterator[Element]:
    pending = [root]
    while pending:
        element = pending.pop()
        pending.extend(element.children)
        yield element


def _check_graph(scene: Plugin) -> None:
    """Refuse references that form a cycle, or a chain too long to follow."""
    heights: dict[Plugin, int] = {}

    def height(plugin: Plugin, above: tuple[Plugin, ...]) -> int:
        if plugin in above:
            raise plugin.error("it refers to itself, directly or through others")
        if plugin not in heights and len(above) < MAX_PLUGIN_NESTING:
            below = [height(child, (*above, plugin)) for _, child in plugin.nested()]
            heights[plugin] = 1 + max(below, default=0)
        if len(above) + heights.get(plugin, 1) > MAX_PLUGIN_NESTING:
            raise plugin.error(f"plugins are nested more than {MAX_PLUGIN_NESTING} deep")
        return heights[plugin]

    height(scene, ())
