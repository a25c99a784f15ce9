"""Limits of several seconds, and draining.

Waiting these out one by one would take minutes. So each is a scenario, all run at once, and each is reported as a test.
"""

import contextlib
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import h2.connection
import h2.events
import httpx
import pytest
from certificates import Authority
from harness import PATIENCE, Issuer, Message, Server, encode_request, json_reply, read_response, wait_for
from serving import OPEN, FileGateway, Scripted, asking, begin, chunk, head, hiding, read_to_end, read_until, refusal

SCENARIOS = {}
LONG = 30 + PATIENCE


def scenario(function):
    SCENARIOS[function.__name__] = function


@pytest.fixture(scope="module")
def outcomes(binary, issuer, tmp_path_factory):
    def run(function, folder):
        with Server() as upstream:

            def serve(spec, *flags, to=upstream.url):
                return FileGateway(binary, issuer, folder, to, spec, *flags)

            function(serve, folder)

    with ThreadPoolExecutor(len(SCENARIOS)) as pool:
        yield {name: pool.submit(run, function, tmp_path_factory.mktemp(name)) for name, function in SCENARIOS.items()}


def seconds_until_closed(port, data):
    with socket.create_connection(("127.0.0.1", port), LONG) as connection:
        start = time.monotonic()
        connection.sendall(data)
        read_to_end(connection)
        return time.monotonic() - start


def endless(connection):
    read_until(connection)
    connection.sendall(head("Transfer-Encoding: chunked") + chunk(b"["))
    read_to_end(connection)


@scenario
def an_unfinished_head_is_closed_after_10_s(serve, _):
    with serve({"policy": OPEN}) as gateway, ThreadPoolExecutor(5) as pool:
        preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
        beginnings = [b"", b"P", b"GET / HTTP/1.1\r\nHost: a\r\n", preface[:8], preface]
        waits = list(pool.map(seconds_until_closed, [gateway.port] * 5, beginnings))
        assert all(9 < seconds < PATIENCE for seconds in waits), waits


@scenario
def a_connection_in_use_may_idle_for_longer(serve, _):
    with serve({"policy": OPEN}) as gateway, begin(gateway.port, Message("GET /")) as http1:
        with httpx.Client(
            http1=False, http2=True, trust_env=False, limits=httpx.Limits(keepalive_expiry=None)
        ) as http2:
            first = http2.get(gateway.url, timeout=PATIENCE)
            assert read_response(http1).start == 200
            time.sleep(12)
            http1.sendall(encode_request(gateway.port, Message("GET /")))
            assert read_response(http1).start == 200
            second = http2.get(gateway.url, timeout=PATIENCE)
            assert second.extensions["network_stream"] is first.extensions["network_stream"]


@scenario
def an_unfinished_handshake_is_closed_after_10_s(serve, folder):
    certificate, key = Authority().issue().write(folder)
    with serve({"policy": OPEN}, "--tls-cert", certificate, "--tls-key", key) as gateway:
        assert 9 < seconds_until_closed(gateway.port, b"\x16") < PATIENCE


@scenario
def a_silent_request_body_is_413_after_30_s(serve, _):
    with serve(asking("request.body != ''")) as gateway:
        start = time.monotonic()
        with begin(gateway.port, Message("POST /", [("Content-Length", "2")], b"a")) as caller:
            caller.settimeout(LONG)
            assert read_response(caller).start == 413
        assert time.monotonic() - start > 29


@scenario
def a_silent_response_is_502_after_30_s(serve, _):
    with Scripted(endless) as server, serve(hiding("cost"), to=server.url) as gateway:
        start = time.monotonic()
        with begin(gateway.port, Message("GET /")) as caller:
            caller.settimeout(LONG)
            assert refusal(read_response(caller)) == (502, "response-unfilterable")
        assert time.monotonic() - start > 29


@scenario
def a_body_that_finds_no_room_is_503(serve, _):
    with serve(asking("request.body != ''"), "--max-buffered-bytes", 1 << 20) as gateway:
        with begin(gateway.port, Message("POST /", [("Content-Length", "1000000")], b"a" * 999_999)):
            wait_for(lambda: gateway.metric("sluicegate_buffered_bytes") >= 999_999, "the first body is held")
            assert refusal(gateway.send(Message("POST /", body=b"a" * 100_000))) == (503, "overloaded")


def read_nothing_until_reset(gateway, path):
    caller, ends = h2.connection.H2Connection(), []
    caller.initiate_connection()
    request = [(":method", "GET"), (":scheme", "http"), (":authority", "a"), (":path", path)]
    caller.send_headers(1, request, end_stream=True)
    with socket.create_connection(("127.0.0.1", gateway.port), 0.5) as connection:

        def held():
            """Answers pings, and opens no window."""
            connection.sendall(caller.data_to_send())
            with contextlib.suppress(TimeoutError):
                events = caller.receive_data(connection.recv(1 << 20))
                ends.extend(it for it in events if isinstance(it, h2.events.StreamReset | h2.events.StreamEnded))
            return gateway.metric("sluicegate_buffered_bytes")

        wait_for(lambda: held() > 900_000 and caller.inbound_flow_control_window == 0, "the response waits")
        start = time.monotonic()
        wait_for(lambda: held() == 0, "its share is given back", 60 + PATIENCE)
        assert time.monotonic() - start > 50
        caller.increment_flow_control_window(1 << 24)
        caller.increment_flow_control_window(1 << 24, 1)
        wait_for(lambda: held() == 0 and ends, "the stream ends")
        assert isinstance(ends[0], h2.events.StreamReset)


