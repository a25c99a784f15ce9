"""What real issuers need: proxies, private authorities, odd tokens and keys, and a word when the keys are missing."""

import base64
import json
import select
import socket

import pytest
from certificates import Authority, self_signed
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ed25519, padding
from harness import ISSUER, Server, b64, free_port, json_reply, signing_input, wait_for
from serving import OPEN, Scripted, head, read_until, refusal

CA = {"name": "ca", "key": "ca.crt"}
NO_PROXY_SETTINGS = dict.fromkeys(["HTTPS_PROXY", "https_proxy", "NO_PROXY", "no_proxy"], "")


def accepting(provider, **files):
    return {"policy": {"defaultDeny": False, "authentication": {"jwt": [provider]}}, **files}


def status(gateway, token):
    return gateway.get("/", ("Authorization", f"Bearer {token}")).start


def typed(issuer, typ):
    text = signing_input({"alg": "RS256", **({"typ": typ} if typ else {})}, {})
    return f"{text}.{b64(issuer.key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256()))}"


def inline(*keys):
    return {"jwks": {"inline": json.dumps({"keys": keys})}}


@pytest.fixture
def authority():
    return Authority()


@pytest.fixture
def provider(issuer, authority, tmp_path):
    """An issuer over TLS, whose one document serves for discovery and as the key set."""
    with Server(tls=authority.issue().server_context(tmp_path)) as server:
        server.reply = json_reply({"issuer": server.url, "jwks_uri": f"{server.url}/keys", "keys": [issuer.jwk]})
        yield server


class ForwardProxy(Scripted):
    """Answers CONNECT with this status, and then leads to `port` on loopback. `heads` has what it was asked."""

    def __init__(self, port, answer=200):
        self.heads = []

        def tunnel(client):
            self.heads.append(read_until(client).decode())
            client.sendall(head(status=answer))
            with socket.create_connection(("127.0.0.1", port)) as server:
                while answer == 200:
                    source = select.select([client, server], [], [])[0][0]
                    if not (data := source.recv(1 << 16)):
                        return
                    (server if source is client else client).sendall(data)

        super().__init__(tunnel)


def test_a_gateway_with_no_keys_names_the_issuer(serve, issuer):
    port = free_port()
    gateway = serve(accepting({"jwks": {"uri": f"http://127.0.0.1:{port}/keys"}}))
    wait_for(lambda: gateway.status()["issuersWithoutKeys"], "the first fetch fails")
    (missing,) = gateway.status()["issuersWithoutKeys"]
    assert (missing["issuer"], "refused" in missing["error"]) == (ISSUER, True)
    assert f'sluicegate_issuer_keys{{issuer="{ISSUER}"}} 0' in gateway.metrics()

    with Server(port) as server:
        server.reply = json_reply({"keys": [issuer.jwk]})
        wait_for(lambda: status(gateway, issuer.token({})) == 200, "the keys are found", pause=0.1)
        assert server.seen[0].header("user-agent").startswith("sluicegate/")
    assert (gateway.status()["issuersWithoutKeys"], gateway.metric("sluicegate_issuer_keys", issuer=ISSUER)) == ([], 1)

    gateway.apply({"policy": OPEN})
    assert ISSUER not in gateway.metrics()


@pytest.mark.parametrize("source", [inline(), {"jwks": {"secretRef": {"name": "keys", "key": "missing"}}}])
def test_a_local_key_set_with_no_keys_is_named_too(serve, source):
    assert [it["issuer"] for it in serve(accepting(source)).status()["issuersWithoutKeys"]] == [ISSUER]


@pytest.mark.parametrize("discovered", [False, True])
def test_keys_come_from_a_server_of_a_private_authority(serve, issuer, authority, provider, discovered):
    source, token = {} if discovered else {"uri": provider.url}, issuer.token({"iss": provider.url})
    spec = accepting({"issuer": provider.url, "jwks": {**source, "caSecretRef": CA}})
    gateway = serve({**spec, "files": {"ca/ca.crt": Authority().certificate}}, env=NO_PROXY_SETTINGS)
    assert (status(gateway, token), provider.seen) == (503, [])
    gateway.mount("ca/ca.crt", authority.certificate)
    wait_for(lambda: status(gateway, token) == 200, "the right authority is used", pause=0.1)


@pytest.mark.parametrize(
    ("settings", "is_used"),
    [
        ({"HTTPS_PROXY": "http://me:p%40ss@{proxy}"}, True),
        ({"https_proxy": "me:p%40ss@{proxy}", "NO_PROXY": ".example,10.0.0.0/8"}, True),
        ({"HTTPS_PROXY": "http://{proxy}", "NO_PROXY": "localhost,127.0.0.0/8"}, False),
        ({"HTTPS_PROXY": "http://{proxy}", "no_proxy": "*"}, False),
    ],
)
def test_key_fetches_follow_the_proxy_settings(serve, issuer, authority, provider, settings, is_used):
    with ForwardProxy(provider.port) as proxy:
        env = {name: value.format(proxy=proxy.url.removeprefix("http://")) for name, value in settings.items()}
        upstream = {"name": "api", "url": provider.url, "caSecretRef": CA}
        spec = accepting({"jwks": {"uri": provider.url, "caSecretRef": CA}}, files={"ca/ca.crt": authority.certificate})
        spec["policy"]["upstreams"] = [upstream]
        assert status(serve(spec, env=NO_PROXY_SETTINGS | env), issuer.token({})) == 200
    assert len(proxy.heads) == is_used, "only the key fetch goes through the proxy"
    for asked in proxy.heads:
        assert asked.startswith(f"CONNECT 127.0.0.1:{provider.port} HTTP/1.1")
        assert f"proxy-authorization: Basic {base64.b64encode(b'me:p@ss').decode()}" in asked


