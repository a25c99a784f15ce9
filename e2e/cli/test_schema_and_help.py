"""What the binary tells editors and shells."""

import json
import re
import subprocess

import pytest
import yaml
from authoring import OFFERS
from commands import Cli
from harness import ROOT
from jsonschema import Draft7Validator

COMMANDS = "demo gateway operator init check explain matrix diff import crds schema completions".split()


@pytest.fixture
def cli(binary, tmp_path):
    return Cli(binary, tmp_path)


def test_the_reference_is_current(cli):
    assert cli("schema", "--markdown").stdout == (ROOT / "docs/reference.md").read_text(), "run `make generate`"


def test_the_schema_takes_what_check_takes(cli):
    schema = json.loads(cli("schema").stdout)
    Draft7Validator.check_schema(schema)
    samples = [path.read_text() for path in (ROOT / "config/samples").glob("*.yaml")]
    for text in [OFFERS, *samples]:
        for document in yaml.safe_load_all(text):
            Draft7Validator(schema).validate(document)


@pytest.mark.parametrize(
    "edit",
    [("resFil", "resFill"), ("res-fil", "response"), ("[trim]", "trim"), ("kind: Endpoint", "kind: Route")],
    ids=str,
)
def test_the_schema_refuses_a_slip(cli, edit):
    validator = Draft7Validator(json.loads(cli("schema").stdout))
    assert not all(validator.is_valid(document) for document in yaml.safe_load_all(OFFERS.replace(*edit)))


def test_each_kind_has_a_schema_of_its_own(cli):
    assert cli("schema", "--dir", "schemas").returncode == 0
    for document in yaml.safe_load_all(OFFERS):
        schema = json.loads(cli("schema", document["kind"]).stdout)
        Draft7Validator(schema).validate(document)
        assert json.loads((cli.folder / f"schemas/{document['kind'].lower()}_v1alpha1.json").read_text()) == schema


def test_the_help_names_every_kind(cli):
    kinds = json.loads(cli("schema").stdout)["then"]["properties"]["kind"]["enum"]
    assert [kind for kind in kinds if kind not in cli("schema", "--help").stdout] == []


def test_every_command_has_a_summary(cli):
    listed = re.findall(r"^  ([a-z]+) +[A-Z]\w+ ", cli("--help").stdout, re.MULTILINE)
    assert listed == [*COMMANDS, "help"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(cli, command):
    assert f"sluicegate {command}" in cli(command, "--help").stdout.partition("\nExample")[2]


def test_bash_completes_commands_and_flags(cli):
    script = cli("completions", "bash").stdout
    script += 'try() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _sluicegate "$1" "${@: -1}" "${@: -2:1}"; '
    script += 'echo "${COMPREPLY[@]}"; }; try sluicegate ex; try sluicegate explain --cl'
    assert subprocess.run(["bash"], input=script, capture_output=True, text=True).stdout == "explain\n--claims\n"
