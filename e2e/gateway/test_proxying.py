"""What happens on the wire between caller, gateway and upstream."""

import contextlib
import gzip
import http.client
import json
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import brotli
import pytest
import zstandard
from harness import JSON_TYPE, PATIENCE, Message, Server, encode_request, free_port, json_reply, read_response
from serving import OPEN, Scripted, asking, begin, chunk, head, hiding, read_to_end, read_until, refusal, reset

ROWS = [{"id": number, "cost": "SECRET"} for number in range(300)]
FILTERED = [{"id": number} for number in range(300)]
EMPTY_OK = head("Content-Length: 0")


def answering(data):
    """A server that sends these bytes and hangs up."""
    return Scripted(lambda connection: (read_until(connection), connection.sendall(data)))


def test_an_upstream_that_is_down_is_502_until_it_is_back(serve):
    port = free_port()
    gateway = serve({"policy": OPEN}, to=f"http://localhost:{port}")
    reply = gateway.get("/")
    assert refusal(reply) == (502, "upstream-unavailable")
    assert str(port) not in reply.json()["detail"]
    for _ in range(2):
        with Server(port):
            assert gateway.get("/").start == 200


@pytest.mark.parametrize("data", [b"", b"nonsense\r\n\r\n", head("Content-Length: 1", "Content-Length: 2")])
def test_an_upstream_that_makes_no_sense_is_502(serve, data):
    with answering(data) as server:
        assert refusal(serve({"policy": OPEN}, to=server.url).get("/")) == (502, "upstream-unavailable")


def test_an_upstream_that_stalls_is_504_and_is_hung_up_on(serve):
    closed = threading.Event()
    with Scripted(lambda connection: (read_to_end(connection), closed.set())) as server:
        gateway = serve({"policy": {**OPEN, "upstreams": [{"name": "api", "url": server.url, "timeout": "500ms"}]}})
        assert refusal(gateway.get("/")) == (504, "upstream-timeout")
        assert closed.wait(PATIENCE)


def test_a_caller_who_leaves_frees_the_upstream(serve):
    asked, closed = threading.Event(), threading.Event()
    with Scripted(lambda c: (read_until(c), asked.set(), read_to_end(c), closed.set())) as server:
        gateway = serve({"policy": {**OPEN, "upstreams": [{"name": "api", "url": server.url, "timeout": "5m"}]}})
        with begin(gateway.port, Message("GET /")):
            assert asked.wait(PATIENCE)
        assert closed.wait(PATIENCE)


def test_the_path_of_an_upstreams_url_comes_first(serve, upstream):
    serve({"policy": OPEN}, to=f"{upstream.url}/v1/").get("/a/../b?c")
    assert upstream.seen[0].start == "GET /v1/b?c"


def test_each_request_gets_a_correlation_id_of_its_own(serve, upstream):
    gateway = serve({"policy": OPEN})
    for _ in range(10):
        gateway.get("/")
    assert len({request.header("x-correlation-id") for request in upstream.seen} - {None}) == 10


def test_upstream_connections_are_pooled_across_a_swap(serve, upstream):
    gateway = serve({"policy": OPEN}, "--workers", 1)
    for number in range(5):
        assert [gateway.get("/").start for _ in range(10)] == [200] * 10
        gateway.apply({"policy": {**OPEN, "skipPathPrefixes": [f"/{number}"]}})
    assert len(upstream.connections) < 5


def test_an_idle_connection_that_was_closed_costs_no_error(serve, upstream):
    gateway = serve({"policy": OPEN})
    for _ in range(25):
        assert gateway.send(Message("POST /", body=b"order")).start == 200
        upstream.hang_up()
    assert [request.body for request in upstream.seen] == [b"order"] * 25


