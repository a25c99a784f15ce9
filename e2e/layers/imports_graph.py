"""Reads which top-level modules of a crate import which."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

COMMENTS_AND_LITERALS = re.compile(
    r"""//[^\n]*|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.[^']*|[^'\\])\'""", re.DOTALL
)
TOKENS = re.compile(r"\w+|::|\S")
# Only tests and fuzz targets compile these. They may use any layer to set the scene.
TEST_MODULES = {"tests", "testing", "reference", "fuzzing"}


@dataclass(frozen=True)
class Import:
    file: Path
    # The top-level module that holds the file, and the first name after `crate::`.
    source: str
    target: str
    is_for_tests: bool


def modules(src: Path) -> set[str]:
    return {path.stem for path in src.iterdir() if path.is_dir() or path.suffix == ".rs"} - {"lib", "main"}


def imports(src: Path) -> Iterator[Import]:
    """Every path that starts at the crate's root, whether with `crate::` or with enough of `super::`."""
    for file in sorted(src.rglob("*.rs")):
        module = [part for part in file.relative_to(src).with_suffix("").parts if part != "mod"]
        if module not in (["lib"], ["main"]):
            for within, target in rooted_paths(file.read_text(), module):
                if target != module[0]:
                    yield Import(file, module[0], target, bool(TEST_MODULES.intersection(within)))


def rooted_paths(text: str, module: list[str]) -> Iterator[tuple[list[str], str]]:
    """The first name of each such path, with the module in which the path stands."""
    tokens = TOKENS.findall(COMMENTS_AND_LITERALS.sub(" ", text))
    blocks: list[str | None] = []
    for at, token in enumerate(tokens):
        if token == "{":
            blocks.append(tokens[at - 1] if tokens[at - 2] == "mod" else None)
        elif token == "}":
            blocks.pop()
        elif token in ("crate", "super") and tokens[at + 1] == "::" and tokens[at - 1] != "::":
            within = module + [name for name in blocks if name]
            climb = ["crate", "::"] if token == "crate" else ["super", "::"] * len(within)
            if tokens[at : at + len(climb)] == climb:
                yield from ((within, name) for name in first_names(tokens[at + len(climb) :]))


def first_names(tokens: list[str]) -> Iterator[str]:
    """`a` of `a::b`, or `a` and `c` of `{a::b, c::{d, e}}`."""
    if tokens[0] != "{":
        yield tokens[0]
        return
    depth = 0
    for token, following in zip(tokens, tokens[1:], strict=False):
        depth += (token == "{") - (token == "}")
        if depth == 0:
            return
        if depth == 1 and token in "{," and following != "}":
            yield following
