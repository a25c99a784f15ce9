"""Input that is too deep, too large or too slow gets a refusal, and a write is then never sent."""

import gzip
import json
import threading

import pytest
from harness import JSON_TYPE, PATIENCE, Message, free_port, json_reply, wait_for
from notes_policy import GRANTS, ROWS, member, notes, notes_api
from serving import Scripted, chunk, head, read_until, refusal, reset

UNFILTERABLE, DENIED, BAD = (502, "response-unfilterable"), (403, "data-denied"), (400, "bad-request")
OWN = ROWS["/notes/1"]
WRITES = [("PATCH /notes/1", {"title": "t"}), ("DELETE /notes/1", b""), ("POST /notes/1/print", b"")]


def arrays(depth):
    return b"[" * depth + b"]" * depth


def own_row_with(members):
    return Message(200, [JSON_TYPE], json.dumps(OWN).encode()[:-1] + b"," + members + b"}")


def methods(upstream):
    return [request.start.split()[0] for request in upstream.seen]


@pytest.fixture
def ask(serve, issuer, upstream):
    upstream.reply = notes_api
    return member(issuer, serve(notes()).send)


def test_a_row_may_be_128_levels_deep(ask, upstream):
    upstream.reply = own_row_with(b'"meta":' + arrays(127))
    assert arrays(127) in ask("GET /notes/1").body
    assert ask("PUT /notes/1", {"title": "t"}).start == 200
    assert arrays(127) in upstream.seen[-1].body
    for depth in (128, 100_000):
        upstream.reply = own_row_with(b'"cost":' + arrays(depth))
        assert refusal(ask("GET /notes/1")) == refusal(ask("PUT /notes/1", {"title": "t"})) == UNFILTERABLE


def test_a_policy_that_names_itself_is_followed_to_the_greatest_depth(ask, upstream):
    def thread(depth, last):
        return b'"replies":{"tenant":"TENANT-A","cost":"SECRET",' * depth + last + b"}" * depth

    upstream.reply = own_row_with(thread(126, b'"replies":{"tenant":"SECRET"}'))
    seen = ask("GET /notes/1").body
    assert (seen.count(b"TENANT-A"), b"SECRET" in seen, b'"replies":null' in seen) == (127, False, True)
    assert ask("PUT /notes/1", seen).start == 200
    assert json.loads(upstream.seen[-1].body) == upstream.reply.json()
    upstream.reply = own_row_with(thread(10_000, b'"a":1'))
    assert refusal(ask("GET /notes/1")) == UNFILTERABLE


def test_a_deep_body_is_judged_or_refused(ask, upstream):
    def objects(depth, inside):
        return b'{"meta":' * depth + inside + b"}" * depth

    upstream.reply = own_row_with(b'"meta":' + objects(120, b"1"))
    assert ask("PATCH /notes/1", objects(121, b"2")).start == 200
    assert refusal(ask("POST /notes", objects(121, b'{"cost":1}'))) == DENIED
    for body in (objects(129, b"1"), objects(1, arrays(100_000)), b"[" * 100_000):
        assert refusal(ask("POST /notes", body)) == BAD


def test_a_long_key_above_many_fields_takes_no_more_memory_than_the_body(serve, issuer, upstream):
    gateway, key = serve(notes()), "k" * 400_000
    upstream.reply = json_reply(OWN | {"meta": {key: {}}})
    before, body = gateway.memory_mib(), {"meta": {key: {f"f{number}": 0 for number in range(5_000)}}}
    assert member(issuer, gateway.send)("PATCH /notes/1", body).start == 200
    assert upstream.seen[-1].json() == body
    assert gateway.memory_mib() < before + 100


