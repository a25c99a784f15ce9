"""What the decision log and `explain` say of a data policy, and what it does in Audit mode and for another proxy."""

import json
import subprocess
from functools import partial

import pytest
from harness import Message, free_port, json_reply, send
from notes_policy import GRANTS, ROWS, member, notes, notes_api
from serving import refusal

OWN = ROWS["/notes/1"]


@pytest.fixture
def logged(serve, issuer, upstream):
    """logged(spec, **claims) gives a function that sends a request, and gives its answer and its line of the log."""
    upstream.reply = notes_api

    def start(spec, **claims):
        gateway = serve(spec, "--decision-log", "all")
        ask, lines = member(issuer, gateway.send, **claims), []

        def ask_and_read(*request):
            answer = ask(*request)
            lines.append(gateway.decisions(len(lines) + 1)[len(lines)])
            assert not any(value in json.dumps(lines[-1]) + gateway.stderr() for value in ("VALUE", "TENANT-A"))
            return answer, lines[-1]

        return ask_and_read

    return start


def test_the_log_names_the_grants_that_served(logged, upstream):
    ask = logged(notes())
    for request, grants in [
        (["GET /notes"], ["note/tenant"]),
        (["GET /notes/1"], ["note/tenant"]),
        (["POST /notes", {"title": "VALUE"}], ["note/own"]),
        (["PATCH /notes/1", {"title": "NEW VALUE"}], ["note/own", "note/tenant"]),
        (["POST /notes/1/print"], ["note/own"]),
    ]:
        line = ask(*request)[1]
        assert (line["allowed"], line["grants"]) == (True, grants), request
    upstream.reply = json_reply([])
    assert ask("GET /notes")[1]["grants"] == ["note/tenant"]


def test_the_log_says_why_none_served(logged, upstream):
    ask = logged(notes())
    for request, words in [
        (["GET /notes/9"], "note/tenant: `row.tenant == request.claims.tenant` is false"),
        (["GET /notes?org=VALUE"], "`org`"),
        (["GET /notes?cost=VALUE"], "`cost`"),
        (["DELETE /notes/2"], "note/own does not hold on the stored row: `row.owner == principal` is false"),
        (["PATCH /notes/1", {"cost": "VALUE"}], "note/own cannot write `cost`"),
        (["PATCH /notes/1", {"parent": "VALUE"}], "`parent` is in `references`"),
        (["POST /notes", {"owner": "VALUE"}], "`owner`"),
        (["POST /notes", b'{"title": VALUE}'], "not JSON"),
        (["POST /notes/2/print"], "note/own"),
    ]:
        assert words in ask(*request)[1]["reason"]
    for request, reply, words in [
        ("GET /notes/stats", {"id": "VALUE"}, "`data.key`"),
        ("GET /notes", {"results": ["VALUE"]}, "`data.rowsAt`"),
        ("GET /notes/1", ["VALUE"], "`data.rowAt`"),
        ("GET /notes", [ROWS["/notes/9"]], "`row.tenant == request.claims.tenant`"),
    ]:
        upstream.reply = json_reply(reply)
        assert words in ask(request)[1]["reason"]


@pytest.mark.parametrize(
    ("claims", "words"),
    [
        ({"role": "guest"}, "no grant of DataPolicy note gives `read` to a role of the caller"),
        ({"tenant": None}, "the pin `row.tenant == request.claims.tenant` has no value"),
        ({"tenant": "42"}, "only because the types differ"),
    ],
)
def test_the_log_says_what_a_token_lacks(logged, upstream, claims, words):
    ask, upstream.reply = logged(notes(), **claims), json_reply({"id": 1, "tenant": 42})
    answer, line = ask("GET /notes/1")
    assert (words in line["reason"], b"tenant" in answer.body) == (True, False), line


@pytest.mark.parametrize(
    "failing",
    [
        "int(row.title) > 0",
        "timestamp(row.title) > timestamp(0)",
        "{'a': true}[row.title]",
        "row[row.title] == 1",
        "row.title + 1 == 2",
        "row.title.matches(row.title + '(')",
        "row.title < 1",
        "row.title.inner == 1",
        "ip(row.title).family() == 4",
        "int(request.claims.tenant) == row.id",
        "duration(request.claims.tenant) > duration('1s')",
    ],
)
def test_a_failure_is_logged_without_the_value_that_caused_it(logged, failing):
    line = logged(notes([{"roles": ["*"], "actions": ["read"], "where": failing}]))("GET /notes/1")[1]
    assert (line["status"] in (403, 404), failing in line["reason"]) == (True, True), line
    assert line["status"] == 403 or list(line["failedGrants"]) == ["note/0"]


