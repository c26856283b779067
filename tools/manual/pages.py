"""Reading the manual's pages, and running the examples in them.

A fenced block marked `sh` holds commands. One marked `toml FILE` is added to the end of that file,
for the commands below it. One marked `python FILE` is a whole program.
"""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from taichi_render.cli import app

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"

_BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_LINK = re.compile(r"\]\(([^)\s]+)\)")
_PROGRAMS = ("taichi-render ", "tools/run ")


@dataclass(frozen=True)
class Block:
    language: str
    file: str
    text: str

    def commands(self) -> Iterator[list[str]]:
        """The arguments of each call of taichi-render."""
        if self.language == "sh":
            for line in self.text.replace("\\\n", " ").splitlines():
                if line.startswith(_PROGRAMS):
                    yield shlex.split(re.sub(r"\s#\s.*", "", line))[1:]

    @property
    def is_program(self) -> bool:
        return self.language == "python" and bool(self.file)

    def add_to_file(self) -> None:
        with Path(self.file).open("a", encoding="utf-8") as file:
            file.write(self.text + "\n")


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks_of(page: Path) -> list[Block]:
    return [Block(*parts) for parts in _BLOCK.findall(page.read_text(encoding="utf-8"))]


def prose_of(page: Path) -> str:
    return _BLOCK.sub("", page.read_text(encoding="utf-8"))


def links_of(page: Path) -> list[str]:
    return _LINK.findall(prose_of(page))


def outputs_of(command: list[str]) -> list[str]:
    return [command[index + 1] for index, word in enumerate(command) if word == "-o"]


def run(command: list[str]) -> None:
    """In this process, so that commands share their compiled kernels."""
    if status := app(command, prog_name="taichi-render", standalone_mode=False):
        raise SystemExit(status)