def test_a_query_may_have_100_parameters(serve, issuer, upstream):
    spec = notes()
    spec["endpoints"][0]["data"]["query"]["allow"] = ["a"]
    upstream.reply, ask = notes_api, member(issuer, serve(spec).send)
    for start in ("GET /notes", "GET /notes/1", "DELETE /notes/1"):
        assert ask(f"{start}?" + "a=1&" * 100).start == 200
        assert refusal(ask(f"{start}?" + "a=1&" * 101)) == BAD


def test_a_grant_that_runs_out_of_steps_withholds_the_whole_answer(serve, issuer, upstream):
    costly = "row.meta.all(a, row.meta.all(b, row.meta.all(c, a + b + c >= 0)))"
    grant = {"roles": ["member"], "actions": ["read", "create", "update"], "where": costly, "write": ["meta"]}
    ask, many = member(issuer, serve(notes([grant])).send), list(range(2_000))
    upstream.reply = json_reply([{"meta": [1], "title": "SECRET"}, {"meta": many}])
    answer = ask("GET /notes")
    assert (refusal(answer), b"SECRET" in answer.body) == (UNFILTERABLE, False)
    upstream.reply = json_reply({"id": 1, "meta": [1], "replies": [{"meta": many}]})
    assert refusal(ask("GET /notes/1")) == UNFILTERABLE
    upstream.reply = json_reply({"id": 1, "meta": [1]})
    assert refusal(ask("PATCH /notes/1", {"meta": many})) == refusal(ask("POST /notes", {"meta": many})) == DENIED
    assert set(methods(upstream)) == {"GET"}


def test_bodies_and_lookups_have_the_policys_limits(serve, issuer, upstream):
    ask = member(issuer, serve(notes(limits={"requestBodyBytes": 100, "responseBodyBytes": 1000})).send)
    assert refusal(ask("POST /notes", {"title": "t" * 100})) == (413, "body-too-large")
    large = json_reply(OWN | {"cost": "c" * 1000})
    for upstream.reply in (
        large,
        Message(200, [JSON_TYPE, ("Transfer-Encoding", "chunked")], large.body),
        Message(200, [JSON_TYPE, ("Content-Encoding", "gzip")], gzip.compress(large.body)),
    ):
        assert [refusal(ask(*write)) for write in WRITES] == [UNFILTERABLE] * 3
        assert refusal(ask("POST /notes", {"parent": 1})) == DENIED
    assert set(methods(upstream)) == {"GET"}
    # A write that took effect is not reported as refused, however large its answer.
    answer = ask("POST /notes", {"title": "t"})
    assert (answer.start, answer.json()) == (200, {})


@pytest.mark.parametrize(
    "reply",
    [
        Message(404, [("Content-Type", "text/html")], b"<p>" * 1000),
        Message(403, [("Content-Encoding", "compress")], b"?"),
    ],
)
def test_a_missing_row_whose_error_cannot_be_read_still_looks_like_a_hidden_one(serve, issuer, upstream, reply):
    upstream.reply, ask = reply, member(issuer, serve(notes(limits={"responseBodyBytes": 1000})).send)
    assert [refusal(ask(*request)) for request in [("GET /notes/1",), *WRITES]] == [(404, "not-found")] * 4


def cut_short(connection):
    connection.sendall(head("Content-Length: 500") + json.dumps(OWN).encode())


def never_ending(connection):
    connection.sendall(head("Content-Type: text/event-stream", "Transfer-Encoding: chunked") + chunk(b"data: 1\n\n"))
    connection.recv(1)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (reset, (502, "upstream-unavailable")),
        (lambda connection: connection.recv(1), (504, "upstream-timeout")),
        (cut_short, UNFILTERABLE),
        (never_ending, UNFILTERABLE),
        (lambda connection: connection.sendall(head("Connection: upgrade", "Upgrade: x", status=101)), None),
    ],
    ids=["reset", "silent", "cut short", "a stream", "an upgrade"],
)
def test_nothing_is_written_after_a_lookup_that_fails(serve, issuer, fault, expected):
    came = []

    def script(connection):
        came.append(read_until(connection).split()[0])
        fault(connection)

    with Scripted(script) as api:
        gateway = serve(notes(upstreams=[{"name": "api", "url": api.url, "timeout": "300ms"}]))
        ask = member(issuer, gateway.send)
        for write in WRITES:
            status, code = refusal(ask(*write))
            assert (status, code) == expected if expected else status == 502
        assert refusal(ask("POST /notes", {"parent": 1})) == DENIED
    assert set(came) == {b"GET"}
    assert gateway.metric("sluicegate_lookups_total", endpoint="/notes/{id}") == 4


