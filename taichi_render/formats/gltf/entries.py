"""The objects of the JSON document, checked as they are read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from taichi_render.errors import SceneError
from taichi_render.formats.importing import Warnings
from taichi_render.limits import MAX_COORDINATE

T = TypeVar("T")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and -MAX_COORDINATE <= value <= MAX_COORDINATE


class Entry:
    """A JSON object that knows its place, such as `meshes[2].primitives[0]`.

    A getter with no default requires its key. A null counts as left out.
    """

    __slots__ = ("data", "document", "path")

    def __init__(self, data: object, path: str, document: "Document") -> None:
        self.path, self.document = path, document
        if not isinstance(data, dict):
            raise self.error(f"expected an object, not {data!r:.60}")
        self.data: dict[str, Any] = data

    @property
    def place(self) -> str:
        return f"{self.document.file}: {self.path}" if self.path else str(self.document.file)

    @property
    def name(self) -> str:
        name = self.data.get("name")
        # JSON can spell half of a surrogate pair, which no output could print.
        return name.encode(errors="replace").decode() if isinstance(name, str) else ""

    def __contains__(self, key: str) -> bool:
        return self.data.get(key) is not None

    def error(self, cause: str) -> SceneError:
        return SceneError(f"{self.place}: {cause}")

    def warn(self, cause: str) -> None:
        self.document.warnings.add(self.place, cause)

    def _get(self, key: str, default: object) -> Any:
        value = self.data.get(key)
        if value is None and default is None:
            raise self.error(f"'{key}' is required")
        return default if value is None else value

    def _wrong(self, key: str, expected: str) -> SceneError:
        return self.error(f"'{key}' must be {expected}, not {self.data[key]!r:.60}")

    def integer(self, key: str, default: int | None = None) -> int:
        value = self._get(key, default)
        if not _is_number(value) or value < 0 or value != int(value):
            raise self._wrong(key, "a whole number, 0 or more")
        return int(value)

    def number(self, key: str, default: float | None = None) -> float:
        value = self._get(key, default)
        if not _is_number(value):
            raise self._wrong(key, f"a number within ±{MAX_COORDINATE:g}")
        return float(value)

    def unbounded(self, key: str) -> float | None:
        """A positive distance, or None where it is left out or as good as infinite."""
        value = self.data.get(key)
        if value is None or (type(value) in (int, float) and not 0 < value < MAX_COORDINATE):
            return None
        return self.number(key)

    def numbers(self, key: str, default: tuple[float, ...] = ()) -> list[float]:
        """A list as long as `default`; of any length if that is empty."""
        values = self._get(key, default)
        if values is not default:
            fits = isinstance(values, list) and (not default or len(values) == len(default))
            if not fits or not all(map(_is_number, values)):
                raise self._wrong(key, f"a list of {len(default) or 'finite'} numbers")
        return list(values)

    def flag(self, key: str, default: bool = False) -> bool:
        value = self._get(key, default)
        if value not in (True, False):
            raise self._wrong(key, "true or false")
        return bool(value)

    def text(self, key: str, default: str | None = None) -> str:
        value = self._get(key, default)
        if not isinstance(value, str):
            raise self._wrong(key, "a string")
        return value

    def choice(self, key: str, meanings: Mapping[Any, T], default: object = None) -> T:
        value = self._get(key, default)
        if isinstance(value, list | dict) or value not in meanings:
            raise self._wrong(key, "one of " + ", ".join(map(str, meanings)))
        return meanings[value]

    def items(self, key: str) -> list[Any]:
        values = self._get(key, [])
        if not isinstance(values, list):
            raise self._wrong(key, "a list")
        return values

    def _below(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def child(self, key: str) -> "Entry":
        """A nested object; an empty one if it is left out."""
        return Entry(self._get(key, {}), self._below(key), self.document)

    def children(self, key: str) -> list["Entry"]:
        path = self._below(key)
        return [Entry(v, f"{path}[{i}]", self.document) for i, v in enumerate(self.items(key))]

    def extension(self, name: str) -> "Entry | None":
        if "extensions" not in self:
            return None
        extensions = self.child("extensions")
        return extensions.child(name) if name in extensions else None

    def _check_index(self, key: str, index: Any, table: str, count: int) -> int:
        if not _is_number(index) or index != int(index):
            raise self._wrong(key, f"an index into '{table}'")
        if not 0 <= index < count:
            raise self.error(f"'{key}' refers to {table}[{index}], but there are {count}")
        return int(index)

    def index(self, key: str, table: str, owner: "Entry | None" = None) -> int:
        """An index into one of the lists of `owner`, which by default is the whole document."""
        count = len((owner or self.document).items(table))
        return self._check_index(key, self._get(key, None), table, count)

    def indices(self, key: str, table: str) -> list[int]:
        count = len(self.document.items(table))
        return [self._check_index(key, index, table, count) for index in self.items(key)]

    def at(self, table: str, index: int) -> "Entry":
        return Entry(self.items(table)[index], f"{self._below(table)}[{index}]", self.document)

    def follow(self, key: str, table: str, owner: "Entry | None" = None) -> "Entry":
        """The object that an index refers to."""
        return (owner or self.document).at(table, self.index(key, table, owner))


class Document(Entry):
    """The outermost object."""

    def __init__(self, data: object, file: Path, binary_chunk: memoryview | None) -> None:
        self.file = file
        self.binary_chunk = binary_chunk
        self.warnings = Warnings()
        super().__init__(data, "", self)
