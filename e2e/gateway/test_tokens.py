"""Tokens from an independent JWT library, secrets that change, and key providers that come and go."""

import base64
import hashlib
import hmac
import json
import secrets
import time
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest
from certificates import Authority
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from harness import AUDIENCE, ISSUER, Issuer, Message, Server, b64, free_port, json_reply, signing_input, wait_for
from serving import refusal

RSA = rsa.generate_private_key(65537, 2048)
KEYS = {
    **dict.fromkeys(["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"], RSA),
    "ES256": ec.generate_private_key(ec.SECP256R1()),
    "ES384": ec.generate_private_key(ec.SECP384R1()),
    "EdDSA": ed25519.Ed25519PrivateKey.generate(),
    **dict.fromkeys(["HS256", "HS384", "HS512"], secrets.token_bytes(64)),
}
FROM_SECRET = {"jwks": {"secretRef": {"name": "keys", "key": "jwks.json"}}}


def jwk(algorithm, **fields):
    key = KEYS[algorithm]
    public = key if isinstance(key, bytes) else key.public_key()
    return {**jwt.get_algorithm_by_name(algorithm).to_jwk(public, as_dict=True), "kid": "k", **fields}


def key_set(*keys):
    return json.dumps({"keys": keys})


def signed(algorithm, **header):
    claims = {"iss": ISSUER, "aud": AUDIENCE, "sub": "ada", "exp": int(time.time()) + 3600}
    return jwt.encode(claims, KEYS[algorithm], algorithm, {k: v for k, v in {"kid": "k", **header}.items() if v})


def accepting(*providers, **files):
    return {"policy": {"defaultDeny": False, "authentication": {"jwt": list(providers)}}, **files}


def status(gateway, token):
    return gateway.get("/", ("Authorization", f"Bearer {token}")).start


@pytest.fixture
def serve_keys(serve):
    return lambda *keys: serve(accepting(FROM_SECRET, files={"keys/jwks.json": key_set(*keys)}))


@pytest.mark.parametrize("algorithm", KEYS)
def test_each_algorithm_is_verified(serve_keys, algorithm):
    gateway, token = serve_keys(jwk(algorithm)), signed(algorithm)
    assert status(gateway, token) == 200
    text, signature = token.rsplit(".", 1)
    other_claims = signing_input({"alg": algorithm, "kid": "k"}, {"sub": "root"})
    for forged in (f"{other_claims}.{signature}", f"{text}.", f"{text}.{signature[:-4]}", f"{token}.a", text):
        assert status(gateway, forged) == 401


def test_a_token_cannot_choose_a_weaker_check(serve_keys):
    gateway = serve_keys(jwk("RS256", alg="RS256"))
    public = RSA.public_key().public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    text = signing_input({"alg": "HS256", "kid": "k"}, {})
    assert status(gateway, f"{text}.{b64(hmac.digest(public, text.encode(), hashlib.sha256))}") == 401
    for spelling in ("none", "None", ""):
        assert status(gateway, signing_input({"alg": spelling, "kid": "k"}, {}) + ".") == 401
    assert status(gateway, signed("PS256")) == 401
    assert status(gateway, signed("ES256", jwk=jwk("ES256"))) == 401
    assert status(gateway, signed("RS256", crit=["x-unknown"], **{"x-unknown": 1})) == 401
    assert status(gateway, signed("RS256")) == 200


def test_a_key_set_is_read_key_by_key(serve_keys):
    unusable = [{"kty": "future", "kid": "k"}, {"kty": "RSA", "kid": "k", "n": "!"}, {"kty": "EC", "crv": "P-999"}, 7]
    for_encryption = [jwk("RS256", use="enc"), jwk("RS256", alg="RSA-OAEP"), jwk("RS256", key_ops=["encrypt"])]
    gateway = serve_keys(*unusable, *for_encryption, jwk("ES256", x5c=["AA=="]), jwk("EdDSA"))
    assert [status(gateway, signed(algorithm)) for algorithm in ("RS256", "ES256", "EdDSA")] == [401, 200, 200]
    assert status(gateway, signed("ES256", kid=None)) == 200


def test_a_published_key_set_cannot_hold_a_shared_secret(serve):
    with Server() as provider:
        provider.reply = json_reply({"keys": [jwk("HS256"), jwk("ES256")]})
        gateway = serve(accepting({"jwks": {"uri": provider.url}}))
        assert (status(gateway, signed("HS256")), status(gateway, signed("ES256"))) == (401, 200)


