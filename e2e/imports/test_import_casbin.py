"""`sluicegate import casbin`."""

import json
from pathlib import Path

import pytest
import yaml
from importing import TOKENS

SAMPLES = Path(__file__).parent / "samples/casbin"
MODEL, CSV = (SAMPLES / "model.conf").read_text(), (SAMPLES / "policy.csv").read_text()
ENTRIES = [dict(zip(["pType", "v0", "v1", "v2"], line.split(", "), strict=False)) for line in CSV.splitlines()]
XML = "".join("<policy>" + "".join(f"<{k}>{v}</{k}>" for k, v in entry.items()) + "</policy>\n" for entry in ENTRIES)


def model(request: str, matcher: str) -> str:
    effect = "e = some(where (p.eft == allow))"
    return f"[request_definition]\nr = {request}\n[policy_definition]\np = {request}\n[policy_effect]\n{effect}\n[matchers]\nm = {matcher}"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("policy.csv", CSV),
        ("POLICY.CSV", "// Who may go where\npType,v0,v1,v2\n" + CSV),
        ("policy.json", json.dumps(ENTRIES, indent=2)),
        ("policy.yml", yaml.safe_dump([{"pType": "", "v0": ""}, *ENTRIES])),
        ("policy.xml", f"<policies>\n{XML}</policies>"),
    ],
    ids=lambda value: value[:11],
)
def test_the_consumer_is_the_subject_in_each_format(workshop, name, text):
    office = workshop.imported("casbin", {name: text, "model.conf": MODEL}, *TOKENS)
    assert [office.status(line, {}) for line in ("GET /desks/ada/1", "POST /rooms/2", "GET /rooms/2")] == [
        200,
        200,
        403,
    ]
    assert office.status("POST /rooms/2", {"sub": "bob"}) == 403
    assert [spec["endpoint"] for spec in office.specs("EndpointRule").values()] == ["/@*"]


def test_a_policy_that_reads_fields_of_the_subject_gets_the_object(workshop):
    files = {
        "model.conf": model("sub, obj, act", "eval(p.sub) && keyMatch(r.obj, p.obj) && r.act == p.act"),
        "policy.csv": """p, "contains(mapValue(r.sub.Auth, 'teams'), 'ops')", /*, PUT""",
    }
    office = workshop.imported("casbin", files, *TOKENS)
    assert "request" not in office.specs("RuleBody")["casbin-rule"]["casbin"]
    assert [office.status("PUT /x", {"teams": [team]}) for team in ("ops", "devops")] == [200, 403]


def test_a_shorter_request_is_filled_by_name(workshop):
    files = {"model.conf": model("act, sub", "r.sub == p.sub && r.act == p.act"), "policy.csv": "p, GET, ada"}
    office = workshop.imported("casbin", files, *TOKENS)
    assert (office.status("GET /x", {}), office.status("PUT /x", {})) == (200, 403)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"model.conf": MODEL}, "give one model (.conf) and one policy"),
        ({"model.conf": MODEL, "a.csv": CSV, "b.csv": CSV}, "give one model (.conf) and one policy"),
        ({"model.conf": MODEL, "policy.csv": CSV + 'p, "open'}, "policy.csv:4:"),
        ({"model.conf": MODEL.replace("keyMatch", "keyMtach"), "policy.csv": CSV}, "model.conf:14:"),
        (
            {"model.conf": model("sub, dom, obj, act", "r.dom == p.dom"), "policy.csv": "p, a, b, c, d"},
            "what `r.dom` is",
        ),
        (
            {"model.conf": model("sub, obj, act", "r.obj.Owner == r.sub"), "policy.csv": "p, a, b, c"},
            "fields of `r.obj`",
        ),
    ],
)
def test_what_cannot_be_carried_over_fails(workshop, files, message):
    assert message in workshop.refused("casbin", files, *TOKENS)
