"""`explain` and a running gateway give the same answer: to every case in e2e/cases, and to every test in the manual."""

import base64
import json

import pytest
import yaml
from authoring import PAGES, manifests_in
from case_files import load_suites, looked_up_row, message, parsed, staged
from commands import Cli
from harness import AUDIENCE, ISSUER, JSON_TYPE, Gateway, Message, Server, json_reply, manifest

SUITES = load_suites()


def names(part):
    return {name.lower() for name in part.get("headers", {})}


def needs_a_credential(suite, case):
    """`explain` starts from verified claims, so it has no say on whether a credential is good."""
    authentication = suite.spec.get("policy", {}).get("authentication") or {}
    key_header = authentication.get("apiKeys", {}).get("header", "x-api-key").lower()
    reads_a_cookie = any("cookie" in provider for provider in authentication.get("jwt", []))
    return (
        bool(names(case) & {"authorization", key_header})
        or (reads_a_cookie and "cookie" in names(case))
        or ("as" in case and case.get("status") == 401 and "reply" not in case)
    )


def needs_the_network(explained):
    return any("give it in `assume`" in (step["reason"] or "") for step in explained["steps"])


def has_a_reply_that_explain_takes(case):
    """`explain` is given a status and a decoded body. It has no coding, and no type but what its text shows."""
    reply = {name.lower(): value for name, value in case.get("reply", {}).get("headers", {}).items()}
    shows_its_type = reply.get("content-type", "json").endswith("json") or case["reply"].get("status", 200) < 300
    return shows_its_type and "content-encoding" not in reply and "event-stream" not in reply.get("content-type", "")


def needs_more_than_stored_rows(case, lookups):
    """`--stored` holds the rows that are found. It has no failure, and no coding or type."""
    rows = [looked_up_row(case["rows"], lookup) for lookup in lookups]
    return any(row.get("status", 200) not in (200, 404) or names(row) - {"etag"} for row in rows)


def explain(cli, stage, case):
    request, reply = message(case["send"], case), case.get("reply", {"body": {}})
    arguments = ["--status", reply.get("status", 200)]
    arguments += ["--response", cli.write("reply", message(0, {**reply, "gzip": False}).body)]
    host = [] if request.header("host") else [("Host", f"127.0.0.1:{stage.gateway.port}")]
    arguments += [word for name, value in [*host, *request.headers] for word in ("-H", f"{name}: {value}")]
    if request.body:
        body = message(0, {**case, "gzip": False}).body
        if request.header("transfer-encoding") == "chunked":
            body = b"".join(body.split(b"\r\n")[1::2])
        arguments += ["--body", "@" + cli.write("body", body)]
    for number, (path, row) in enumerate(case["rows"].items()):
        if row.get("status", 200) == 200:
            arguments += ["--stored", f"{path}=@" + cli.write(f"row{number}", message(0, {**row, "gzip": False}).body)]
    if "as" in case:
        claims = stage.issuer.token(case["as"]).split(".")[1]
        arguments += ["--claims", base64.urlsafe_b64decode(claims + "==").decode()]
    return cli.json("explain", "-f", stage.policy, *case["send"].split(" ", 1), *arguments)


@pytest.mark.parametrize("suite", SUITES, ids=lambda suite: suite.name)
def test_a_suite_of_cases(binary, issuer, tmp_path, suite):
    cli = Cli(binary, tmp_path)
    with staged(binary, suite, issuer, tmp_path) as stage:
        for case in (stage.with_urls(case) for case in suite.cases if not needs_a_credential(suite, case)):
            answer, explained, told = stage.play(case), explain(cli, stage, case), json.dumps(case)[:300]
            assert explained["revision"] == stage.gateway.status()["revision"]
            if needs_the_network(explained) or needs_more_than_stored_rows(case, stage.lookups):
                continue
            reached = [name for name in ("api", "other") if stage.servers[name].seen]
            assert [explained["upstream"]] * explained["allowed"] == reached, told
            if reached and "data" in suite.spec:
                seen, sent = stage.servers[reached[0]].seen[0], explained["sent"]
                assert f"{sent['method']} {sent['path']}?{sent['query']}".removesuffix("?") == seen.start, told
                assert sent["body"] == (parsed(seen) if seen.body else None), told
            if has_a_reply_that_explain_takes(case) or not reached:
                assert explained["status"] == answer.start, told
                got = parsed(answer)
                if explained["code"] == "response-unfilterable" and case.get("reply", {}).get("gzip"):
                    got["detail"] = got["detail"].removesuffix(" once decoded")
                assert case["send"].startswith("HEAD") or explained["body"] == got, told