def test_one_issuers_key_does_not_sign_for_another(serve, issuer):
    rival = Issuer()
    gateway = serve(accepting({}, {**rival.provider, "issuer": "rival"}))
    assert status(gateway, rival.token({"iss": "rival"})) == 200
    assert status(gateway, rival.token({})) == 401


def test_clocks_may_differ_by_a_minute(serve, issuer):
    gateway = serve(accepting({}))
    for claim, offset, expected in [("exp", -30, 200), ("exp", -65, 401), ("nbf", 55, 200), ("nbf", 90, 401)]:
        assert status(gateway, issuer.token({claim: int(time.time()) + offset})) == expected, (claim, offset)


def test_a_token_that_was_good_expires(serve, issuer):
    gateway = serve(accepting({}))
    token = issuer.token({"exp": int(time.time()) - 56})
    assert status(gateway, token) == 200
    wait_for(lambda: status(gateway, token) == 401, "the token expires", pause=0.2)


def test_a_token_that_was_good_goes_with_its_key(serve_keys):
    gateway, token = serve_keys(jwk("ES256")), signed("ES256")
    assert status(gateway, token) == 200
    gateway.mount("keys/jwks.json", key_set(jwk("EdDSA")))
    wait_for(lambda: status(gateway, signed("EdDSA")) == 200, "the new key is used")
    assert status(gateway, token) == 401


@pytest.mark.parametrize("change", [{"issuer": "other"}, {"audiences": ["other"]}, Issuer().provider])
def test_a_token_that_was_good_goes_with_its_provider(serve, issuer, change):
    gateway, token = serve(accepting({})), issuer.token({})
    assert status(gateway, token) == 200
    gateway.apply(accepting(change))
    assert status(gateway, token) == 401


def test_a_token_that_was_good_follows_new_claim_mappings(serve, issuer, upstream):
    gateway, token = serve(accepting({})), issuer.token({"role": "old", "rank": "new"})
    status(gateway, token)
    gateway.apply({"policy": {"defaultDeny": False, "claimMappings": {"role": ["rank"]}}})
    status(gateway, token)
    assert [request.header("x-auth-consumer-groups") for request in upstream.seen] == ["old", "new"]


def test_a_cookie_is_read_only_on_request_and_only_without_a_header(serve, issuer):
    cookie = ("Cookie", f"not_token=1; token={issuer.token({})}; b=2")
    assert serve(accepting({})).get("/", cookie).start == 401
    gateway = serve(accepting({"cookie": "token"}))
    assert gateway.get("/", cookie).start == 200
    assert gateway.get("/", cookie, issuer.bearer({"exp": 1})).start == 401


def test_claims_reach_the_upstream_as_ascii(serve, issuer, upstream):
    status(serve(accepting({})), issuer.token({"sub": "Zoë", "roles": ["😀"], "note": "\x7f\u2028"}))
    assert all(value.isascii() and value.isprintable() for _, value in upstream.seen[0].headers)
    assert json.loads(upstream.seen[0].header("x-auth-claims"))["note"] == "\x7f\u2028"


@pytest.mark.parametrize("content", ["", "{", key_set()])
def test_a_key_file_that_is_emptied_or_broken_admits_nobody(serve_keys, content):
    gateway, token = serve_keys(jwk("ES256")), signed("ES256")
    assert status(gateway, token) == 200
    gateway.mount("keys/jwks.json", content)
    wait_for(lambda: status(gateway, token) == 503, "the keys are forgotten")


def test_a_key_file_may_be_utf_16(serve):
    gateway = serve(accepting(FROM_SECRET, files={"keys/jwks.json": key_set(jwk("ES256")).encode("utf-16")}))
    assert status(gateway, signed("ES256")) == 200


def test_passwords_and_keys_are_read_again(serve):
    secret = {"secretRef": {"name": "team", "key": "secret"}}
    authentication = {
        "basic": {"realm": 'the "shop"', "credentials": [{"username": "bob", **secret}]},
        "apiKeys": {"credentials": [{"consumer": "batch", **secret}]},
    }
    gateway = serve({"policy": {"defaultDeny": False, "authentication": authentication}})

    def statuses(text):
        basic = base64.b64encode(f"bob:{text}".encode()).decode()
        return {gateway.get("/", header).start for header in [("Authorization", f"Basic {basic}"), ("x-api-key", text)]}

    challenge = gateway.get("/").header("www-authenticate")
    assert 'Basic realm="the \\"shop\\""' in challenge
    assert "Bearer" in challenge
    gateway.mount("team/secret", "first\n")
    wait_for(lambda: statuses("first") == {200}, "a secret that came late is used")
    gateway.mount("team/secret", "sécond")
    wait_for(lambda: statuses("sécond") == {200}, "the new secret is used")
    assert statuses("first") == {401}
    (gateway.mount_dir / "team/secret").unlink()
    wait_for(lambda: statuses("sécond") == {401}, "a deleted secret is forgotten")


