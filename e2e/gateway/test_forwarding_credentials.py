"""`forwardCredentials: false` keeps each kind of credential from that upstream, and nothing else."""

import pytest
from harness import Server

API_KEY = ("X-Key", "s3cret")
AUTHENTICATION = {
    "jwt": [{"cookie": "token"}],
    "apiKeys": {"header": "X-Key", "credentials": [{"consumer": "job", "secretRef": {"name": "keys", "key": "job"}}]},
}


@pytest.fixture
def trusted():
    with Server() as server:
        yield server


@pytest.fixture
def gateway(serve, upstream, trusted):
    upstreams = [{"name": "api", "url": upstream.url, "forwardCredentials": False}, {"name": "t", "url": trusted.url}]
    policy = {"upstreams": upstreams, "authentication": AUTHENTICATION, "skipPathPrefixes": ["/skipped"]}
    endpoints = [{"endpoint": "/trusted@get", "upstream": "t"}]
    files = {"keys/job": API_KEY[1]}
    return serve({"policy": {**policy, "defaultDeny": False}, "endpoints": endpoints, "files": files})


@pytest.mark.parametrize("path", ["/a", "/skipped"])
def test_no_credential_goes_on(gateway, upstream, issuer, path):
    cookies = [("Cookie", f"theme=dark; token={issuer.token({})}; tokens=2"), ("Cookie", "token=again")]
    assert gateway.get(path, issuer.bearer({}), API_KEY, *cookies).start == 200
    seen = upstream.seen[0]
    assert [seen.header(name) for name in ("authorization", "x-key", "cookie")] == [None, None, "theme=dark; tokens=2"]


def test_the_upstream_still_learns_who_the_caller_is(gateway, upstream, issuer):
    assert gateway.get("/a", ("Cookie", f"token={issuer.token({})}")).start == 200
    assert gateway.get("/a", API_KEY).start == 200
    told = [(seen.header("x-auth-consumer"), seen.header("cookie")) for seen in upstream.seen]
    assert told == [("ada", None), ("job", None)]


def test_another_upstream_gets_them(gateway, trusted, issuer):
    bearer = issuer.bearer({})
    assert gateway.get("/trusted", bearer, API_KEY).start == 200
    assert (trusted.seen[0].header("authorization"), trusted.seen[0].header("x-key")) == (bearer[1], API_KEY[1])
