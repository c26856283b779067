"""The library's errors and warnings, in our form."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pxr import Tf, UsdUtils

from taichi_render.errors import SceneError, errors_in

_collector = UsdUtils.CoalescingDiagnosticDelegate()
_LINE = re.compile(r":(\d+):\d+: (.*)", re.DOTALL)
_GRAMMAR_RULE = re.compile(r"parse error matching .*? at (?=')")
_CONTEXT = re.compile(r" ?\([^()]*on stage @.*|pxrInternal_\w+::", re.DOTALL)


def library_warnings() -> list[str]:
    """Those since the last call."""
    taken = _collector.TakeUncoalescedDiagnostics()
    return list(dict.fromkeys(map(_commentary, taken)))


def _commentary(diagnostic: Tf.Error) -> str:
    try:
        text = diagnostic.commentary
    except UnicodeDecodeError:
        return "a name is not legible"
    return " ".join(_CONTEXT.sub("", text).split())


@contextmanager
def library_errors(place: str) -> Iterator[None]:
    """Also puts the place before the errors of the scene's own keys."""
    try:
        with errors_in(place, keys_only=True):
            yield
    except Tf.ErrorException as error:
        causes = [_commentary(each) for each in error.args if isinstance(each, Tf.Error)]
        if found := next(filter(None, map(_LINE.search, causes)), None):
            cause = _GRAMMAR_RULE.sub("the syntax is wrong at ", found[2])
            raise SceneError(f"{place}, line {found[1]}: {cause:.200}") from None
        raise SceneError(f"{place}: cannot be read: {next(iter(causes), ''):.200}") from None
    except (MemoryError, Tf.CppException):
        raise SceneError(f"{place}: it is damaged, or asks for too much memory") from None
    except UnicodeError:
        raise SceneError(f"{place}: a name in it is not UTF-8") from None