@pytest.mark.parametrize("ending", ["", "/"])
def test_keys_are_found_by_discovery_over_tls(serve, issuer, tmp_path, ending):
    authority = Authority()
    (tmp_path / "roots.pem").write_bytes(authority.certificate)
    with Server(tls=authority.issue().server_context(tmp_path)) as provider:
        name = f"{provider.url}/realms/shop{ending}"
        documents = {
            "GET /realms/shop/.well-known/openid-configuration": {"issuer": name, "jwks_uri": f"{provider.url}/certs"},
            "GET /certs": {"keys": [issuer.jwk]},
        }
        provider.reply = lambda request: json_reply(documents[request.start])
        gateway = serve(accepting({"issuer": name, "jwks": None}), env={"SSL_CERT_FILE": str(tmp_path / "roots.pem")})
        assert status(gateway, issuer.token({"iss": name})) == 200


def test_discovery_that_names_another_issuer_is_not_believed(serve, issuer):
    with Server() as provider:
        provider.reply = json_reply({"issuer": "other", "jwks_uri": provider.url, "keys": [issuer.jwk]})
        gateway = serve(accepting({"issuer": provider.url, "jwks": None}))
        assert status(gateway, issuer.token({"iss": provider.url})) == 503


def test_a_new_key_is_fetched_at_once_and_made_up_ones_are_not(serve, issuer):
    rotated, forger = Issuer("rotated"), Issuer()
    made_up = []
    for number in range(100):
        forger.kid = f"made-up-{number}"
        made_up.append(forger.token({}))
    with Server() as provider, ThreadPoolExecutor(10) as pool:
        provider.reply = json_reply({"keys": [issuer.jwk]})
        gateway = serve(accepting({"jwks": {"uri": provider.url}}))
        assert set(pool.map(status, [gateway] * 10, [issuer.token({})] * 10)) == {200}
        assert len(provider.seen) == 1

        provider.reply = json_reply({"keys": [rotated.jwk]})
        assert set(pool.map(status, [gateway] * 10, [rotated.token({})] * 10)) == {200}
        assert set(pool.map(status, [gateway] * 100, made_up)) == {401}
        assert len(provider.seen) <= 3


def test_a_key_providers_life_needs_no_restart(serve, issuer):
    port, rotated = free_port(), Issuer("rotated")
    spec = accepting({"jwks": {"uri": f"http://127.0.0.1:{port}/keys"}})
    gateway, first, second = serve(spec), issuer.token({}), rotated.token({})
    assert refusal(gateway.get("/", issuer.bearer({}))) == (503, "keys-unavailable")

    with Server(port) as provider:
        provider.reply = json_reply({"keys": [{"kty": "future", "kid": "k"}, issuer.jwk]})
        wait_for(lambda: status(gateway, first) == 200, "the provider is found", pause=0.1)
        provider.reply = json_reply({"keys": [rotated.jwk]})
        wait_for(lambda: status(gateway, second) == 200, "the new key is used", pause=0.1)
        assert status(gateway, first) == 401

    assert status(gateway, rotated.token({"sub": "never seen"})) == 200
    gateway.apply({"policy": {**spec["policy"], "skipPathPrefixes": ["/health"]}})
    assert status(gateway, rotated.token({"sub": "after a swap"})) == 200


@pytest.mark.parametrize("fault", [json_reply({"keys": []}, 500), Message(200, body=b"<html>"), json_reply({})])
def test_a_bad_answer_from_the_provider_keeps_the_keys(serve, issuer, fault):
    with Server() as provider:
        provider.reply = json_reply({"keys": [issuer.jwk]})
        gateway = serve(accepting({"jwks": {"uri": provider.url}}))
        assert status(gateway, issuer.token({})) == 200
        provider.reply = fault
        assert status(gateway, signed("RS256", kid="unknown")) == 401
        assert len(provider.seen) == 2
        assert status(gateway, issuer.token({"sub": "never seen"})) == 200
