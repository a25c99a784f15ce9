"""Large and hostile bodies cost bounded memory, and the gateway goes on serving."""

import json
import zlib
from concurrent.futures import ThreadPoolExecutor

import brotli
import pytest
import zstandard
from case_files import message
from harness import JSON_TYPE, Message, read_response, wait_for
from serving import OPEN, Scripted, asking, begin, head, hiding, read_to_end, read_until, refusal

MIB = 1 << 20


def discard(connection, length):
    buffer = bytearray(MIB)
    while length:
        received = connection.recv_into(buffer, min(length, MIB))
        assert received, f"closed with {length} bytes to come"
        length -= received


def pour(connection, mebibytes):
    for _ in range(mebibytes):
        connection.sendall(bytes(MIB))


def test_200_mib_stream_through_in_each_direction(serve):
    def script(connection):
        read_until(connection)
        discard(connection, 200 * MIB)
        connection.sendall(head(f"Content-Length: {200 * MIB}"))
        pour(connection, 200)

    with Scripted(script) as server:
        gateway = serve(asking("request.method == 'PUT'"), to=server.url)
        with begin(gateway.port, Message("PUT /", [("Content-Length", str(200 * MIB))])) as caller:
            pour(caller, 200)
            assert read_until(caller).startswith(b"HTTP/1.1 200")
            discard(caller, 200 * MIB)
    assert gateway.memory_mib() < 64


def bomb(coding):
    """400 MiB of white space in an array, compressed."""
    if coding == "br":
        encoder = brotli.Compressor(quality=1)
        write, finish = encoder.process, encoder.finish
    else:
        encoder = zlib.compressobj(1, wbits=31) if coding == "gzip" else zstandard.ZstdCompressor(1).compressobj()
        write, finish = encoder.compress, encoder.flush
    return b"".join([write(b"["), *(write(b" " * MIB) for _ in range(400)), write(b"]"), finish()])


@pytest.mark.parametrize("coding", ["gzip", "br", "zstd"])
def test_a_compression_bomb_is_refused(serve, upstream, coding):
    upstream.reply = Message(200, [JSON_TYPE, ("Content-Encoding", coding)], bomb(coding))
    gateway = serve(hiding("cost"))
    assert refusal(gateway.get("/")) == (502, "response-unfilterable")
    assert gateway.memory_mib() < 160
    wait_for(lambda: gateway.metric("sluicegate_buffered_bytes") == 0, "the buffers are given back")


def nested(depth):
    return b'{"a":' * depth + b"1" + b"}" * depth


def test_json_may_be_128_levels_deep_in_a_request(serve):
    gateway = serve(asking("requestBody != null"))
    replies = [gateway.send(Message("POST /", [JSON_TYPE], nested(depth))) for depth in (100_000, 129, 128)]
    assert [refusal(reply) for reply in replies] == [(400, "bad-request"), (400, "bad-request"), (200, None)]
    assert gateway.memory_mib() < 160


def test_json_may_be_128_levels_deep_in_a_response(serve, upstream):
    upstream.reply = lambda request: Message(200, [JSON_TYPE], nested(int(request.start.removeprefix("GET /"))))
    gateway = serve(hiding("cost"))
    refused = (502, "response-unfilterable")
    assert [refusal(gateway.get(f"/{depth}")) for depth in (100_000, 129, 128)] == [refused, refused, (200, None)]
    assert gateway.memory_mib() < 160


def test_a_quadratic_rule_runs_out_of_steps_for_good(serve, upstream):
    gateway = serve(asking("requestBody.all(a, requestBody.all(b, a + b >= 0)) || true"))
    reply = gateway.send(Message("POST /", [JSON_TYPE], json.dumps(list(range(100_000))).encode()))
    assert refusal(reply) == (403, "cel-evaluation")
    assert reply.json()["detail"].startswith("engine_error:")
    assert not upstream.seen
    assert gateway.memory_mib() < 160
    assert gateway.send(Message("POST /", [JSON_TYPE], b"[1, 2]")).start == 200


def test_a_body_waits_for_room_in_the_shared_buffer(serve):
    gateway = serve(asking("request.body != ''"), "--max-buffered-bytes", MIB)
    body = b"a" * 700_000
    holder = begin(gateway.port, Message("POST /", [("Content-Length", str(len(body)))], body[:-1]))
    wait_for(lambda: gateway.metric("sluicegate_buffered_bytes") >= len(body) - 1, "the first body is held")
    with holder, ThreadPoolExecutor() as pool:
        waiting = pool.submit(gateway.send, Message("POST /", body=body))
        assert gateway.send(Message("POST /plain", body=body)).start == 200
        holder.sendall(body[-1:])
        assert (read_response(holder).start, waiting.result().start) == (200, 200)
    wait_for(lambda: gateway.metric("sluicegate_buffered_bytes") == 0, "the buffers are given back")


def test_a_declared_length_alone_takes_no_room_from_others(serve):
    gateway = serve(asking("request.body != ''"), "--max-buffered-bytes", 2 * MIB)
    promise = Message("POST /", [("Expect", "100-continue"), ("Content-Length", str(MIB))])
    idlers = [begin(gateway.port, promise) for _ in range(4)]
    for idler in idlers:
        assert read_until(idler).startswith(b"HTTP/1.1 100")
    assert gateway.send(Message("POST /", body=b"a" * MIB)).start == 200
    for idler in idlers:
        idler.close()


@pytest.mark.parametrize("compressed", [False, True])
def test_more_large_responses_than_fit_at_once_are_all_served(serve, upstream, compressed):
    upstream.reply = message(200, {"body": [{"pad": "a" * 1000, "cost": 1}] * 300, "gzip": compressed})
    gateway = serve(hiding("cost"), "--max-buffered-bytes", MIB)
    with ThreadPoolExecutor(16) as pool:
        assert {reply.start for reply in pool.map(gateway.get, ["/"] * 32)} == {200}


def test_parsed_bodies_are_not_kept_while_the_upstream_works(serve):
    arrived = []
    body = b"[" + b"0," * 200_000 + b"0]"
    with Scripted(lambda connection: (arrived.append(1), read_to_end(connection))) as server:
        gateway = serve(asking("size(requestBody) > 0"), "--workers", 1, to=server.url)
        callers = [begin(gateway.port, Message("POST /", [JSON_TYPE], body)) for _ in range(30)]
        wait_for(lambda: len(arrived) == 30, "every request is with the upstream")
        assert gateway.memory_mib() < 160
        for caller in callers:
            caller.close()


def test_callers_who_vanish_leave_nothing_behind(serve):
    gateway = serve(asking("request.body != ''"))
    files = gateway.open_files()
    callers = [begin(gateway.port, Message("POST /", [("Content-Length", "9999")], b"a" * 5000)) for _ in range(50)]
    wait_for(lambda: gateway.metric("sluicegate_buffered_bytes") >= 50 * 5000, "the bodies are held")
    for caller in callers:
        caller.close()
    wait_for(lambda: gateway.metric("sluicegate_buffered_bytes") == 0, "the buffers are given back")
    wait_for(lambda: gateway.open_files() <= files, "the connections are closed")


def test_garbage_on_the_port_harms_nobody(serve):
    gateway = serve({"policy": OPEN})
    for start in ["GET /\x00", "GET /a b", "GET", "\x16\x03\x01 /"]:
        assert gateway.send(Message(start)).start == 400
    assert gateway.get("/", ("Content-Length", "-1")).start == 400
    assert gateway.get("/", ("Bad Name", "1")).start == 400
    assert gateway.get("/").start == 200