def test_lookups_are_counted(serve, issuer, upstream):
    upstream.reply, gateway = notes_api, serve(notes())
    ask = member(issuer, gateway.send)
    assert [ask("GET /notes/1").start, ask("PATCH /notes/1", {"parent": 2}).start] == [200, 200]
    assert ask("DELETE /notes/404").start == 404
    gateway.apply(notes(upstreams=[{"name": "api", "url": f"http://127.0.0.1:{free_port()}"}]))
    assert refusal(ask("DELETE /notes/1")) == (502, "upstream-unavailable")
    assert [gateway.metric("sluicegate_lookups_total", result=result) for result in ("ok", "error")] == [3, 1]


@pytest.mark.parametrize("start", ["PUT /notes/1", "PATCH /notes/1", "DELETE /notes/1", "POST /notes"])
def test_a_write_is_not_sent_again_when_its_connection_is_lost(serve, issuer, start):
    writes, row = [], json.dumps(OWN).encode()

    def script(connection):
        while (request := read_until(connection)).startswith(b"GET"):
            connection.sendall(head(f"Content-Length: {len(row)}") + row)
        writes.append(request)
        reset(connection)

    with Scripted(script) as api:
        ask = member(issuer, serve(notes(), "--workers", 1, to=api.url).send)
        assert ask("GET /notes/1").start == 200  # The write then goes out on a pooled connection.
        assert refusal(ask(start, b"" if "DELETE" in start else {"title": "t"})) == (502, "upstream-unavailable")
    assert len(writes) == 1


def test_a_lookup_takes_its_share_of_the_buffer_budget(serve, issuer, upstream):
    gateway, arrived, released = serve(notes(), "--max-buffered-bytes", 300_000), threading.Event(), threading.Event()
    ask = member(issuer, gateway.send)

    def api(request):
        if request.start == "GET /notes/2":
            arrived.set()
            released.wait(PATIENCE)
        return json_reply(OWN | {"id": int(request.start[-1]), "cost": "c" * 200_000 * request.start.endswith("1")})

    upstream.reply = api
    writer = threading.Thread(target=ask, args=("PATCH /notes/1", {"parent": 2}))
    writer.start()
    assert arrived.wait(PATIENCE)
    assert gateway.metric("sluicegate_buffered_bytes") >= 200_000
    released.set()
    writer.join()
    wait_for(lambda: gateway.metric("sluicegate_buffered_bytes") == 0, "the share is given back")

    upstream.reply, upstream.seen = json_reply(OWN | {"cost": "c" * 400_000}), []
    assert refusal(ask("DELETE /notes/1")) == (503, "overloaded")
    assert methods(upstream) == ["GET"]
    answer = ask("POST /notes", {"title": "t"})
    assert (answer.start, answer.json()) == (200, {})


def test_audit_mode_passes_a_large_answer_and_never_an_empty_one_in_its_place(serve, issuer, upstream):
    spec = notes(GRANTS, mode="Audit", limits={"responseBodyBytes": 500_000})
    ask = member(issuer, serve(spec, "--max-buffered-bytes", 300_000).send)
    upstream.reply = json_reply([{"cost": "c" * 600_000}])
    assert ask("GET /notes").body == upstream.reply.body
    upstream.reply = json_reply([{"cost": "c" * 400_000}])
    assert refusal(ask("GET /notes")) == (503, "overloaded")
