import numpy as np
import OpenImageIO as oiio
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def write_image(tmp_path):
    """Write an array with OpenImageIO. `fields` sets members of its header, such as `x`."""

    def write(name, values, channels=None, attributes=None, stored_as=None, **fields):
        height, width, count = values.shape
        spec = oiio.ImageSpec(width, height, count, stored_as or _TYPES[values.dtype.name])
        if channels:
            spec.channelnames = tuple(channels)
            spec.alpha_channel = spec.channelindex("A")
        for key, value in (attributes or {}).items():
            spec.attribute(key, value)
        for key, value in fields.items():
            setattr(spec, key, value)
        path = tmp_path / name
        file = oiio.ImageOutput.create(str(path))
        assert file.open(str(path), spec), file.geterror()
        assert file.write_image(np.ascontiguousarray(values)) and file.close()
        return path

    return write


@pytest.fixture
def read_image():
    """Read a file with OpenImageIO alone: its channels by name, and its header."""

    def read(path):
        config = oiio.ImageSpec()
        config.attribute("oiio:UnassociatedAlpha", 1)
        file = oiio.ImageInput.open(str(path), config)
        spec = oiio.ImageSpec(file.spec())
        values = file.read_image(spec.format)
        file.close()
        return dict(zip(spec.channelnames, np.moveaxis(values, 2, 0), strict=True)), spec

    return read


_TYPES = {"uint8": "uint8", "uint16": "uint16", "float32": "float"}