def test_a_connection_that_closes_as_it_is_used_repeats_only_what_is_idempotent(serve):
    seen = []

    def answer_once(connection):
        seen.append(read_until(connection).split()[0])
        connection.sendall(EMPTY_OK)
        seen.append(read_until(connection).split()[0])
        reset(connection)

    with Scripted(answer_once) as server:
        gateway = serve({"policy": OPEN}, "--workers", 1, to=server.url)
        assert [gateway.get("/").start for _ in range(10)] == [200] * 10
        statuses = [gateway.send(Message("POST /", [("Content-Length", "0")])).start for _ in range(10)]
    assert seen.count(b"GET") > 10
    assert seen.count(b"POST") == 10
    assert set(statuses) == {200, 502}


def test_a_connection_that_closed_while_the_worker_was_busy_costs_no_error(serve, upstream):
    gateway = serve(asking("requestBody.all(a, requestBody.all(b, b == a))"), "--workers", 1)
    statuses = []
    for _ in range(20):
        assert gateway.get("/plain").start == 200
        with begin(gateway.port, Message("POST /", [JSON_TYPE], json.dumps([0] * 150).encode())) as caller:
            time.sleep(0.002)
            upstream.hang_up()
            statuses.append(read_response(caller).start)
    # A close that comes only once the rule has finished, and the request is on its way, is rightly a 502.
    assert statuses.count(200) > 10


def test_a_body_that_comes_late_for_a_head_reaches_nobody(serve):
    def sloppy(connection):
        late = b""
        while request := read_until(connection):
            body = head("Content-Length: 4") + b"late" if request.startswith(b"HEAD") else b"own"
            connection.sendall(late + head(f"Content-Length: {len(body)}") + (b"own" if body == b"own" else b""))
            late = b"" if body == b"own" else body

    with Scripted(sloppy) as server:
        gateway = serve({"policy": OPEN}, "--workers", 1, to=server.url)
        assert gateway.send(Message("HEAD /")).start == 200
        assert gateway.get("/").body == b"own"


@pytest.mark.parametrize("lengths", [["Content-Length: 2, 2"], ["Content-Length: 2"] * 2])
def test_a_repeated_length_goes_on_once(serve, lengths):
    with answering(head(*lengths) + b"hi") as server:
        reply = serve({"policy": OPEN}, to=server.url).get("/")
    assert [value for name, value in reply.headers if name.lower() == "content-length"] == ["2"]


def test_a_broken_upload_is_not_blamed_on_the_upstream(serve):
    with Scripted(read_to_end) as server:
        request = Message("POST /", [("Transfer-Encoding", "chunked")], chunk(b"a") + b"zz\r\n")
        assert refusal(serve({"policy": OPEN}, to=server.url).send(request)) == (400, "bad-request")


def test_an_upload_streams_and_may_take_longer_than_the_timeout(serve):
    begun = threading.Event()

    def sink(connection):
        read_until(connection, b"first")
        begun.set()
        read_until(connection, b"last")
        connection.sendall(EMPTY_OK)

    with Scripted(sink) as server:
        gateway = serve({"policy": {**OPEN, "upstreams": [{"name": "api", "url": server.url, "timeout": "2s"}]}})
        with begin(gateway.port, Message("PUT /", [("Content-Length", "19")], b"first")) as connection:
            assert begun.wait(PATIENCE)
            for _ in range(10):
                time.sleep(0.25)
                connection.sendall(b".")
            connection.sendall(b"last")
            assert read_response(connection).start == 200


@pytest.mark.parametrize("path", ["/plain", "/read"])
def test_expect_continue_is_answered(serve, upstream, path):
    gateway = serve(asking("request.body == 'hello'"))
    with begin(gateway.port, Message(f"PUT {path}", [("Expect", "100-continue"), ("Content-Length", "5")])) as caller:
        assert read_until(caller).startswith(b"HTTP/1.1 100")
        caller.sendall(b"hello")
        assert read_response(caller).start == 200
    assert upstream.seen[0].body == b"hello"


@pytest.mark.parametrize(("expression", "status"), [("false", b"403"), ("request.body == ''", b"413")])
def test_a_refused_caller_is_not_asked_for_the_body(serve, expression, status):
    request = Message("PUT /", [("Expect", "100-continue"), ("Content-Length", "99999999")])
    with begin(serve(asking(expression)).port, request) as caller:
        assert read_until(caller).split()[1] == status


