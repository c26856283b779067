"""How bad input and approximations are reported."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

Place = tuple[str | int, ...]
"""The way from a scene, or from one of its tables, to a key."""
Problem = tuple[Place, str]


class SceneError(ValueError):
    """Bad input. The message names the file, the place in it, and the cause."""

    _problems: tuple[Problem, ...] = ()


class SceneWarning(UserWarning):
    """Part of the input was left out or approximated, and the work went on."""


def warn(message: str) -> None:
    """Report something left out or approximated; the command line prints each message once."""
    warnings.warn(message, SceneWarning, stacklevel=2)


def describe(place: Place, cause: str) -> str:
    """With the key as `--set` spells it: `lights.0.intensity`."""
    return f"{'.'.join(map(str, place))}: {cause}" if place else cause


def key_error(*problems: Problem) -> SceneError:
    """An error that remembers the keys it is about, so that a reader can add their lines."""
    error = SceneError("\n".join(describe(*problem) for problem in problems))
    error._problems = problems
    return error


def problems_of(error: SceneError) -> tuple[Problem, ...]:
    """Those of a `key_error`; any other has none."""
    return error._problems


@contextmanager
def errors_in(name: object, keys_only: bool = False) -> Iterator[None]:
    """Put the name of a file, or of a place in it, before the message of a `SceneError`.

    A reader's own errors name their place already; `keys_only` lets all but a `key_error` pass.
    """
    try:
        yield
    except SceneError as error:
        if name is None or (keys_only and not problems_of(error)):
            raise
        raise type(error)(f"{name}: {error}") from None


class DeviceError(RuntimeError):
    """A GPU has failed. Under the back end `auto`, the next one takes over."""


class DeviceRefusal(DeviceError, SceneError):
    """A device cannot take a scene, or cannot be used at all."""


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """For work in another process, whose log nobody sees. The list is filled at the end."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SceneWarning)
        yield messages
    messages += [str(each.message) for each in caught if each.category is SceneWarning]
