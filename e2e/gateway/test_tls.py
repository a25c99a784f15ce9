"""TLS on both sides, and certificates that change while the gateway runs."""

import socket
import ssl
import subprocess

import httpx
import pytest
from certificates import Authority
from harness import PATIENCE, Message, Server, encode_request, free_port, read_response, replace_file, wait_for
from serving import OPEN, refusal


@pytest.fixture
def authority():
    return Authority()


@pytest.fixture
def gateway(serve, authority, tmp_path):
    certificate, key = authority.issue().write(tmp_path)
    return serve({"policy": OPEN}, "--tls-cert", certificate, "--tls-key", key)


def connect(gateway, context):
    connection = socket.create_connection(("127.0.0.1", gateway.port), PATIENCE)
    return context.wrap_socket(connection, server_hostname="127.0.0.1")


def get(gateway, connection):
    connection.sendall(encode_request(gateway.port, Message("GET /")))
    return read_response(connection).start


def is_vouched_for(gateway, authority):
    with connect(gateway, authority.client_context()) as connection:
        return get(gateway, connection) == 200


@pytest.mark.parametrize(("http2", "version"), [(False, "HTTP/1.1"), (True, "HTTP/2")])
def test_a_client_picks_its_http_version(gateway, authority, upstream, http2, version):
    with httpx.Client(verify=authority.client_context(), http2=http2, trust_env=False, timeout=PATIENCE) as client:
        reply = client.post(f"https://127.0.0.1:{gateway.port}/a?b", content=b"hello")
    assert (reply.status_code, reply.http_version) == (200, version)
    (seen,) = upstream.seen
    assert (seen.start, seen.body) == ("POST /a?b", b"hello")
    assert seen.header("x-forwarded-proto") == "https"
    assert seen.header("x-forwarded-host") == f"127.0.0.1:{gateway.port}"


def test_tls_1_2_is_spoken_too(gateway, authority):
    context = authority.client_context()
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with connect(gateway, context) as connection:
        assert get(gateway, connection) == 200


def test_a_client_that_never_shakes_hands_holds_up_nobody(gateway, authority):
    with socket.create_connection(("127.0.0.1", gateway.port)) as silent:
        with socket.create_connection(("127.0.0.1", gateway.port)) as plain:
            plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
        silent.sendall(b"\x16")
        assert is_vouched_for(gateway, authority)


def test_a_new_certificate_is_taken_up_once_its_key_is_there(gateway, authority, tmp_path):
    successor = Authority()
    renewed = successor.issue()
    with connect(gateway, authority.client_context()) as earlier:
        assert get(gateway, earlier) == 200
        logged = gateway.stderr()
        replace_file(tmp_path / "tls.crt", renewed.certificate)
        wait_for(lambda: gateway.stderr() != logged, "the gateway complains of the mismatched pair")
        assert is_vouched_for(gateway, authority)

        replace_file(tmp_path / "tls.key", renewed.key)
        wait_for(lambda: is_vouched_for(gateway, successor), "the new certificate is served")
        assert get(gateway, earlier) == 200


def test_a_bad_certificate_stops_the_gateway_at_start(binary, serve, authority, tmp_path):
    certificate, key = authority.issue().write(tmp_path)
    certificate.write_text("no certificate")
    listeners = ["--listen", f"127.0.0.1:{free_port()}", "--admin-listen", f"127.0.0.1:{free_port()}"]
    flags = ["-f", serve({"policy": OPEN}).policy_file, "--tls-cert", certificate, "--tls-key", key, *listeners]
    done = subprocess.run([binary, "gateway", *flags], capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode != 0
    assert "tls.crt" in done.stderr


def trusting(server, authority):
    target = {"name": "api", "url": server.url, "caSecretRef": {"name": "ca", "key": "ca.crt"}}
    return {"policy": {**OPEN, "upstreams": [target]}, "files": {"ca/ca.crt": authority.certificate}}


def test_an_upstream_is_verified_against_a_secret_that_is_read_again(serve, authority, tmp_path):
    with Server(tls=authority.issue().server_context(tmp_path)) as server:
        gateway = serve(trusting(server, Authority()))
        assert refusal(gateway.get("/")) == (502, "upstream-unavailable")
        assert not server.seen
        gateway.mount("ca/ca.crt", authority.certificate)
        wait_for(lambda: gateway.get("/").start == 200, "the upstream is trusted")


def test_an_upstream_with_anothers_certificate_is_not_called(serve, authority, tmp_path):
    with Server(tls=authority.issue("127.0.0.2").server_context(tmp_path)) as server:
        assert refusal(serve(trusting(server, authority)).get("/")) == (502, "upstream-unavailable")
        assert not server.seen


def test_without_a_secret_the_system_roots_decide(serve, authority, tmp_path):
    (tmp_path / "roots.pem").write_bytes(authority.certificate)
    system = {"SSL_CERT_FILE": str(tmp_path / "roots.pem")}
    with Server(tls=authority.issue().server_context(tmp_path)) as server:
        assert serve({"policy": OPEN}, to=server.url).get("/").start == 502
        assert serve({"policy": OPEN}, to=server.url, env=system).get("/").start == 200
        # A secret that is missing must not fall back to them.
        assert serve({**trusting(server, authority), "files": {}}, env=system).get("/").start == 502
