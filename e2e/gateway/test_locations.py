"""Links to the upstream, and the Host that it makes them from."""

import pytest
from harness import Message, json_reply
from serving import OPEN, hiding


@pytest.mark.parametrize("path", ["/plain", "/filtered"])
@pytest.mark.parametrize("status", [201, 302])
def test_a_link_to_the_upstream_leads_through_the_gateway(serve, upstream, path, status):
    gateway = serve(hiding("cost"), to=f"{upstream.url}/v1")
    for link, expected in [
        (f"{upstream.url}/v1/a?b=1#c", "/a?b=1#c"),
        ("/v1/a", "/a"),
        (f"{upstream.url}/v1//other.example", "/other.example"),
        ("https://other.example/v1/a", "https://other.example/v1/a"),
    ]:
        upstream.reply = json_reply({}, status)
        upstream.reply.headers += [("Location", link), ("Content-Location", link)]
        reply = gateway.get(path)
        assert (reply.start, reply.header("location")) == (status, expected)
        assert reply.header("content-location") == expected or path == "/filtered"


@pytest.mark.parametrize("body", [b"", b"x" * 100_000], ids=["small", "upload"])
def test_an_upstream_gets_the_callers_host_only_on_request(serve, upstream, body):
    for preserve, expected in [(False, f"127.0.0.1:{upstream.port}"), (True, "shop.example")]:
        spec = {"policy": {**OPEN, "upstreams": [{"name": "api", "url": upstream.url, "preserveHost": preserve}]}}
        serve(spec).send(Message("PUT /", [("Host", "shop.example")], body))
        assert upstream.seen[-1].header("host") == expected


def test_an_http2_upstream_gets_the_callers_host_as_its_authority(serve, upstream):
    """A second gateway is the HTTP/2 server, and reports the authority in X-Forwarded-Host."""
    inner = {"name": "api", "url": serve({"policy": OPEN}).url, "protocol": "http2", "preserveHost": True}
    serve({"policy": {**OPEN, "upstreams": [inner]}}).get("/", ("Host", "shop.example"))
    assert upstream.seen[0].header("x-forwarded-host") == "shop.example"


def test_djangos_redirect_to_a_final_slash_can_be_followed(serve, django_api):
    reply = serve({"policy": OPEN}, to=django_api.url).get("/api/employees")
    assert (reply.start, reply.header("location")) == (301, "/api/employees/")


def test_starlettes_redirect_to_a_final_slash_can_be_followed(serve, fastapi_api):
    reply = serve({"policy": OPEN}, to=fastapi_api.url).get("/employees?a=1")
    assert (reply.start, reply.header("location")) == (307, "/employees/?a=1")
