"""The `probe` command."""


def probe() -> None:
    """probe"""