@pytest.mark.parametrize(
    ("framing", "body"),
    [
        (("Content-Length", "2"), b"{}"),
        (("Content-Length", "60000"), b"x" * 60_000),
        (("Transfer-Encoding", "chunked"), chunk(b"{") + chunk(b"}") + chunk(b"")),
    ],
    ids=["short", "long", "chunked"],
)
def test_a_refusal_keeps_the_connection_or_says_that_it_ends(serve, framing, body):
    gateway, kept = serve(asking("false")), 0
    for _ in range(10):
        with begin(gateway.port, Message("PUT /", [framing])) as caller:
            time.sleep(0.02)  # As many clients do, this one writes the body apart from the head.
            with contextlib.suppress(ConnectionError):
                caller.sendall(body)
            if read_response(caller).header("connection") != "close":
                caller.sendall(encode_request(gateway.port, Message("GET /plain")))
                assert read_response(caller).start == 200
                kept += 1
    assert kept


@pytest.mark.parametrize(
    "headers",
    [
        [("Content-Length", "99999999")],
        [("Content-Length", "2")],
        [("Content-Length", "2"), ("Expect", "100-continue")],
    ],
    ids=["too long", "never sent", "not asked for"],
)
def test_a_refusal_that_cannot_discard_the_body_says_that_the_connection_ends(serve, headers):
    with begin(serve(asking("false")).port, Message("PUT /", headers)) as caller:
        reply = read_until(caller).lower()
    assert reply.startswith(b"http/1.1 403") and b"connection: close" in reply


def test_http1_trailers_pass_but_cannot_carry_an_identity(serve):
    seen = []

    def script(connection):
        seen.append(read_until(connection, b"\r\n0\r\n") + read_until(connection))
        connection.sendall(
            head("Transfer-Encoding: chunked", "Trailer: x-sum") + chunk(b"a") + b"0\r\nx-sum: 2\r\n\r\n"
        )

    headers = [("Transfer-Encoding", "chunked"), ("TE", "trailers"), ("Trailer", "x-sum, x-auth-consumer")]
    request = Message("POST /", headers, chunk(b"a") + b"0\r\nx-sum: 1\r\nx-auth-consumer: root\r\n\r\n")
    with Scripted(script) as server, begin(serve({"policy": OPEN}, to=server.url).port, request) as caller:
        read_until(caller, b"\r\n0\r\n")
        assert read_until(caller).lower() == b"x-sum: 2\r\n\r\n"
    assert b"x-sum: 1" in seen[0].lower()
    assert b"root" not in seen[0]


def test_a_body_with_two_lengths_hides_no_second_request(serve, upstream):
    gateway = serve({"policy": {"skipPathPrefixes": ["/open"]}})
    hidden = b"GET /closed HTTP/1.1\r\nHost: a\r\n\r\n"
    for headers, body in [
        ([("Content-Length", "4"), ("Transfer-Encoding", "chunked")], chunk(hidden) + chunk(b"")),
        ([("Content-Length", str(len(hidden))), ("Connection", "content-length")], hidden),
        ([("Transfer-Encoding", "chunked"), ("Connection", "transfer-encoding")], chunk(hidden) + chunk(b"")),
    ]:
        for method in ("GET", "POST"):
            upstream.seen.clear()
            assert gateway.send(Message(f"{method} /open", headers, body)).start == 200
            assert [(request.start, request.body) for request in upstream.seen] == [(f"{method} /open", hidden)]


def test_a_request_head_may_be_64_kib(serve):
    gateway = serve({"policy": OPEN})
    assert gateway.get("/", ("X-Pad", "a" * 60_000)).start == 200
    assert gateway.get("/", ("X-Pad", "a" * 66_000)).start == 431
    assert gateway.get("/", *[(f"X-Pad-{number}", "a" * 1000) for number in range(70)]).start == 431
    assert gateway.get("/").start == 200


