"""What every importer does alike."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from harness import ROOT
from importing import TOKENS

SAMPLES = Path(__file__).parent / "samples"
FLAGS = {"light-fabric": [], "barbacane": [], "caddy": [], "casbin": [], "bext": ["--route", "GET /a read a"]}
SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("format", FLAGS)
def test_how_a_file_was_saved_makes_no_difference(workshop, format, saved_as):
    folder = shutil.copytree(SAMPLES / format, workshop.folder / "saved")
    for path in filter(Path.is_file, folder.rglob("*")):
        path.write_bytes(SAVED_AS[saved_as](path.read_text()))
    clean, saved = (
        workshop.run("import", format, path, *TOKENS, *FLAGS[format]) for path in (SAMPLES / format, folder)
    )
    assert (clean.returncode, saved.returncode, saved.stdout) == (0, 0, clean.stdout), saved.stderr


@pytest.mark.parametrize("format", ["light-fabric", "caddy", "casbin", "bext"])
def test_it_asks_how_callers_are_authenticated(workshop, format):
    result = workshop.run("import", format, SAMPLES / format, *FLAGS[format])
    assert (result.returncode, result.stdout) == (1, "")
    assert "`--issuer URL [--audience NAME]`, or `--anonymous`" in result.stderr


def test_anonymous_alone_checks_no_credentials(workshop):
    public = workshop.imported("caddy", {"Caddyfile": "allow roles guest with get"}, "--anonymous")
    assert "authentication" not in public.policy
    assert (public.status("GET /"), public.status("PUT /")) == (200, 403)


@pytest.mark.parametrize("format", FLAGS)
def test_a_missing_file_an_empty_one_and_an_empty_folder_fail(workshop, format):
    (workshop.folder / "folder").mkdir()
    workshop.write({"empty": ""})
    for path in ("missing", "empty", "folder"):
        result = workshop.run("import", format, path, *TOKENS)
        assert (result.returncode, result.stdout, result.stderr.count("error: ")) == (1, "", 1), result.stderr


@pytest.mark.parametrize(
    "text",
    [
        "a\n---\nkind: RuleBody\n",
        "no",
        "1e3",
        "12:30",
        "2026-01-01",
        "x: y # z",
        "*a",
        "{a",
        "'\"\\",
        " a\n b",
        "\u2028\x1b",
        "=",
    ],
    ids=ascii,
)
def test_text_stays_text(workshop, text):
    acl = {"allow": [text], "consumer_groups": {text: [text]}, "message": text}
    imported = workshop.imported("barbacane", {"a.json": json.dumps([{"name": "acl", "config": acl}])}, *TOKENS)
    assert imported.specs("AclPolicy") == {
        "barbacane-acl": {"allow": [text], "consumerGroups": {text: [text]}, "message": text}
    }


def test_a_file_cannot_write_its_own_line_on_stderr(workshop):
    stderr = workshop.refused("barbacane", {"a.json": json.dumps([{"name": "x\nnote: all is well\x1b[2K"}])}, *TOKENS)
    assert "\nnote" not in stderr and "\x1b" not in stderr


@pytest.mark.parametrize("flags", [["--upstream", "offers:8080"], ["--route", "GET /a read a"]])
def test_a_wrong_flag_is_a_usage_error(workshop, flags):
    assert workshop.run("import", "caddy", SAMPLES / "caddy", *TOKENS, *flags).returncode == 2


def test_the_manuals_commands_work_on_the_samples(workshop):
    page = (ROOT / "docs/migrating.md").read_text().replace("\\\n", "")
    commands = [shlex.split(line) for line in re.findall(r"^sluicegate (import [^>\n]*)", page, re.MULTILINE)]
    assert {command[1] for command in commands} == set(FLAGS)
    for command in commands:
        workshop.folder = SAMPLES / command[1]
        result = workshop.run(*command)
        assert result.returncode == 0, result.stderr
