"""Lets Taichi, which asks for `libcuda.so`, load a driver that is only there as `libcuda.so.1`.

That is how WSL2 and many containers have it. The loader reuses a library that is already loaded
under the name asked for, and looks for symbols in what that depends on. So we load an ELF file with
no code, which is named `libcuda.so` and depends on the real one.
"""

import ctypes
import functools
import struct
import sys
import tempfile
from contextlib import suppress

_WANTED, _PRESENT = "libcuda.so", "libcuda.so.1"
_SHARED_OBJECT, _X86_64 = 3, 62
_LOAD, _DYNAMIC, _STACK, _READ_WRITE = 1, 2, 0x6474E551, 6
_NEEDED, _HASH, _STRINGS, _SYMBOLS, _STRINGS_SIZE, _SYMBOL_SIZE, _NAME = 1, 4, 5, 6, 10, 11, 14


def _alias_library() -> bytes:
    """As the System V ABI lays one out: header, segments, dynamic section, and its three tables."""
    strings = f"\0{_WANTED}\0{_PRESENT}\0".encode()
    empty_hash, null_symbol = struct.pack("<4I", 1, 1, 0, 0), bytes(24)
    dynamic_at, dynamic_size = 64 + 3 * 56, 8 * 16
    hash_at = dynamic_at + dynamic_size
    symbols_at = hash_at + len(empty_hash)
    strings_at = symbols_at + len(null_symbol)
    entries = (
        _NAME, 1, _NEEDED, len(_WANTED) + 2, _HASH, hash_at, _SYMBOLS, symbols_at,
        _SYMBOL_SIZE, len(null_symbol), _STRINGS, strings_at, _STRINGS_SIZE, len(strings), 0, 0,
    )  # fmt: skip

    def segment(kind: int, start: int, size: int, alignment: int) -> bytes:
        return struct.pack("<2I6Q", kind, _READ_WRITE, start, start, start, size, size, alignment)

    header = b"\x7fELF\x02\x01\x01".ljust(16, b"\0")
    header += struct.pack("<2HI3QI6H", _SHARED_OBJECT, _X86_64, 1, 0, 64, 0, 0, 64, 56, 3, 0, 0, 0)
    segments = segment(_LOAD, 0, strings_at + len(strings), 4096)
    segments += segment(_DYNAMIC, dynamic_at, dynamic_size, 8) + segment(_STACK, 0, 0, 16)
    return header + segments + struct.pack("<16Q", *entries) + empty_hash + null_symbol + strings


@functools.cache
def alias_cuda_driver() -> None:
    """If this fails too, so does Taichi, and that is reported."""
    if sys.platform == "linux":
        try:
            ctypes.CDLL(_WANTED)
        except OSError:
            with suppress(OSError), tempfile.NamedTemporaryFile(suffix=".so") as file:
                file.write(_alias_library())
                file.flush()
                ctypes.CDLL(file.name)