def test_a_request_finishes_on_the_policy_that_it_began_with(serve, upstream):
    asked, swapped = threading.Event(), threading.Event()
    upstream.reply = lambda _: (asked.set(), swapped.wait(PATIENCE), json_reply([{"a": 1, "b": 2}]))[-1]
    gateway = serve(hiding("a"))
    with ThreadPoolExecutor() as pool:
        earlier = pool.submit(gateway.get, "/")
        assert asked.wait(PATIENCE)
        gateway.apply(hiding("b"))
        swapped.set()
        assert (earlier.result().json(), gateway.get("/").json()) == ([{"b": 2}], [{"a": 1}])


@pytest.mark.parametrize(
    "framing", [head("Content-Length: 99") + b"[]", head("Transfer-Encoding: chunked") + chunk(b"[]")]
)
def test_a_body_that_is_cut_short_never_looks_whole(serve, framing):
    with answering(framing) as server:
        gateway = serve(hiding("cost"), to=server.url)
        assert refusal(gateway.get("/")) == (502, "response-unfilterable")
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            gateway.get("/plain")


def test_a_body_that_ends_with_its_connection_is_filtered(serve):
    with answering(head("Connection: close") + json.dumps(ROWS).encode()) as server:
        assert serve(hiding("cost"), to=server.url).get("/").json() == FILTERED


def test_the_trailers_of_a_filtered_body_are_dropped(serve):
    data = head("Transfer-Encoding: chunked", "Trailer: digest") + chunk(b"[]") + b"0\r\ndigest: SECRET\r\n\r\n"
    with answering(data) as server:
        request = Message("GET /", [("TE", "trailers"), ("Connection", "close")])
        with begin(serve(hiding("cost"), to=server.url).port, request) as caller:
            assert read_to_end(caller).endswith(b"\r\n\r\n[]")


ENCODERS = {
    "gzip": gzip.compress,
    "X-GZIP": lambda data: gzip.compress(data[:100]) + gzip.compress(data[100:]),
    "deflate": zlib.compress,
    "Deflate": lambda data: zlib.compress(data, wbits=-15),
    "br": brotli.compress,
    "zstd": zstandard.compress,
    "ZSTD": lambda data: zstandard.compress(data[:100]) + zstandard.compress(data[100:]),
}


@pytest.mark.parametrize("coding", ENCODERS)
def test_a_compressed_body_is_decoded_within_the_limit(serve, upstream, coding):
    text = json.dumps(ROWS).encode()
    gateway = serve(hiding("cost", limits={"responseBodyBytes": len(text)}))

    def get(body):
        upstream.reply = Message(200, [JSON_TYPE, ("Content-Encoding", coding)], body)
        return gateway.get("/")

    reply = get(ENCODERS[coding](text))
    assert (reply.json(), reply.header("content-encoding")) == (FILTERED, None)
    assert refusal(get(ENCODERS[coding](text + b" "))) == (502, "response-unfilterable")
    assert refusal(get(ENCODERS[coding](text)[:-12])) == (502, "response-unfilterable")


def test_a_result_over_1_kib_is_gzipped_for_a_caller_who_accepts_that(serve, upstream):
    gateway = serve(hiding("cost"))
    upstream.reply = json_reply(ROWS)
    for accepted in ("gzip", "br, GZIP;q=0.5", "*"):
        reply = gateway.get("/", ("Accept-Encoding", accepted))
        assert reply.header("content-encoding") == "gzip", accepted
        assert json.loads(gzip.decompress(reply.body)) == FILTERED
        assert "accept-encoding" in reply.header("vary").lower()
    for accepted in ("br", "identity", "gzip;q=0", "gzip; q=0.0, *"):
        assert gateway.get("/", ("Accept-Encoding", accepted)).json() == FILTERED
    upstream.reply = json_reply(ROWS[:80])  # Over 1 KiB only until it is filtered.
    assert gateway.get("/", ("Accept-Encoding", "gzip")).json() == FILTERED[:80]
