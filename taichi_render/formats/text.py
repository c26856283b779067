"""Files as people save them: any byte-order mark, encoding or line ending."""

import codecs
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from taichi_render.errors import SceneError, warn
from taichi_render.inputs import note_input

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Every format starts with ASCII, whose zero bytes give a wide encoding away.
_UNMARKED = {
    rb"([^\0]\0\0\0){2}": "utf-32-le",
    rb"(\0\0\0[^\0]){2}": "utf-32-be",
    rb"([^\0]\0){2}": "utf-16-le",
    rb"(\0[^\0]){2}": "utf-16-be",
}
# Like Windows, and unlike Python's codec, give code page 1252's five unused bytes a character.
_WINDOWS_1252 = "".join(
    bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)
)
_OTHER_CODE_PAGES = ("utf-8", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950", "mac-roman")
_COMMENT = re.compile(r"(?:^|(?<=\s))#.*|<!--(?s:.*?)(?:-->|\Z)")


def read_bytes(path: Path) -> bytes:
    """A regular file's contents. A pipe or a device is refused, since it might never end."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            note_input(path)
            return path.read_bytes()
        cause = "is a folder, not a file" if stat.S_ISDIR(mode) else "is not a regular file"
    except (FileNotFoundError, NotADirectoryError):
        cause = "no such file"
    except OSError as error:
        cause = f"cannot be read: {(error.strerror or str(error)).lower()}"
    except ValueError:
        cause = "is not a possible file name"
    raise SceneError(f"{path}: {cause}")


def read_text(path: Path) -> str:
    """A text file's contents, as `decode_text` gives them."""
    return decode_text(read_bytes(path), str(path))


def decode_text(data: bytes, name: str) -> str:
    """Text with "\\n" line ends and no byte-order mark.

    What is not Unicode is read as Windows-1252, with a warning if the guess reaches past comments.
    """
    text, guessed = _decode(data, name)
    if guessed:
        code = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
        if doubtful := re.search(r"[^\0-\x7f]", code):
            line = code.count("\n", 0, doubtful.start()) + 1
            warn(
                f"{name}, line {line}: the text is not UTF-8, so it was read as Windows-1252, "
                f"which gives '{doubtful[0]}' here; save it as UTF-8 if that is wrong"
            )
    return text


def as_utf8(data: bytes, name: str) -> bytes:
    """`decode_text` for a mesh file: bytes to parse in bulk, with no copy of a clean file.

    A code page is guessed without a warning. Only names depend on it, and those either match
    each other or are looked up on disk under each of their `other_readings`.
    """
    if data.isascii() and b"\0" not in data[:8]:
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
    return _decode(data, name)[0].encode()


def other_readings(text: str) -> Iterator[str]:
    """What `text` says if it was read as Windows-1252 but written in another code page."""
    if text.isascii() or not set(text) <= set(_WINDOWS_1252):
        return
    data = bytes(_WINDOWS_1252.index(character) for character in text)
    for encoding in _OTHER_CODE_PAGES:
        with suppress(UnicodeDecodeError):
            yield data.decode(encoding)


def _declared_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    return next((name for pattern, name in _UNMARKED.items() if re.match(pattern, data)), None)


def _decode(data: bytes, name: str) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    encoding = _declared_encoding(data)
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = data[: error.start].decode(encoding).count("\n") + 1
            cause = f"the file starts as {encoding.upper()} text, but is cut short or corrupt here"
            raise SceneError(f"{name}, line {line}: {cause}") from None
        text, guessed = data.decode("latin-1").translate(_WINDOWS_1252), True
    # Files that were joined end to end have a mark at the start of a later line too.
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\n\ufeff", "\n")
    return text.lstrip("\ufeff"), guessed
