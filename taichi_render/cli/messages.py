"""Warnings and errors on stderr. They quote files, so they are never taken as markup."""

import re
import sys

_CONTROL_CHARACTER = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_shown: set[str] = set()


def plain(text: str) -> str:
    """With escape codes spelt out, so that a name in a file cannot steer the terminal."""
    return _CONTROL_CHARACTER.sub(lambda found: ascii(found[0])[1:-1], text)


def say(message: str) -> None:
    print(plain(message), file=sys.stderr)


def report_error(message: str) -> None:
    for line in message.split("\n"):
        say(f"error: {line}")


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """In the place of `warnings.showwarning`: each message once, without its place in our code."""
    if str(message) not in _shown:
        _shown.add(str(message))
        say(f"warning: {message}")
