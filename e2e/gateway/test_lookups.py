"""The gateway's own requests on the wire: a lookup is bounded as any body is, and a write goes out once."""

import gzip
import json

import pytest
from harness import JSON_TYPE, Message, free_port, json_reply, send
from serving import Scripted, head, read_until, refusal, reset

ROW = {"id": 1, "owner": "ada", "text": "a"}
GRANT = {"roles": ["*"], "actions": ["read", "update", "delete"], "where": "row.owner == principal", "write": ["text"]}
NOTES = {
    "policy": {"limits": {"responseBodyBytes": 200}},
    "data": {"note": {"grants": [GRANT]}},
    "endpoints": [
        {"name": "notes", "collection": "/notes/{id}", "data": {"policy": "note"}},
        {"endpoint": "/files/{id}@get", "requireRow": {"collection": "notes"}},
    ],
}


def gzipped(row):
    return Message(200, [JSON_TYPE, ("Content-Encoding", "gzip")], gzip.compress(json.dumps(row).encode()))


@pytest.mark.parametrize(
    ("found", "status", "result"),
    [
        (json_reply(ROW), 200, "ok"),
        (gzipped(ROW), 200, "ok"),
        (json_reply({}, 404), 404, "ok"),
        (json_reply({**ROW, "text": "a" * 200}), 502, "error"),
        (gzipped({**ROW, "text": "a" * 200}), 502, "error"),
        (Message(200, [JSON_TYPE, ("Content-Encoding", "compress")], json.dumps(ROW).encode()), 502, "error"),
    ],
    ids=["plain", "gzip", "missing", "too large", "too large once decoded", "unknown coding"],
)
def test_a_lookup_is_decoded_bounded_and_counted(serve, upstream, issuer, found, status, result):
    upstream.reply = lambda request: found if request.start == "GET /notes/1" else Message(200, [], b"file")
    gateway = serve(NOTES)
    assert gateway.get("/files/1", issuer.bearer({})).start == status
    assert [request.start for request in upstream.seen] == ["GET /notes/1", *["GET /files/1"] * (status == 200)]
    assert gateway.metric("sluicegate_lookups_total") == 1
    assert gateway.metric("sluicegate_lookups_total", endpoint="/notes/{id}", result=result) == 1
    assert gateway.metric("sluicegate_buffered_bytes") == 0


def test_external_authorization_looks_up_too(serve, upstream, issuer):
    port, upstream.reply = free_port(), json_reply(ROW)
    serve(NOTES, "--authz-listen", f"127.0.0.1:{port}")
    answers = [send(port, Message("GET /files/1", [issuer.bearer({"sub": sub})])) for sub in ("ada", "bo")]
    assert [refusal(answer) for answer in answers] == [(200, None), (404, "not-found")]
    assert [request.start for request in upstream.seen] == ["GET /notes/1"] * 2


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
def test_a_write_is_not_repeated_on_a_connection_that_closes(serve, issuer, method):
    """Both methods are idempotent, but a second try would rest on a lookup that the first may have outdated."""
    seen, row = [], json.dumps(ROW).encode()

    def answer_only_lookups(connection):
        while seen.append(read_until(connection).split()[0].decode()) or seen[-1] == "GET":
            connection.sendall(head("Content-Type: application/json", f"Content-Length: {len(row)}") + row)
        reset(connection)

    body = b'{"text": "b"}' if method == "PUT" else b""
    with Scripted(answer_only_lookups) as server:
        reply = serve(NOTES, to=server.url).send(Message(f"{method} /notes/1", [issuer.bearer({}), JSON_TYPE], body))
    assert (refusal(reply), seen) == ((502, "upstream-unavailable"), ["GET", method])