@scenario
def an_http2_caller_who_reads_nothing_loses_its_share_after_60_s(serve, _):
    with Server() as api, serve(hiding("cost"), to=api.url) as gateway:
        api.reply = json_reply([{"text": "x" * 1000}] * 1000)
        with httpx.Client(http1=False, http2=True, trust_env=False) as reader:
            assert reader.get(gateway.url, timeout=PATIENCE).json() == api.reply.json()
        read_nothing_until_reset(gateway, "/")


@scenario
def so_does_one_who_reads_no_filtered_event(serve, _):
    policy = hiding("cost", mcp={"path": "/mcp"})
    policy["endpoints"][0]["tool"] = "page"
    notice = b'data: {"jsonrpc": "2.0", "method": "notifications/message", "params": {"data": "%s"}}\n\n'
    with Server() as api, serve(policy, to=api.url) as gateway:
        api.reply = Message(200, [("Content-Type", "Text/Event-Stream")], notice % (b"x" * 1_000_000))
        read_nothing_until_reset(gateway, "/mcp")


@scenario
def unknown_keys_are_asked_for_every_10_s(serve, _):
    known, unknown = Issuer(), Issuer("unknown")
    with Server() as provider:
        provider.reply = json_reply({"keys": [known.jwk]})
        policy = {"defaultDeny": False, "authentication": {"jwt": [{"jwks": {"uri": provider.url}}]}}
        with serve({"policy": policy}) as gateway:
            assert gateway.get("/", known.bearer({})).start == 200
            start = time.monotonic()
            assert gateway.get("/", unknown.bearer({})).start == 401
            provider.reply = json_reply({"keys": [unknown.jwk]})
            wait_for(lambda: gateway.get("/", unknown.bearer({})).start == 200, "the key is fetched", pause=0.5)
            assert time.monotonic() - start > 9
            assert len(provider.seen) == 3


@scenario
def a_key_provider_that_stalls_is_503(serve, _):
    with Scripted(read_to_end) as provider:
        with serve({"policy": {"authentication": {"jwt": [{"jwks": {"uri": provider.url}}]}}}) as gateway:
            assert refusal(gateway.get("/", gateway.issuer.bearer({}))) == (503, "keys-unavailable")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def held_until(release, asked):
    def script(connection):
        while True:
            if b"/held" in read_until(connection):
                asked.set()
                release.wait(LONG)
            connection.sendall(head("Content-Length: 4") + b"done")

    return Scripted(script)


@scenario
def sigterm_fails_readiness_accepts_for_5_s_and_finishes_requests(serve, _):
    release, asked = threading.Event(), threading.Event()
    with (
        held_until(release, asked) as server,
        serve({"policy": OPEN}, "--decision-log", "all", to=server.url) as gateway,
    ):
        with begin(gateway.port, Message("GET /held")) as caller:
            assert asked.wait(PATIENCE)
            start = time.monotonic()
            gateway.process.send_signal(signal.SIGTERM)
            wait_for(lambda: gateway.probe("/readyz") == 503, "readiness fails")
            assert gateway.get("/").start == 200
            wait_for(lambda: not is_listening(gateway.port), "the listener closes", pause=0.2)
            assert time.monotonic() - start > 4.9
            assert (gateway.probe("/healthz"), gateway.probe("/readyz")) == (200, 503)
            release.set()
            assert read_response(caller).body == b"done"
            assert gateway.process.wait(PATIENCE) == 0
        assert [line["path"] for line in gateway.decisions()] == ["/", "/held"]


@scenario
def sigint_stops_accepting_at_once_and_does_not_wait_for_idle_connections(serve, _):
    with serve({"policy": OPEN}) as gateway, begin(gateway.port, Message("GET /")) as idle:
        assert read_response(idle).start == 200
        with socket.create_connection(("127.0.0.1", gateway.port)):
            gateway.process.send_signal(signal.SIGINT)
            assert gateway.process.wait(4.9) == 0


@scenario
def draining_gives_up_after_25_s(serve, _):
    with Scripted(endless) as server, serve({"policy": OPEN}, to=server.url) as gateway:
        with begin(gateway.port, Message("GET /")) as caller:
            read_until(caller)
            start = time.monotonic()
            assert gateway.stop() == 0
            assert time.monotonic() - start > 24


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(outcomes, name):
    outcomes[name].result()
