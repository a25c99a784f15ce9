"""An `opa` rule, against the real OPA, and against a stand-in that records or stalls."""

import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import JSON_TYPE, PATIENCE, Message, Server, free_port, json_reply, program, send, wait_for
from serving import refusal

REGO = """
package library

default allow := false

# An administrator may do anything.
allow if "admin" in input.claims.roles

# Anybody may read what is public.
allow if {
    startswith(input.path, "/public/")
    input.method == "GET"
}

name := "library"

# This rule has no default, so it is undefined for every other request.
small_loan if json.unmarshal(input.body).days <= 14
"""
ALLOWED, DENIED, UNAVAILABLE = (200, None), (403, "opa-denied"), (503, "opa-unavailable")


@pytest.fixture(scope="module")
def real_opa(tmp_path_factory):
    """Its URL."""
    port, module = free_port(), tmp_path_factory.mktemp("opa") / "library.rego"
    module.write_text(REGO)
    command = [program("opa"), "run", "--server", "--skip-version-check", f"--addr=127.0.0.1:{port}", module]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: send(port, Message("GET /health")).start == 200, "OPA is up")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


@pytest.fixture
def opa():
    with Server() as server:
        server.reply = json_reply({"result": True})
        yield server


def asking(url, rule="allow", **options):
    source = {"url": f"{url}/v1/data/library/{rule}", **options}
    return {
        "policy": {"authentication": {"allowAnonymous": True}},
        "rules": {"opa": {"conditionLanguage": "opa", "opa": source}, "local": {"expression": "true"}},
        "endpoints": [{"endpoint": "/@*", "reqAcc": ["opa"]}, {"endpoint": "/local@*", "reqAcc": ["local"]}],
    }


def test_rego_decides(serve, real_opa, issuer, upstream):
    gateway = serve(asking(real_opa, timeout="30s"))
    admin, member = ([issuer.bearer({"roles": ["member", role]})] for role in ("admin", "guest"))
    forged = [("x-auth-claims", '{"roles": ["admin"]}')]
    for start, headers, expected in [
        ("DELETE /members/7", admin, ALLOWED),
        ("GET /public/hours", [], ALLOWED),
        ("DELETE /members/7", member, DENIED),
        ("PUT /public/hours", member, DENIED),
        ("GET /public/../members", [], DENIED),
        ("GET /members", forged, DENIED),
    ]:
        assert refusal(gateway.send(Message(start, headers))) == expected, start
    assert len(upstream.seen) == 2


def test_connections_to_opa_are_reused(serve, opa):
    gateway = serve(asking(opa.url, timeout="30s"), "--workers", 1)
    assert [refusal(gateway.get("/books")) for _ in range(6)] == [ALLOWED] * 6
    assert len(opa.connections) < len(opa.seen)


def test_rego_reads_the_body_and_an_undefined_rule_denies(serve, real_opa, upstream):
    gateway = serve(asking(real_opa, "small_loan", includeBody=True, timeout="30s"))
    assert refusal(gateway.send(Message("POST /loans", [JSON_TYPE], b'{"days":  14}'))) == ALLOWED
    assert refusal(gateway.send(Message("POST /loans", [JSON_TYPE], b'{"days": 15}'))) == DENIED
    assert [request.body for request in upstream.seen] == [b'{"days":  14}']


def test_the_input_of_an_anonymous_caller(serve, opa):
    gateway = serve(asking(opa.url, timeout="30s"))
    gateway.get("/a//b%20c/?q=%20&q=2", ("X-Tag", "1"), ("X-Tag", "2"), ("X-Auth-Consumer", "forged"))
    sent = opa.seen[0].json()["input"]
    headers = sent.pop("headers")
    assert sent == {"method": "GET", "path": "/a/b c", "query": "q=%20&q=2", "client_ip": "127.0.0.1"}
    assert (headers["x-tag"], headers.get("x-auth-consumer")) == ("1, 2", None)


@pytest.fixture
def release(opa):
    """OPA answers nothing until this is set."""
    event = threading.Event()
    opa.reply = lambda _: json_reply({"result": event.wait(2 * PATIENCE)})
    yield event
    event.set()


def test_a_stalled_opa_holds_up_no_other_endpoint(serve, opa, release):
    gateway = serve(asking(opa.url, timeout="2m"), "--workers", 1)
    with ThreadPoolExecutor(40) as pool:
        waiting = [pool.submit(gateway.get, "/books") for _ in range(40)]
        wait_for(lambda: len(opa.seen) == 40, "all the questions are open at once")
        assert [refusal(gateway.get("/local")) for _ in range(20)] == [ALLOWED] * 20
        assert not any(request.done() for request in waiting)
        release.set()
        assert [refusal(request.result()) for request in waiting] == [ALLOWED] * 40


def test_an_answer_that_comes_too_late_is_an_outage_and_reaches_no_later_request(serve, opa, release, upstream):
    gateway = serve(asking(opa.url, timeout="300ms"))
    assert refusal(gateway.get("/books")) == UNAVAILABLE
    opa.reply = json_reply({"result": False})
    release.set()
    wait_for(lambda: refusal(gateway.get("/books")) == DENIED, "OPA is asked again")
    assert not upstream.seen


@pytest.mark.parametrize(
    ("rule", "reason"), [("allow", "Authorization denied"), ("misspelt", "has no `result`"), ("name", "is no boolean")]
)
def test_the_log_tells_a_denial_from_an_answer_without_a_verdict(serve, real_opa, rule, reason):
    gateway = serve(asking(real_opa, rule))
    reply = gateway.get("/members")
    assert (refusal(reply), reply.json()["detail"]) == (DENIED, "Authorization denied by policy")
    assert reason in gateway.decisions(1)[0]["reason"]


def test_the_input_names_the_tool_that_is_called(serve, opa):
    spec = asking(opa.url)
    spec["policy"]["mcp"] = {"path": "/mcp"}
    spec["endpoints"].append({"tool": "lend", "reqAcc": ["opa"]})
    gateway, call = serve(spec), b'{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "lend"}}'
    gateway.send(Message("POST /mcp", [JSON_TYPE], call))
    gateway.get("/members")
    assert [request.json()["input"].get("tool", "absent") for request in opa.seen] == ["lend", "absent"]
