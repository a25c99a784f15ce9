"""The life of a connection to an upstream."""

import time

import h2.config
import h2.connection
import h2.events
import pytest
from certificates import Authority
from harness import Message
from serving import OPEN, Scripted, head, read_until


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("framing", [["Content-Length: 9", "Connection: close"], ["Content-Length: 9"], []], ids=str)
def test_an_answer_that_comes_before_the_upload_ends_is_delivered(serve, tmp_path, framing, tls):
    authority = Authority()
    context = authority.issue().server_context(tmp_path)

    def refuse(connection):
        with context.wrap_socket(connection, server_side=True) if tls else connection as stream:
            read_until(stream)
            stream.recv(1)  # Closing with the rest unread resets the connection.
            stream.sendall(head(*framing, status=413) + b"too large")

    with Scripted(refuse) as server:
        secure = {"url": server.url.replace("http", "https"), "caSecretRef": {"name": "ca", "key": "crt"}}
        upstream = {"name": "api", "url": server.url, **(secure if tls else {})}
        gateway = serve({"policy": {**OPEN, "upstreams": [upstream]}, "files": {"ca/crt": authority.certificate}})
        replies = [gateway.send(Message("POST /", body=b"x" * size)) for size in [10_000, 300_000, 8 << 20] * 10]
    assert {(reply.start, reply.body) for reply in replies} == {(413, b"too large")}


def answer_http2(connection):
    peer = h2.connection.H2Connection(h2.config.H2Configuration(client_side=False))
    peer.initiate_connection()
    while data := connection.recv(1 << 16):
        for event in peer.receive_data(data):
            if isinstance(event, h2.events.StreamEnded):
                peer.send_headers(event.stream_id, [(":status", "200")], end_stream=True)
        connection.sendall(peer.data_to_send())


def test_steady_traffic_moves_to_a_new_connection_after_a_minute(serve, upstream):
    """The name is resolved for each new connection, so this is what follows a change in DNS."""
    http2_connections = []
    with Scripted(lambda connection: (http2_connections.append(connection), answer_http2(connection))) as server:
        http1 = serve({"policy": OPEN}, "--workers", 1)
        spec = {"policy": {**OPEN, "upstreams": [{"name": "api", "url": server.url, "protocol": "http2"}]}}
        http2 = serve(spec, "--workers", 1)
        # A small request and an upload use different clients. After a pause, an upload takes a new connection.
        requests = [
            (http1, Message("GET /")),
            (http1, Message("PUT /", body=b"x" * 100_000)),
            (http2, Message("GET /")),
        ]

        def used_until(deadline):
            while time.monotonic() < deadline:
                assert {gateway.send(request).start for gateway, request in requests} == {200}
                time.sleep(0.1)
            return [*upstream.connections, *http2_connections]

        first = used_until(time.monotonic() + 2)
        started = time.monotonic()
        assert len(first) == 3
        used_until(started + 50)
        assert (first[0].fileno() != -1, len(http2_connections)) == (True, 1)
        used_until(started + 63)
        assert [connection.fileno() for connection in first] == [-1] * 3
