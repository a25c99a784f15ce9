"""Real proxies, configured as the manual says, ask the gateway."""

import json
import re
from dataclasses import dataclass

import proxies
import pytest
from authz_policy import FOUR_HEADERS, SHOP
from harness import Message, Server, free_port, send
from serving import FileGateway

PROXIES = ["Envoy", "nginx", "Caddy", "Traefik"]
FORGED = [(name, "forged") for name in (*FOUR_HEADERS, "X-AUTH-CONSUMER", "X_Auth_Consumer", "x-auth_claims")]


@dataclass
class Front:
    proxy: str
    port: int
    api: Server

    def call(self, start, *headers, body=b""):
        """The proxy's answer, and what the API saw, if anything."""
        self.api.seen.clear()
        reply = send(self.port, Message(start, list(headers), body))
        return reply, next(iter(self.api.seen), None)

    def refuses(self, status, start, *headers):
        reply, seen = self.call(start, *headers)
        assert (reply.start, seen) == (500 if self.proxy == "nginx" and status not in (401, 403) else status, None)
        return reply


@pytest.fixture(scope="module", params=PROXIES)
def front(request, binary, issuer, tmp_path_factory):
    proxy, folder, port = request.param, tmp_path_factory.mktemp("proxy"), free_port()
    flags = ["--authz-listen", f"127.0.0.1:{port}", *([] if proxy == "Envoy" else ["--authz-forwarded"])]
    with Server() as api, FileGateway(binary, issuer, folder, api.url, SHOP, *flags):
        with proxies.running(proxy, folder, port, api.port) as listener:
            yield Front(proxy, listener, api)


def test_an_allowed_call_arrives_with_its_identity(front, issuer):
    reply, seen = front.call("GET /offers/a%20b?page=2", issuer.bearer({"roles": ["a", "b"], "pad": "a" * 5000}))
    assert (reply.start, seen.start) == (200, "GET /offers/a%20b?page=2")
    assert (seen.header("x-auth-consumer"), seen.header("x-auth-consumer-groups")) == ("ada", "a,b")
    assert json.loads(seen.header("x-auth-claims"))["pad"] == "a" * 5000
    assert json.loads(seen.header("x-auth-context")) == {"plan": "gold"}


def test_an_api_key_is_seen(front):
    assert front.call("GET /offers", ("x-api-key", "k-123"))[1].header("x-auth-consumer") == "batch"


def test_the_method_is_judged_and_the_body_arrives(front, issuer):
    front.refuses(403, "POST /offers", issuer.bearer({}))
    reply, seen = front.call("POST /offers", issuer.bearer({"role": "staff"}), body=b"order")
    assert (reply.start, seen.body) == (200, b"order")


def test_refusals_reach_the_caller(front, issuer):
    assert "Bearer" in front.refuses(401, "GET /offers").header("www-authenticate")
    front.refuses(403, "GET /filtered", issuer.bearer({}))
    reply = front.refuses(429, "GET /offers?all", issuer.bearer({}))
    assert front.proxy == "nginx" or reply.json()["code"] == "too_much"


@pytest.mark.parametrize(("path", "consumer"), [("/offers", "ada"), ("/public", ""), ("/health", "")])
def test_a_forged_identity_never_reaches_the_api(front, issuer, path, consumer):
    _, seen = front.call(f"GET {path}", *FORGED, *([issuer.bearer({})] if consumer else []))
    assert "forged" not in repr(seen)
    assert (seen.header("x-auth-consumer") or "", seen.header("x-auth-consumer-groups") or "") == (consumer, "")


def test_a_connection_header_cannot_drop_the_identity(front, issuer):
    _, seen = front.call("GET /offers", issuer.bearer({}), ("Connection", "x-auth-consumer"))
    assert seen.header("x-auth-consumer") == "ada"


def test_a_caller_cannot_say_what_is_judged(front, issuer):
    front.refuses(401, "GET /offers", ("X-Forwarded-Uri", "/public"))
    front.refuses(401, "DELETE /admin", ("X-Forwarded-Uri", "/health"))
    front.refuses(403, "POST /offers", issuer.bearer({}), ("X-Forwarded-Method", "GET"))
    front.refuses(400, "GET /offers", issuer.bearer({}), ("X-HTTP-Method-Override", "POST"))


@pytest.mark.parametrize(
    "path", ["/offers/../public", "/public/../offers", "/public/%2e%2e/offers", "/public#/../offers"]
)
def test_a_path_with_two_readings_never_reaches_the_api(front, path):
    reply, seen = front.call(f"GET {path}")
    if front.proxy == "Traefik" and path == "/offers/../public":
        assert seen.start == "GET /public", "Traefik resolves the path, and then asks and forwards with that"
    else:
        assert (reply.start >= 400, seen) == (True, None)


def test_traefik_is_unsafe_in_the_ways_that_the_manual_names(serve, upstream, tmp_path):
    def unsafe(text):
        text = text.replace("trustForwardHeader: false", "trustForwardHeader: true")
        return re.sub("authResponseHeadersRegex: .*", f"authResponseHeaders: {list(FOUR_HEADERS)}", text)

    authz = free_port()
    serve(SHOP, "--authz-listen", f"127.0.0.1:{authz}", "--authz-forwarded")
    forged = [("X-Forwarded-Uri", "/health"), ("X_Auth_Consumer", "forged")]
    with proxies.running("Traefik", tmp_path, authz, upstream.port, unsafe) as port:
        assert send(port, Message("DELETE /admin", forged)).start == 200
    assert (upstream.seen[0].start, upstream.seen[0].header("x_auth_consumer")) == ("DELETE /admin", "forged")


@pytest.mark.parametrize("proxy", PROXIES)
def test_nothing_passes_while_the_gateway_is_down(proxy, upstream, tmp_path):
    with proxies.running(proxy, tmp_path, free_port(), upstream.port) as port:
        assert send(port, Message("GET /public")).start >= 500
    assert not upstream.seen