@pytest.mark.parametrize(("scheme", "words"), [("http", "answered 407"), ("socks5", "no `http` or `https` URL")])
def test_a_proxy_that_fails_is_named_without_its_password(serve, issuer, provider, scheme, words):
    with ForwardProxy(provider.port, answer=407) as proxy:
        env = NO_PROXY_SETTINGS | {"HTTPS_PROXY": proxy.url.replace("http://", f"{scheme}://me:SECRET@")}
        gateway = serve(accepting({"jwks": {"uri": provider.url}}), env=env)
        assert status(gateway, issuer.token({})) == 503
    assert words in gateway.status()["issuersWithoutKeys"][0]["error"]
    assert "SECRET" not in f"{gateway.status()}{gateway.stderr()}"


@pytest.mark.parametrize(
    ("options", "is_listed", "is_accepted"),
    [
        ({}, True, True),
        ({"is_authority": False}, True, True),
        ({"address": None}, True, True),
        ({}, False, False),
        ({"days": -1}, True, False),
        ({"address": "127.0.0.2"}, True, False),
        ({"address": None, "common_name": "127.0.0.10"}, True, False),
    ],
    ids=str,
)
def test_a_self_signed_certificate_counts_if_it_is_listed(serve, issuer, tmp_path, options, is_listed, is_accepted):
    leaf = self_signed(**options)
    files = {"ca/ca.crt": Authority().certificate + (leaf if is_listed else self_signed()).certificate}
    with Server(tls=leaf.server_context(tmp_path)) as server:
        server.reply = json_reply({"keys": [issuer.jwk]})
        spec = accepting({"jwks": {"uri": server.url, "caSecretRef": CA}}, files=files)
        spec["policy"] |= {
            "upstreams": [{"name": "api", "url": server.url, "caSecretRef": CA}],
            "skipPathPrefixes": ["/open"],
        }
        gateway = serve(spec, env=NO_PROXY_SETTINGS)
        answers = [gateway.get("/open").start, status(gateway, issuer.token({}))]
    assert answers == ([200, 200] if is_accepted else [502, 503])


@pytest.mark.parametrize(("in_policy", "in_token"), [("", "/"), ("/", "")])
def test_an_issuer_that_is_off_by_a_slash_is_refused_and_the_logs_say_why(serve, issuer, in_policy, in_token):
    with Server() as server:
        server.reply = json_reply({"issuer": server.url + in_token, "jwks_uri": server.url, "keys": [issuer.jwk]})
        gateway = serve(accepting({"issuer": server.url + in_policy, "jwks": None}))
        assert refusal(gateway.get("/", issuer.bearer({"iss": server.url + in_token}))) == (401, "unauthenticated")
        assert status(gateway, issuer.token({"iss": f"{server.url}/other"})) == 401
        assert ["final slash" in line["reason"] for line in gateway.decisions(2)] == [True, False]
        wait_for(lambda: "differs by a final slash" in gateway.stderr(), "discovery warns")


def test_types_name_the_tokens_that_pass(serve, issuer):
    types = [None, "JWT", "at+jwt", "application/AT+JWT", "text/at+jwt", "logout+jwt", 7]
    for accepted, expected in [
        (None, [200, 200, 200, 200, 200, 401, 200]),
        (["at+jwt"], [401, 401, 200, 200, 401, 401, 401]),
        (["application/jwt", "logout+jwt"], [401, 200, 401, 401, 401, 401, 401]),
    ]:
        gateway = serve(accepting({"types": accepted}))
        assert [status(gateway, typed(issuer, typ)) for typ in types] == expected, accepted


@pytest.mark.parametrize("of_key", [{}, {"alg": "EdDSA"}, {"alg": "Ed25519"}], ids=str)
def test_ed25519_goes_by_either_name(serve, of_key):
    key = ed25519.Ed25519PrivateKey.generate()
    jwk = {"kty": "OKP", "crv": "Ed25519", "x": b64(key.public_key().public_bytes_raw()), **of_key}
    gateway = serve(accepting(inline(jwk)))
    for name in ("EdDSA", "Ed25519"):
        text = signing_input({"alg": name}, {})
        assert status(gateway, f"{text}.{b64(key.sign(text.encode()))}") == 200


def test_a_modulus_may_start_with_a_zero(serve, issuer):
    modulus = issuer.key.public_key().public_numbers().n.to_bytes(257, "big")
    gateway = serve(accepting(inline({**issuer.jwk, "n": b64(modulus), "e": b64(b"\0\1\0\1")})))
    assert status(gateway, issuer.token({})) == 200


def test_an_hmac_key_that_is_shorter_than_its_hash_is_warned_of(serve):
    sizes = {"short-any": (31, {}), "long-any": (32, {}), "short-512": (63, {"alg": "HS512"})}
    keys = [{"kty": "oct", "kid": kid, "k": b64(b"k" * size), **alg} for kid, (size, alg) in sizes.items()]
    source = {"jwks": {"secretRef": {"name": "keys", "key": "set"}}}
    log = serve(accepting(source, files={"keys/set": json.dumps({"keys": keys})})).stderr()
    assert (log.count("shorter than its hash"), [kid in log for kid in sizes]) == (2, [True, False, True])
