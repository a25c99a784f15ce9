"""Descriptions as people save them, and as nobody should."""

import json

import pytest
import yaml
from reviewing import ISSUER, STAFF, answering, collection, described, record, ref

SAVED = {
    "with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "json": lambda text: json.dumps(yaml.safe_load(text)).encode(),
    "json with tabs in utf-16": lambda text: json.dumps(yaml.safe_load(text), indent="\t").encode("utf-16"),
}


@pytest.mark.parametrize("way", SAVED)
def test_how_it_is_saved_makes_no_difference(tool, staff_description, way):
    plain = tool.init(staff_description)
    assert plain.returncode == 0 and tool.init(SAVED[way](staff_description)).stdout == plain.stdout


def test_json_need_not_be_yaml(tool):
    description = described(collection("/pets", "Pet"), Pet=record("id"))
    plain = tool.init(description).stdout
    description["info"] |= {"description": "it\x92s", "x-" + "k" * 3000: 1}
    assert plain and tool.init(json.dumps(description, ensure_ascii=False).encode()).stdout == plain


@pytest.mark.parametrize(
    ("description", "words"),
    [
        ({"swagger": "2.0", "paths": {}}, ["Swagger 2.0", "convert it"]),
        ({"openapi": "4.0.0", "paths": {}}, ["3.0 or 3.1"]),
        ("<!DOCTYPE html>\n<html></html>", ["no OpenAPI description"]),
        ("", ["empty"]),
        ('{"openapi": "3.0.0", "paths": {', ["invalid YAML"]),
        (described({}), ["no operation"]),
        (described({"/a": {"get": answering({"$ref": "common.yaml#/Pet"})}}), ["common.yaml#/Pet", "one file"]),
        (described({"/a": {"$ref": "paths/a.yaml"}}), ["paths/a.yaml", "one file"]),
        (described({"/a": {"get": answering(ref("Gone"))}}), ["leads nowhere", "`Gone`"]),
        (described({"/a": {"$ref": "#/paths/~1b"}, "/b": {"$ref": "#/paths/~1a"}}), ["leads back to itself"]),
    ],
)
def test_what_cannot_be_read_says_why_and_where(tool, description, words):
    done = tool.init(description)
    assert (done.returncode, done.stdout) == (1, "")
    assert all(word in done.stderr for word in [*words, "openapi.txt"]), done.stderr
    assert [finding["severity"] for finding in tool.findings(STAFF, description)] == ["error"]


def test_a_url_is_not_fetched(tool, upstream):
    done = tool.init(described({"/a": {"get": answering({"$ref": f"{upstream.url}/pet.json"})}}))
    assert done.returncode == 1 and "nothing is fetched" in done.stderr
    assert upstream.connections == []


def cycles():
    schemas = {"A": ref("B"), "B": {"allOf": [ref("A"), ref("C")]}, "C": record("id", again=ref("A"), rest=ref("L"))}
    return described(collection("/a", "A") | collection("/l", "L"), L={"type": "array", "items": ref("L")}, **schemas)


def long_chain():
    schemas = {f"S{n}": {"allOf": [ref(f"S{n + 1}"), ref(f"S{n + 1}")]} for n in range(20_000)}
    return described(collection("/a", "S0"), **schemas, S20000=record("id"))


def ten_megabytes():
    """Every type can be reached from every other."""
    count, paths, schemas = 600, {}, {}
    for n in range(count):
        paths |= collection(f"/things{n}", f"T{n}", "page", "name")
        links = {f"link{step}": ref(f"T{(n * 7 + step) % count}") for step in range(6)}
        texts = {f"field{n}_{step}": {"type": "string", "description": "word " * 80} for step in range(36)}
        schemas[f"T{n}"] = record("id", "name", **links, **texts)
    return described(paths, **schemas)


@pytest.mark.parametrize("make", [cycles, long_chain, ten_megabytes])
def test_cycles_and_size_take_bounded_memory(tool, make):
    done = tool.init(make())
    assert done.returncode == 0, done.stderr
    assert make is not ten_megabytes or (tool.folder / "openapi.txt").stat().st_size > 10_000_000
    tool.write("policy.yaml", done.stdout)
    assert tool.peak_mib("init", "--openapi", "openapi.txt", "--upstream", "http://api", *ISSUER) < 400
    assert tool.peak_mib("check", "-f", "policy.yaml", "--openapi", "openapi.txt") < 400
