"""What --authz-listen answers, asked directly in each of its two ways."""

import pytest
from authz_policy import FOUR_HEADERS, SHOP
from harness import Gateway, Message, Server, free_port, send
from serving import FileGateway, refusal

METHOD, URI = ("X-Forwarded-Method", "GET"), ("X-Forwarded-Uri", "/public")


@pytest.fixture(scope="module", params=["own", "forwarded"])
def ask(request, binary, issuer, tmp_path_factory):
    port, forwarded = free_port(), request.param == "forwarded"

    def ask(start, *headers):
        if not forwarded:
            return send(port, Message(start, list(headers)))
        method, uri = start.split()
        return send(port, Message("GET /any", [("X-Forwarded-Method", method), ("X-Forwarded-Uri", uri), *headers]))

    flags = ["--authz-listen", f"127.0.0.1:{port}", *["--authz-forwarded"] * forwarded]
    with Server() as api, FileGateway(binary, issuer, tmp_path_factory.mktemp("authz"), api.url, SHOP, *flags):
        yield ask
        assert not api.connections


@pytest.fixture
def ada(issuer):
    return issuer.bearer({"role": "viewer"})


def test_a_yes_has_all_four_headers_and_no_body(ask, ada):
    reply = ask("GET /offers/1/", ada)
    assert (reply.start, reply.body) == (200, b"")
    consumer, groups, claims, context = map(reply.header, FOUR_HEADERS)
    assert (consumer, groups, '"sub":"ada"' in claims, context) == ("ada", "viewer", True, '{"plan":"gold"}')


@pytest.mark.parametrize("path", ["/public", "/health"])
def test_headers_with_nothing_to_say_are_empty(ask, path):
    reply = ask(f"GET {path}", *[(name, "forged") for name in FOUR_HEADERS])
    assert (reply.start, [reply.header(name) for name in FOUR_HEADERS]) == (200, [""] * 4)


def test_a_no_is_the_gateways_own(ask, ada):
    assert refusal(ask("GET /offers")) == (401, "unauthenticated")
    assert refusal(ask("POST /offers", ada)) == (403, "acl-denied")
    assert refusal(ask("GET /offers?all=1", ada)) == (429, "too_much")
    assert refusal(ask("GET /nowhere", ada)) == (403, "access-denied")


def test_rules_see_the_callers_address(ask, ada):
    assert [ask("GET /office", ada, ("X-Forwarded-For", f"192.0.2.{n}")).start for n in (1, 2)] == [200, 403]


@pytest.mark.parametrize("path", ["//public", "/public/.", "/a/../public", "/%70ublic", "/public/a%2Fb", "/health//a"])
def test_a_path_that_normalising_would_change_is_400(ask, path):
    assert refusal(ask(f"GET {path}")) == (400, "bad-request")


@pytest.mark.parametrize("path", ["/public/", "/public/a%20b", "/public;v=1", "/public?a=//../"])
def test_a_path_that_normalising_would_keep_is_judged(ask, path):
    assert ask(f"GET {path}").start == 200


@pytest.mark.parametrize("name", ["X-HTTP-Method-Override", "X-HTTP-Method", "x_method_override"])
@pytest.mark.parametrize("path", ["/public", "/health"])
def test_a_method_override_is_400(ask, name, path):
    assert refusal(ask(f"GET {path}", (name, "DELETE"))) == (400, "bad-request")


def test_connection_cannot_hide_a_header_from_the_rules(ask):
    assert refusal(ask("GET /public", ("X-Debug", "1"), ("Connection", "x-debug"))) == (400, "bad-request")
    assert ask("GET /public", ("Keep-Alive", "timeout=5"), ("Connection", "keep-alive")).start == 200


@pytest.mark.parametrize(
    ("start", "reason"),
    [
        ("POST /mcp", "MCP"),
        ("GET /mcp/below", "MCP"),
        ("POST /body", "body"),
        ("GET /body", "body"),
        ("GET /filtered", "response"),
        ("GET /redacted", "response"),
        ("GET /stamped", "response"),
    ],
)
def test_what_needs_a_body_is_403_with_that_reason(ask, ada, start, reason):
    reply = ask(start, ada)
    assert reply.start == 403
    assert reason.lower() in reply.json()["detail"].lower()


def test_audit_mode_needs_no_body(ask, ada):
    assert ask("GET /trial", ada).start == 200


def test_forwarded_headers_count_only_under_the_flag(serve):
    port = free_port()
    gateway = serve(SHOP, "--authz-listen", f"127.0.0.1:{port}")
    assert send(port, Message("GET /offers", [METHOD, URI])).start == 401
    assert gateway.decisions(1)[0]["path"] == "/offers"
    assert gateway.get("/public").json() == {}


def test_there_must_be_one_of_each_from_a_trusted_proxy(serve):
    port = free_port()
    gateway = serve(SHOP, "--authz-listen", f"127.0.0.1:{port}", "--authz-forwarded")

    def status(*headers):
        return send(port, Message("GET /public", list(headers))).start

    assert status(METHOD, URI) == 200
    for headers in ([], [METHOD], [URI], [METHOD, METHOD, URI], [METHOD, URI, URI]):
        assert status(*headers) == 400, headers
    for uri in ("", "public", "/public#/../offers", "/public, /offers", "http://127.0.0.1/public"):
        assert status(METHOD, ("X-Forwarded-Uri", uri)) == 400, uri
    assert status(("X-Forwarded-Method", "GET, POST"), URI) == 400

    gateway.apply({**SHOP, "policy": {**SHOP["policy"], "trustedProxies": ["10.0.0.0/8"]}})
    assert status(METHOD, URI) == 400


def test_with_no_policy_yet_the_answer_is_503(binary, tmp_path):
    port = free_port()
    with Gateway(binary, "--bundle", tmp_path, "--authz-listen", f"127.0.0.1:{port}", await_ready=False):
        assert refusal(send(port, Message("GET /"))) == (503, "not-ready")
