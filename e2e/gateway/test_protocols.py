"""HTTP/2, gRPC, WebSockets and event streams, each with a real client."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import grpc
import httpx
import pytest
from certificates import Authority
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.events import RequestReceived
from harness import PATIENCE, Message, json_reply, read_response
from serving import OPEN, Scripted, begin, chunk, head, hiding, read_to_end, read_until, refusal
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect
from websockets.sync.server import serve as serve_websockets

# Streams in these tests pause for longer than this upstream timeout.
TIMEOUT_SECONDS = 2


def impatient(url, **options):
    return [{"name": "api", "url": url, "timeout": f"{TIMEOUT_SECONDS}s", **options}]


@pytest.fixture
def http2():
    with httpx.Client(http1=False, http2=True, trust_env=False, timeout=PATIENCE) as client:
        yield client


def test_http2_without_tls_is_decided_and_filtered(serve, upstream, http2):
    upstream.reply = json_reply([{"id": 1, "cost": 2}])
    gateway = serve(hiding("cost"))
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda n: http2.get(f"{gateway.url}/{n}"), range(32)))
    assert {(reply.http_version, reply.text.replace(" ", "")) for reply in replies} == {("HTTP/2", '[{"id":1}]')}
    assert http2.get(f"{gateway.url}/a%2Fb").status_code == 400


@pytest.mark.parametrize(("path", "status"), [("/a", 200), ("/a%2Fb", 400)])
def test_http2_sends_no_body_for_a_head(serve, upstream, http2, path, status):
    upstream.reply = json_reply([{"id": 1, "cost": 2}])
    url = serve(hiding("cost")).url + path
    got, head_only = http2.get(url), http2.head(url)
    assert (head_only.status_code, head_only.content) == (status, b"")
    assert head_only.headers["content-length"] == str(len(got.content))


def test_http2_cookies_are_read_and_joined(serve, upstream, issuer, http2):
    gateway = serve({"policy": {"defaultDeny": False, "authentication": {"jwt": [{"cookie": "token"}]}}})
    token = issuer.token({})
    assert http2.get(gateway.url, headers=[("cookie", "a=1"), ("cookie", f"token={token}")]).status_code == 200
    assert upstream.seen[0].header("cookie") == f"a=1; token={token}"


def test_an_http2_body_of_unknown_length_reaches_an_http1_upstream(serve, upstream, http2):
    gateway = serve({"policy": OPEN})
    assert http2.post(gateway.url, content=iter([b"one", b"two"])).status_code == 200
    assert upstream.seen[0].body == b"onetwo"


def test_callers_who_stop_reading_do_not_stall_an_http2_upstream(serve):
    def script(connection):
        peer, left = H2Connection(H2Configuration(client_side=False)), {}
        peer.initiate_connection()
        while data := connection.recv(1 << 16):
            for event in peer.receive_data(data):
                if isinstance(event, RequestReceived):
                    peer.send_headers(event.stream_id, [(":status", "200")])
                    left[event.stream_id] = int(dict(event.headers)[b":path"][1:])
            for stream in left:
                while size := left[stream] and min(left[stream], peer.local_flow_control_window(stream), 1 << 14):
                    left[stream] -= size
                    peer.send_data(stream, b"x" * size, end_stream=not left[stream])
            connection.sendall(peer.data_to_send())

    with Scripted(script) as server, ExitStack() as paused:
        policy = {**OPEN, "upstreams": [{"name": "api", "url": server.url, "protocol": "http2"}]}
        gateway = serve({"policy": policy}, "--workers", 1)
        for _ in range(8):
            read_until(paused.enter_context(begin(gateway.port, Message(f"GET /{1 << 30}"))))
            assert len(gateway.get(f"/{2 << 20}").body) == 2 << 20


def test_an_http2_upload_that_waits_leaves_room_for_the_others(serve):
    peer, over = H2Connection(), threading.Event()
    with Scripted(lambda _: over.wait(PATIENCE)) as server:
        gateway = serve({"policy": OPEN}, to=server.url)
        with socket.create_connection(("127.0.0.1", gateway.port), 1) as connection, suppress(TimeoutError):
            peer.initiate_connection()
            start = [(":method", "POST"), (":scheme", "http"), (":authority", "a"), (":path", "/")]
            peer.send_headers(1, start)
            while True:
                while size := min(peer.local_flow_control_window(1), 1 << 14):
                    peer.send_data(1, b"x" * size)
                connection.sendall(peer.data_to_send())
                peer.receive_data(connection.recv(1 << 16))
        over.set()
    peer.send_headers(3, start)
    assert peer.local_flow_control_window(1) == 0 < peer.local_flow_control_window(3)


def grpc_server():
    def who(_, context):
        context.set_trailing_metadata([("served-by", "echo")])
        return dict(context.invocation_metadata())["x-auth-consumer"].encode()

    def fail(_, context):
        yield b"first"
        context.abort(grpc.StatusCode.DATA_LOSS, "the rest is gone")

    methods = {
        "Who": grpc.unary_unary_rpc_method_handler(who),
        "Fail": grpc.unary_stream_rpc_method_handler(fail),
        "Chat": grpc.stream_stream_rpc_method_handler(lambda requests, _: (text.upper() for text in requests)),
    }
    return grpc.server(ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler("test.Echo", methods)])


@pytest.fixture(params=["plain", "tls"])
def channel(request, serve, tmp_path):
    """A gRPC channel to a gateway in front of a gRPC server, with TLS on neither hop or on both."""
    server, authority = grpc_server(), Authority()
    leaf, flags, options = authority.issue(), [], [("grpc.enable_http_proxy", 0)]
    if request.param == "tls":
        port = server.add_secure_port("127.0.0.1:0", grpc.ssl_server_credentials([(leaf.key, leaf.certificate)]))
        upstreams = impatient(f"https://127.0.0.1:{port}", protocol="http2", caSecretRef={"name": "ca", "key": "pem"})
        certificate, key = leaf.write(tmp_path)
        flags = ["--tls-cert", certificate, "--tls-key", key]
    else:
        upstreams = impatient(f"http://127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}", protocol="http2")
    server.start()
    spec = {
        "policy": {"upstreams": upstreams},
        "acls": {"staff": {"allow": ["staff"]}},
        "endpoints": [{"endpoint": "/test.Echo@post", "acls": ["staff"]}],
        "files": {"ca/pem": authority.certificate},
    }
    address = f"127.0.0.1:{serve(spec, *flags).port}"
    credentials = grpc.ssl_channel_credentials(authority.certificate)
    with grpc.secure_channel(address, credentials, options) if flags else grpc.insecure_channel(address, options) as to:
        yield to
    server.stop(None)


@pytest.fixture
def staff(issuer):
    return {"metadata": [("authorization", f"Bearer {issuer.token({'role': 'staff'})}")], "timeout": PATIENCE}


def test_grpc_keeps_its_trailers(channel, staff):
    answer, call = channel.unary_unary("/test.Echo/Who").with_call(b"", **staff)
    assert (answer, dict(call.trailing_metadata())["served-by"]) == (b"ada", "echo")

    stream = channel.unary_stream("/test.Echo/Fail")(b"", **staff)
    assert next(stream) == b"first"
    with pytest.raises(grpc.RpcError) as late:
        next(stream)
    assert (late.value.code(), late.value.details()) == (grpc.StatusCode.DATA_LOSS, "the rest is gone")

    with pytest.raises(grpc.RpcError) as early:
        channel.unary_unary("/test.Echo/Missing")(b"", **staff)
    assert early.value.code() == grpc.StatusCode.UNIMPLEMENTED


def test_grpc_clients_understand_refusals(channel, issuer):
    outsider = [("authorization", f"Bearer {issuer.token({})}")]
    for metadata, code in [([], grpc.StatusCode.UNAUTHENTICATED), (outsider, grpc.StatusCode.PERMISSION_DENIED)]:
        with pytest.raises(grpc.RpcError) as refused:
            channel.unary_unary("/test.Echo/Who")(b"", metadata=metadata, timeout=PATIENCE)
        assert refused.value.code() == code


def test_grpc_streams_both_ways_at_once(channel, staff):
    answered = threading.Event()

    def requests():
        yield b"one"
        assert answered.wait(PATIENCE)
        yield b"x" * 1_000_000

    answers = channel.stream_stream("/test.Echo/Chat")(requests(), **staff)
    assert next(answers) == b"ONE"
    answered.set()
    assert list(answers) == [b"X" * 1_000_000]


@pytest.fixture
def websocket_url():
    def echo(connection):
        connection.send(connection.request.headers.get("x-auth-consumer", "anonymous"))
        for message in connection:
            connection.send(message)

    with serve_websockets(echo, "127.0.0.1", 0, max_size=None) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.socket.getsockname()[1]}"


def open_websocket(gateway, *headers):
    url = f"ws://127.0.0.1:{gateway.port}/chat"
    return connect(url, additional_headers=list(headers), proxy=None, open_timeout=PATIENCE, max_size=None)


def test_a_websocket_outlives_the_timeout_and_a_swap(serve, issuer, websocket_url):
    gateway = serve({"policy": {"defaultDeny": False, "upstreams": impatient(websocket_url)}})
    with pytest.raises(InvalidStatus, match="401"), open_websocket(gateway):
        pass
    with open_websocket(gateway, issuer.bearer({})) as websocket:
        assert websocket.recv(PATIENCE) == "ada"
        gateway.apply({"policy": {"defaultDeny": True}})
        time.sleep(TIMEOUT_SECONDS + 0.5)
        for message in ["text", bytes(range(256)) * 8192]:
            websocket.send(message)
            assert websocket.recv(PATIENCE) == message
        with pytest.raises(InvalidStatus, match="403"), open_websocket(gateway, issuer.bearer({})):
            pass
    assert websocket.close_code == 1000


def test_a_websocket_cannot_be_filtered(serve, websocket_url):
    with pytest.raises(InvalidStatus, match="502"), open_websocket(serve(hiding("cost"), to=websocket_url)):
        pass


def test_a_declined_upgrade_opens_no_tunnel(serve, upstream):
    gateway = serve({"policy": {"skipPathPrefixes": ["/open"]}})
    upgrade = Message("GET /open", [("Connection", "upgrade"), ("Upgrade", "websocket")])
    with begin(gateway.port, upgrade) as connection:
        assert read_response(connection).start == 200
        connection.sendall(b"GET /closed HTTP/1.1\r\nHost: a\r\n\r\n")
        assert read_response(connection).start == 401
    assert len(upstream.seen) == 1


def test_a_switch_of_protocols_that_nobody_asked_for_is_refused(serve):
    def switch(connection):
        read_until(connection)
        connection.sendall(head("Connection: upgrade", "Upgrade: h2c", status=101))
        read_to_end(connection)

    with Scripted(switch) as server:
        h2c = [("Connection", "Upgrade, HTTP2-Settings"), ("Upgrade", "h2c"), ("HTTP2-Settings", "")]
        assert serve({"policy": OPEN}, to=server.url).get("/", *h2c).start == 502


def test_connect_opens_no_tunnel(serve, upstream):
    gateway = serve({"policy": OPEN})
    for target in (f"127.0.0.1:{upstream.port}", "/"):
        assert gateway.send(Message(f"CONNECT {target}")).start == 400
    assert not upstream.connections


def events(second_is_due):
    def script(connection):
        read_until(connection)
        connection.sendall(head("Content-Type: text/event-stream", "Transfer-Encoding: chunked"))
        connection.sendall(chunk(b"data: one\n\n"))
        second_is_due.wait()
        connection.sendall(chunk(b"data: two\n\n") + chunk(b""))

    return Scripted(script)


def test_an_event_stream_flows_and_outlives_the_timeout_and_a_swap(serve):
    second_is_due = threading.Event()
    with events(second_is_due) as server:
        gateway = serve({"policy": {**OPEN, "upstreams": impatient(server.url)}})
        with httpx.stream("GET", gateway.url, trust_env=False, timeout=PATIENCE) as reply:
            lines = filter(None, reply.iter_lines())
            assert next(lines) == "data: one"
            gateway.apply({"policy": {"defaultDeny": True}})
            time.sleep(TIMEOUT_SECONDS + 0.5)
            second_is_due.set()
            assert list(lines) == ["data: two"]


def test_an_event_stream_to_filter_is_refused_before_it_ends(serve):
    with events(threading.Event()) as server:
        with begin(serve(hiding("cost"), to=server.url).port, Message("GET /")) as connection:
            connection.settimeout(20)  # Sooner than the 30 s after which silence is refused anyway.
            assert refusal(read_response(connection)) == (502, "response-unfilterable")
