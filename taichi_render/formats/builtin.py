"""The scenes that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def builtin_scenes() -> dict[str, Path]:
    # A wheel holds them inside the package, and a checkout beside it.
    folder = _PACKAGE / "scenes" if (_PACKAGE / "scenes").is_dir() else _PACKAGE.parent / "scenes"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def summary_of(path: Path) -> str:
    """A built-in scene's first line is a comment that describes it."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
