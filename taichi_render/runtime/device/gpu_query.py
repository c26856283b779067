"""Prints the machine's GPUs as JSON.

This runs as a script in a process of its own, because a broken driver can crash whatever loads it.
It asks the drivers directly: importing Taichi takes a second, and Taichi cannot tell a software
Vulkan device from a real one.
"""

import ctypes
import json
import struct
import sys

_VULKAN_DISCRETE, _VULKAN_CPU = 2, 4
# Offsets in VkPhysicalDeviceProperties.
_TYPE, _NAME, _MAX_STORAGE_BUFFER_RANGE = 16, 20, 324
_HEAPS = slice(264, 520)  # in VkPhysicalDeviceMemoryProperties
_DEVICE_LOCAL = 1

Device = dict[str, object]


def _library(*names: str) -> ctypes.CDLL | None:
    for name in names:
        try:
            return ctypes.CDLL(name)
        except OSError:
            continue
    return None


def cuda_devices() -> list[Device]:
    """The first, which is the one that Taichi uses."""
    driver, count = _library("libcuda.so", "libcuda.so.1", "nvcuda.dll"), ctypes.c_int()
    if not driver or driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)):
        return []
    name = ctypes.create_string_buffer(256)
    if not count.value or driver.cuDeviceGetName(name, len(name), 0):
        return []
    memory = ctypes.c_size_t()
    driver.cuDeviceTotalMem_v2(ctypes.byref(memory), 0)
    return [{"name": "cuda", "device": name.value.decode(errors="replace"), "memory": memory.value}]


def _own_memory(loader: ctypes.CDLL, handle: ctypes.c_void_p) -> int:
    properties = ctypes.create_string_buffer(1024)
    loader.vkGetPhysicalDeviceMemoryProperties(handle, properties)
    heaps = struct.iter_unpack("QI4x", properties.raw[_HEAPS])
    return max((size for size, flags in heaps if flags & _DEVICE_LOCAL), default=0)


def vulkan_devices() -> list[Device]:
    """Discrete GPUs first."""
    loader = _library("libvulkan.so.1", "vulkan-1.dll", "libvulkan.1.dylib")
    create_info = ctypes.create_string_buffer(struct.pack("I", 1), 64)
    instance, count, handles = ctypes.c_void_p(), ctypes.c_uint32(16), (ctypes.c_void_p * 16)()
    if not loader or loader.vkCreateInstance(create_info, None, ctypes.byref(instance)):
        return []
    if loader.vkEnumeratePhysicalDevices(instance, ctypes.byref(count), handles) < 0:
        return []
    found: list[tuple[bool, Device]] = []
    for index in range(count.value):
        properties = ctypes.create_string_buffer(4096)
        loader.vkGetPhysicalDeviceProperties(ctypes.c_void_p(handles[index]), properties)
        (kind,) = struct.unpack_from("I", properties, _TYPE)
        (largest,) = struct.unpack_from("I", properties, _MAX_STORAGE_BUFFER_RANGE)
        name = properties.raw[_NAME:].partition(b"\0")[0].decode(errors="replace")
        keys = {"index": index, "software": kind == _VULKAN_CPU, "largest_array": largest}
        if kind == _VULKAN_DISCRETE:
            keys["memory"] = _own_memory(loader, ctypes.c_void_p(handles[index]))
        found.append((kind != _VULKAN_DISCRETE, {"name": "vulkan", "device": name, **keys}))
    return [device for _, device in sorted(found, key=lambda entry: entry[0])]


if __name__ == "__main__":
    print(json.dumps(cuda_devices() if sys.argv[1] == "cuda" else vulkan_devices()))
