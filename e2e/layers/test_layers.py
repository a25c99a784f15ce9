"""The crates keep to the layers that ARCHITECTURE.md shows."""

import graphlib
import re
import tomllib

import pytest
from harness import ROOT
from imports_graph import imports, modules, rooted_paths

CRATES = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["members"]
ARCHITECTURE = (ROOT / "ARCHITECTURE.md").read_text()


def listed_under(heading):
    """The names in the first column of the section's table, from the top."""
    section = ARCHITECTURE.split(f" {heading}\n")[1].split("\n#")[0]
    return [name for cell in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE) for name in re.findall(r"\w+", cell)]


@pytest.mark.parametrize("crate", CRATES)
def test_nothing_is_imported_through_the_root(crate):
    src = ROOT / crate / "src"
    assert [f"{it.file}: crate::{it.target}" for it in imports(src) if it.target not in modules(src)] == []


@pytest.mark.parametrize("crate", CRATES)
def test_no_modules_import_each_other_in_a_circle(crate):
    graph = graphlib.TopologicalSorter()
    for it in imports(ROOT / crate / "src"):
        if not it.is_for_tests:
            graph.add(it.source, it.target)
    graph.prepare()


@pytest.mark.parametrize("crate", ["engine", "gateway", "operator"])
def test_a_module_imports_only_from_those_listed_above_it(crate):
    src, layers = ROOT / crate / "src", listed_under(f"`{crate}/src/`")
    assert sorted(layers) == sorted(modules(src))
    upward = [it for it in imports(src) if not it.is_for_tests and it.target not in layers[: layers.index(it.source)]]
    assert [f"{it.file} imports {it.target}" for it in upward] == []


def test_a_crate_depends_only_on_those_listed_above_it():
    listed = listed_under("Crates")
    assert sorted(listed) == sorted(CRATES)
    for place, crate in enumerate(listed):
        dependencies = tomllib.loads((ROOT / crate / "Cargo.toml").read_text())["dependencies"]
        ours = {name.removeprefix("sluicegate-") for name in dependencies if name.startswith("sluicegate-")}
        assert ours <= set(listed[:place]), crate


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("use crate::{a::{b, c}, Root, d::e,};", ["a", "Root", "d"]),
        ("pub(crate) fn f<'a>(x: &'a str) { crate::a::f('\"', '}'); crate::b::g() }", ["a", "b"]),
        ('// crate::a\nconst A: &str = r#"crate::b " crate::c"#;', []),
        ("use super::sibling; use super::super::a;", ["a"]),
        ("mod inner { use super::super::own; use super::super::super::*; }", ["*"]),
    ],
)
def test_imports_are_found_however_they_are_written(text, found):
    assert [name for _, name in rooted_paths(text, ["top", "file"])] == found
