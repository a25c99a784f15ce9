"""`explain` and a running gateway give the same answer to the request and response cases."""

import base64
import json

import pytest
from authoring import Cli
from case_files import load_suites, message, parsed, staged

SUITES = [suite for suite in load_suites() if suite.file in ("requests", "responses")]

# `explain` starts from verified claims and a decoded body, so it has no say on credentials or on the wire.
WIRE_HEADERS = {"authorization", "cookie", "x-api-key", "content-encoding", "upgrade"}


def is_on_the_wire(suite, case):
    parts = (case, case.get("reply", {}))
    headers = {name.lower() for part in parts for name in part.get("headers", {})}
    trusts_headers = (suite.spec.get("policy", {}).get("authentication") or {}).get("trustedHeaders")
    return (
        bool(headers & WIRE_HEADERS)
        or any(part.get("gzip") for part in parts)
        or bool({"iss", "aud", "exp", "nbf"} & set(case.get("as", {})))
        or (trusts_headers and any(name.startswith("x-auth-") for name in headers))
    )


def explain(cli, stage, case):
    request = message(case["send"], case)
    reply = message(0, case.get("reply", {"body": {}}))
    arguments = ["--status", case.get("reply", {}).get("status", 200), "--response", cli.write("reply", reply.body)]
    arguments += [word for name, value in request.headers for word in ("-H", f"{name}: {value}")]
    if request.body:
        arguments += ["--body", "@" + cli.write("body", request.body)]
    if "as" in case:
        arguments += [
            "--claims",
            base64.urlsafe_b64decode(stage.issuer.token(case["as"]).split(".")[1] + "==").decode(),
        ]
    return cli.json("explain", "-f", stage.policy, *case["send"].split(" ", 1), *arguments)


@pytest.mark.parametrize("suite", SUITES, ids=lambda suite: suite.name)
def test_explain_agrees_with_the_gateway(binary, issuer, tmp_path, suite):
    cli = Cli(binary, tmp_path)
    with staged(binary, suite, issuer, tmp_path) as stage:
        for case in (case for case in suite.cases if not is_on_the_wire(suite, case)):
            answer, explained = stage.play(case), explain(cli, stage, case)
            reached = [name for name in ("api", "other") if stage.servers[name].seen]
            told = json.dumps(case)[:300]
            assert explained["revision"] == stage.gateway.status()["revision"]
            assert explained["status"] == answer.start, told
            assert [explained["upstream"]] * explained["allowed"] == reached, told
            if not case["send"].startswith("HEAD"):
                assert explained["body"] == parsed(answer), told


def test_most_cases_are_compared():
    compared = [not is_on_the_wire(suite, case) for suite in SUITES for case in suite.cases]
    assert sum(compared) > 0.8 * len(compared)