def test_audit_mode_passes_everything_untouched_and_logs_what_it_would_do(logged, upstream):
    ask = logged(notes(mode="Audit"))
    upstream.reply = json_reply(list(ROWS.values()))
    upstream.reply.headers.append(("X-Debug", "1"))
    answer, line = ask("GET /notes/", b"", ("X-Fields", "id"))
    assert (upstream.seen[-1].start, upstream.seen[-1].header("x-fields")) == ("GET /notes/", "id")
    assert (answer.body, answer.header("x-debug")) == (upstream.reply.body, "1")
    assert (line["enforced"], line["rowsIn"], line["rowsOut"], line["removed"]) == (False, 3, 2, ["cost", "card"])

    upstream.reply = notes_api
    for request, code, seen in [
        (["GET /notes/9"], "not-found", ["GET /notes/9"]),
        (["GET /notes?cost=1"], "query-denied", ["GET /notes?cost=1"]),
        (["PATCH /notes/1", b'{ "cost": 1 }'], "data-denied", ["GET /notes/1", "PATCH /notes/1"]),
        (["PUT /notes/1", b'{ "title": 1 }'], None, ["GET /notes/1", "PUT /notes/1"]),
        (["POST /notes", b"{"], "bad-request", ["POST /notes"]),
        (["GET /notes/1", b"{}"], "bad-request", ["GET /notes/1"]),
        (["DELETE /notes/9"], "not-found", ["GET /notes/9", "DELETE /notes/9"]),
        (["POST /notes/2/print"], "data-denied", ["GET /notes/2", "POST /notes/2/print"]),
        (["POST /notes/1"], "access-denied", ["POST /notes/1"]),
    ]:
        upstream.seen.clear()
        answer, line = ask(*request)
        assert ([it.start for it in upstream.seen], line["code"], line["enforced"]) == (seen, code, False)
        assert (upstream.seen[-1].body, answer.body) == (b"".join(request[1:]), notes_api(upstream.seen[-1]).body)


def with_tools(**policy):
    spec = notes(mcp={"path": "/mcp"}, **policy)
    spec["endpoints"] += [
        {"tool": "show", "data": {"policy": "note", "rowAt": ""}},
        {"tool": "list", "data": {"policy": "note", "rowsAt": "", "query": {"pin": {"tenant": "org"}}}},
    ]
    return spec


def call_of(tool):
    return {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": tool}}


def result_of(value):
    result = {"content": [{"type": "text", "text": json.dumps(value)}], "structuredContent": value}
    return {"jsonrpc": "2.0", "id": 1, "result": result}


def test_the_log_of_a_tool_names_the_grant_or_why_none_served(logged, upstream):
    ask = logged(with_tools())
    upstream.reply = json_reply(result_of([]))
    assert ask("POST /mcp", call_of("list"))[1]["grants"] == ["note/tenant"]
    for value, words in [(ROWS["/notes/9"], "note/tenant: `row.tenant =="), (None, "`data.rowAt`")]:
        upstream.reply = json_reply(result_of(value))
        assert words in ask("POST /mcp", call_of("show"))[1]["reason"]


def test_audit_mode_judges_a_list_as_it_would_be_asked_for(logged, upstream):
    spec = notes(mode="Audit")
    spec["endpoints"][0]["data"] |= {"rowsAt": "/rows", "totals": ["count"]}
    ask, upstream.reply = logged(spec), json_reply({"count": 2, "rows": [ROWS["/notes/2"], ROWS["/notes/9"]]})
    line = ask("GET /notes")[1]
    assert (line["code"], line["rowsOut"], line.get("removed")) == (None, 1, None)
    assert "ignored a pin" in ask("GET /notes?org=TENANT-A")[1]["reason"]


def test_audit_mode_leaves_conditions_to_the_api(logged, upstream):
    ask, tag = logged(notes(mode="Audit")), ("If-Match", '"v1"')
    assert ask("PATCH /notes/1", {"title": 1}, tag)[1]["code"] is None
    assert ask("PATCH /notes/1", {"cost": 1}, tag)[1]["code"] == "data-denied"
    upstream.reply = Message(304, [], b"")
    for start in ("GET /notes/1", "GET /notes"):
        answer, line = ask(start, b"", ("If-None-Match", '"v1"'))
        assert (answer.start, line["code"]) == (304, None)


def test_audit_mode_logs_what_the_answer_to_a_write_would_lose(logged, upstream):
    ask = logged(notes(mode="Audit"))
    answer, line = ask("PATCH /notes/1", {"title": 1})
    assert (answer.json(), line["removed"]) == (OWN, ["cost", "card"])
    upstream.reply = json_reply(ROWS["/notes/9"])
    answer, line = ask("POST /notes", {"title": 1})
    assert (answer.json(), line["code"], line["rowsIn"], line["rowsOut"]) == (ROWS["/notes/9"], None, 1, 0)


@pytest.mark.parametrize(("kind", "form"), [("application/json", "{}"), ("text/event-stream", "data: {}\n\n")])
def test_audit_mode_logs_what_a_tools_result_would_lose(logged, upstream, kind, form):
    ask = logged(with_tools(mode="Audit"))
    for tool, value, expected in [
        ("list", list(ROWS.values()), (None, 2, ["cost", "card"])),
        ("show", ROWS["/notes/9"], ("not-found", 0, None)),
    ]:
        body = form.format(json.dumps(result_of(value))).encode()
        upstream.reply = Message(200, [("Content-Type", kind), ("X-Debug", "1")], body)
        answer, line = ask("POST /mcp", call_of(tool), ("Mcp-Session-Id", "s"))
        assert (upstream.seen[-1].json(), answer.body, answer.header("x-debug")) == (call_of(tool), body, "1")
        assert (line["code"], line["rowsOut"], line.get("removed")) == expected


def test_explain_shows_once_what_a_tools_result_loses(binary, serve):
    claims = json.dumps({"role": "member", "tenant": "TENANT-A"})
    command = [binary, "explain", "-f", serve(with_tools()).policy_file, "POST", "/mcp", "--claims", claims]
    command += ["--body", json.dumps(call_of("show")), "--response", "-"]
    done = subprocess.run(command, input=json.dumps(result_of(OWN)), capture_output=True, text=True, check=True)
    assert "column cost: note/tenant masked value card (last4): note/tenant" in " ".join(done.stdout.split())


def test_external_authorization_can_require_a_row_and_nothing_more(serve, issuer, upstream):
    port, upstream.reply = free_port(), notes_api
    serve(notes(), "--authz-listen", f"127.0.0.1:{port}")
    ask = member(issuer, partial(send, port))
    for start in ("GET /notes", "GET /notes/1", "POST /notes", "DELETE /notes/1", "POST /notes/1"):
        assert refusal(ask(start)) == (403, "access-denied")
    assert not upstream.seen
    answers = [refusal(ask(f"POST /notes/{key}/print")) for key in (1, 2, 9, "1;a")]
    assert answers == [(200, None), (403, "data-denied"), (404, "not-found"), (403, "access-denied")]
    assert {request.start.split()[0] for request in upstream.seen} == {"GET"}


def test_the_etag_of_a_read_serves_a_write(serve, issuer, upstream):
    ask = member(issuer, serve(notes()).send)
    upstream.reply = json_reply(OWN)
    etag = ask("GET /notes/1").header("etag")
    upstream.reply = json_reply(OWN | {"cost": 2, "card": "other1234"})
    upstream.reply.body = b"\xef\xbb\xbf \n" + json.dumps(upstream.reply.json(), indent=2).encode() + b"\n"
    for given, status in [(etag, 200), (f'"other", {etag}', 200), (f"W/{etag}", 412), ("", 412)]:
        assert ask("PUT /notes/1", {}, ("If-Match", given)).start == status, given
    assert ask("PUT /notes/1", {}).header("etag") == etag
    assert upstream.seen[-1].json() == upstream.reply.json()
    upstream.reply = json_reply(OWN | {"title": "new"})
    assert refusal(ask("DELETE /notes/1", b"", ("If-Match", etag))) == (412, "precondition-failed")


@pytest.fixture
def explain(binary, serve):
    policy = serve(notes([*GRANTS, {"name": "audit", "roles": ["auditor"], "actions": ["read"]}])).policy_file

    def run(*request, tenant="TENANT-A", stdin=""):
        claims = json.dumps({"sub": "ada", "role": "member"} | ({"tenant": tenant} if tenant else {}))
        command = [binary, "explain", "-f", policy, *request, "--claims", claims, "--stored", json.dumps(ROWS)]
        done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=True)
        return " ".join(done.stdout.split())

    return run


