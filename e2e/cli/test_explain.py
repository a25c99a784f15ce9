"""What `explain` shows, and the ways of telling it the request."""

import json

import pytest
from authoring import OFFERS, POLICY
from commands import Cli

VIEWER = ["--claims", '{"sub": "ada", "role": "viewer", "groups": ["staff"]}']
ROWS = '[{"id": 9007199254740993, "priority": 1.10, "cost": 3}, {"id": 2, "priority": 99}]'


@pytest.fixture
def cli(binary, tmp_path):
    cli = Cli(binary, tmp_path)
    cli.write("p.yaml", OFFERS)
    cli.write("rows.json", ROWS.encode("utf-16"))
    return cli


def test_it_shows_each_stage(cli):
    done = cli("explain", "-f", "p.yaml", "GET", "/shops/7//offers", *VIEWER, "--response", "rows.json")
    lines = done.stdout.splitlines()
    assert lines[0] == "GET /shops/7//offers: allowed (200 OK)"
    assert lines[2].startswith("policy    offers, revision ")
    assert lines[3:] == [
        "path      /shops/7/offers",
        "caller    ada",
        "          roles: viewer",
        "          groups: staff",
        "endpoint  /shops/{shop}/offers@get (EndpointRule list): a template that fits",
        "          shop = 7",
        "verdicts  passed   rule    by-role",
        "          passed   filter  trim",
        "upstream  api",
        "removed   row [1]: permission.row.role.viewer",
        "          column cost: permission.col.role.viewer",
        "body      [",
        '            {"id":9007199254740993,"priority":1.10}',
        "          ]",
    ]


def test_it_says_why_a_caller_is_refused(cli):
    done = cli("explain", "-f", "p.yaml", "GET", "/shops/7/offers/3", "--claims", '{"sub": "eve", "role": "guest"}')
    assert done.returncode == 0
    assert "denied (403 Forbidden)" in done.stdout
    assert "the longest parent of the path" in done.stdout
    assert "refused  rule    by-role: no role of the caller is in `permission.roles`" in done.stdout


def test_json_keeps_the_spelling_of_numbers(cli):
    done = cli("explain", "-f", "p.yaml", "GET", "/shops/7/offers", *VIEWER, "--response", "rows.json", "-o", "json")
    answer = json.loads(done.stdout, parse_float=str)
    assert (answer["allowed"], answer["status"], answer["code"]) == (True, 200, None)
    assert answer["endpoint"] == "/shops/{shop}/offers@get"
    assert answer["body"] == [{"id": 9007199254740993, "priority": "1.10"}]


@pytest.mark.parametrize(
    "words",
    [
        "-f p.yaml GET /shops/7/offers",
        "-f p.yaml more get /shops/7/offers",
        "GET /shops/7/offers -f p.yaml more",
        "-f p.yaml GET /shops/7/offers -f more",
        "-f p.yaml --policy offers GET /shops/7/offers",
    ],
)
def test_the_request_may_stand_anywhere(cli, words):
    cli.write("more/service.yaml", "apiVersion: v1\nkind: Service\n")
    assert cli.json("explain", *words.split(), *VIEWER)["allowed"]


def test_headers_and_body_reach_the_rules(cli):
    condition = """headers["x-team"] == "a, b" && requestBody.n == 1"""
    cli.write("p.yaml", OFFERS.replace("size(identity.roles) > 0", condition).replace("@get", "@post"))
    request = ["explain", "-f", "p.yaml", "POST", "/shops/7/offers", *VIEWER, "-H", "X-Team: a", "-H", "x-team:b"]
    assert cli.json(*request, "--body", "@" + cli.write("body.json", '{"n": 1}'))["allowed"]
    assert not cli.json(*request, "--body", '{"n": 2}')["allowed"]


@pytest.mark.parametrize(("expect", "exit_code"), [("", 0), ("expect: {status: 401}", 0), ("expect: {status: 200}", 1)])
def test_a_case_fails_when_it_does_not_get_what_it_expects(cli, expect, exit_code):
    case = cli.write("case.yaml", f"request: {{path: /shops/7/offers}}\n{expect}")
    assert cli.json("explain", "-f", "p.yaml", "--case", case, exit_code=exit_code)["status"] == 401


def test_a_failing_policy_test_can_be_explained(cli):
    test = "- {name: open, request: {path: /x}, expect: {status: 200}}"
    cli.write("p.yaml", f"{OFFERS}  tests:\n    {test}\n")
    done = cli("explain", "-f", "p.yaml", "--case", "-", stdin=test)
    assert done.returncode == 1
    assert done.stdout.split("expect    ")[1].split() == "- expected + actual - status: 200 + status: 401".split()


@pytest.mark.parametrize(
    ("words", "exit_code", "message"),
    [
        ("-f p.yaml", 2, "give a method and a path"),
        ("-f p.yaml GET offers", 2, "must start with `/`"),
        ("-f p.yaml GET /x --claims []", 2, "expected a JSON object"),
        ("-f p.yaml GET /x -H nocolon", 2, "NAME: VALUE"),
        ("-f p.yaml GET /x --response gone.json", 2, "cannot read gone.json"),
        ("-f gone.yaml GET /x", 2, "gone.yaml: cannot read it"),
        ("-f p.yaml --case typo.yaml", 1, "did you mean `claims`?"),
        ("-f p.yaml typo.yaml broken.yaml GET /x", 1, "--> broken.yaml:1:4"),
        ("-f p.yaml second.yaml GET /x", 1, "pick one with `--policy`"),
    ],
)
def test_what_cannot_be_explained_says_why(cli, words, exit_code, message):
    cli.write("typo.yaml", "request: {path: /x, claim: {}}")
    cli.write("broken.yaml", "a: [")
    cli.write("second.yaml", POLICY.replace("name: offers", "name: second"))
    done = cli("explain", *words.split())
    assert (done.returncode, done.stdout) == (exit_code, "")
    assert message in done.stderr