def test_most_cases_are_compared():
    compared = [not needs_a_credential(suite, case) for suite in SUITES for case in suite.cases]
    assert sum(compared) > 0.85 * len(compared)


def documented_tests():
    for page in PAGES:
        resources = [resource for resource in yaml.safe_load_all(manifests_in(page)) if resource]
        for policy in (resource for resource in resources if resource["kind"] == "AccessControlPolicy"):
            for test in policy["spec"].get("tests", []):
                name = policy["metadata"]["name"]
                yield pytest.param(resources, name, test, id=f"{page.name}: {name}: {test['name']}")


def on_loopback(resource, test, issuer, api, opa):
    """The resource with our servers in place of its own. A policy with no `authentication` is left with none."""
    spec = dict(resource["spec"])
    if "upstreams" in spec:
        spec["upstreams"] = [{**upstream, "url": api.url} for upstream in spec["upstreams"]]
    if "authentication" in spec:
        spec["authentication"] = {**spec["authentication"], "jwt": [issuer.provider]}
    if "opa" in spec:
        spec["opa"] = {**spec["opa"], "url": f"{opa.url}/{test.get('assume', {}).get(resource['metadata']['name'])}"}
    return {**resource, "spec": spec}


def as_bytes(body):
    return b"" if body is None else (body if isinstance(body, str) else json.dumps(body)).encode()


@pytest.mark.parametrize(("resources", "policy", "test"), list(documented_tests()))
def test_a_policy_test_of_the_manual(binary, issuer, tmp_path, resources, policy, test):
    cli, asked, response = Cli(binary, tmp_path), test["request"], test.get("response", {})
    method, path = asked.get("method", "GET"), asked["path"]
    request = Message(f"{method} {path}", list(asked.get("headers", {}).items()), as_bytes(asked.get("body")))
    if request.body and not request.header("content-type"):
        request.headers.append(JSON_TYPE)
    if "claims" in asked:
        request.headers.append(issuer.bearer({"sub": None, **asked["claims"], "iss": ISSUER, "aud": AUDIENCE}))

    def bare(start):
        return start.split("?")[0].rstrip("/")

    def answer(sent):
        if bare(sent.start) == bare(request.start):
            return Message(response.get("status", 200), [JSON_TYPE], as_bytes(response.get("body")))
        rows = [row for at, row in test.get("stored", {}).items() if bare(f"GET {at}") == bare(sent.start)]
        return json_reply(rows[0]) if rows else json_reply({}, 404)

    with Server() as api, Server() as opa:
        api.reply, opa.reply = answer, lambda question: json_reply({"result": question.start.endswith("/True")})
        file = tmp_path / "policy.yaml"
        file.write_text(manifest(on_loopback(resource, test, issuer, api, opa) for resource in resources))
        with Gateway(binary, "-f", file, "--policy", policy, "--mount-dir", tmp_path) as gateway:
            got = gateway.send(request)
    explained = cli.json("explain", "-f", file, "--policy", policy, "--case", cli.write("case", json.dumps(test)))
    assert explained["differences"] == []
    assert explained["allowed"] == any(bare(sent.start) == bare(request.start) for sent in api.seen)
    if response or not explained["allowed"]:
        assert (explained["status"], explained["body"]) == (got.start, parsed(got))
