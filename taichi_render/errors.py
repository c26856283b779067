"""How bad input and approximations are reported."""

import warnings


class SceneError(ValueError):
    """Bad input. The message names the file, the place in it, and the cause."""


class SceneWarning(UserWarning):
    """Part of the input was left out or approximated, and the work went on."""


def warn(message: str) -> None:
    """Report something left out or approximated; the command line prints each message once."""
    warnings.warn(message, SceneWarning, stacklevel=2)