def test_explain_shows_each_grant_pin_and_mask_of_a_list(explain):
    text = explain("GET", "/notes", "--response", "-", stdin=json.dumps([OWN | {"replies": [ROWS["/notes/9"]]}]))
    for words in [
        "passed grant note/tenant: applies, for `read`",
        "skipped grant note/audit: gives `read` to roles that the caller lacks: auditor",
        'passed pin tenant: the gateway sends org="TENANT-A"',
        "note/tenant: covers the list",
        "sent GET /notes?org=TENANT-A",
        "cost: note/tenant",
        "replies: DataPolicy note, which has no grant that holds on the nested row",
        "masked value card (last4): note/tenant",
    ]:
        assert words in text


def test_explain_shows_the_changes_and_lookups_of_a_write(explain):
    text = explain("PUT", "/notes/1", "--body", '{"id": 1, "card": "****1234", "parent": 2, "meta": {"a": 1}}')
    assert text.count("passed change") == 2
    for words in ["lookup /notes/1", "change parent", "change meta", "lookup /notes/2", '"cost":"VALUE"']:
        assert words in text
    assert 'passed pin owner: the gateway sets it to "ada"' in explain("POST", "/notes", "--body", "{}")


def test_explain_tells_a_refused_caller_which_grant_was_missing_and_why(explain):
    assert "note/tenant: does not apply: the pin `row.tenant ==" in explain("GET", "/notes", tenant=None)
    assert "`row.owner == principal` is false" in explain("DELETE", "/notes/2")
    assert "note/tenant: `row.tenant == request.claims.tenant` is false" in explain("DELETE", "/notes/9")
    assert "refused lookup /notes/9" in explain("PATCH", "/notes/1", "--body", '{"parent": 9}')
    assert "`data.query` does not name it" in explain("GET", "/notes?page=2")


def test_explain_reads_one_row_from_what_is_stored(explain):
    assert '"card":"****1234"' in explain("GET", "/notes/1")
    assert "404 Not Found" in explain("GET", "/notes/9")
