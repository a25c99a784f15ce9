"""What releases have promised (e2e/fixtures/promises.txt), and the same lists for today's product."""

import json
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

import yaml
from harness import ROOT, Object


def promised(sort: str) -> set[str]:
    lines = (ROOT / "e2e/fixtures/promises.txt").read_text().splitlines()
    found = {line.removeprefix(f"{sort} ") for line in lines if line.startswith(f"{sort} ")}
    assert found, f"nothing of the sort `{sort}` is promised"
    return found


def output(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def flags(binary: str) -> Iterator[str]:
    """Each command, with its flags, their variables, and the words that they take."""
    commands = output(binary, "--help").split("Commands:")[1].split("\n\n")[0]
    for command in set(re.findall(r"^  (\S+)", commands, re.MULTILINE)) - {"help"}:
        yield command
        text = output(binary, command, "-h")
        for entry in re.split(r"\n {2,6}(?=[-<\[][-A-Za-z]+(?:[,>\] \n]))", text.split("\nExample")[0])[1:]:
            head = re.match(r"(?:(-\w), )?(\S+)", entry)
            assert head
            short, name = head.groups()
            listed = re.search(r"\[possible values: ([^]]*)", entry)
            words = [word.strip() for word in listed[1].split(",")] if listed else []
            spellings = [short, name if name.startswith("-") else None, *re.findall(r"\[env: (\w+)", entry)]
            yield from (f"{command} {spelling}" for spelling in spellings if spelling)
            yield from (f"{command} {name}={word}" if name.startswith("-") else f"{command} {word}" for word in words)


def paths(schema: Object, at: str) -> Iterator[str]:
    """The path of each field of a JSON Schema, and each value of its enums."""
    yield from (f"{at}={value}" for value in schema.get("enum", []))
    for name, field in schema.get("properties", {}).items():
        yield f"{at}.{name}"
        yield from paths(field, f"{at}.{name}")
    for keyword, step in (("items", "[]"), ("additionalProperties", ".*")):
        if isinstance(schema.get(keyword), dict):
            yield from paths(schema[keyword], at + step)


def fields(binary: str) -> Iterator[str]:
    for definition in yaml.load_all(output(binary, "crds"), yaml.BaseLoader):
        for version in definition["spec"]["versions"]:
            name = f"{version['name']}/{definition['spec']['names']['kind']}"
            yield from paths(version["schema"]["openAPIV3Schema"], name)


def chart_values(charts: Path) -> Iterator[str]:
    for schema in charts.glob("*/values.schema.json"):
        yield from paths(json.loads(schema.read_text()), schema.parent.name)


def metrics(exposition: str) -> Iterator[str]:
    """The name of each sample, alone and with each of its labels."""
    for name, labels in re.findall(r"^(sluicegate_\w+)(\{.*\})? ", exposition, re.MULTILINE):
        yield name
        yield from (f"{name} {label}" for label in re.findall(r'[{,](\w+)="', labels))
