"""What the official client would not do, and replies that the official server would not give."""

import gzip
import json

import httpx
import pytest
from harness import PATIENCE, Message, json_reply
from shop_policy import POLICY
from shop_server import Shop

EVENT_STREAM = ("Content-Type", "text/event-stream")
TASKS = "io.modelcontextprotocol/tasks"
CALL = {"jsonrpc": "2.0", "id": 5, "method": "tools/call", "params": {"name": "page"}}
RESULT = {"jsonrpc": "2.0", "id": 5, "result": {"content": [], "structuredContent": [{"id": 1, "margin": "SECRET"}]}}
FILTERED = {"content": [], "structuredContent": [{"id": 1}]}


def messages(text):
    return [json.loads(line[5:]) for line in text.splitlines() if line.startswith("data:") and line[5:].strip()]


def event(message):
    return f"event: message\r\ndata: {json.dumps(message)}\r\n\r\n".encode()


@pytest.fixture
def post(issuer):
    def send(gateway, message):
        headers = [issuer.bearer({"role": "viewer"}), ("Content-Type", "application/json"), ("Accept-Encoding", "gzip")]
        return gateway.send(Message("POST /mcp", headers, json.dumps(message).encode()))

    return send


@pytest.fixture
def shop():
    with Shop(json_response=False) as running:
        yield running


@pytest.fixture
def session(serve, shop, issuer):
    """An HTTP client with an open session of the official server."""
    headers = dict([issuer.bearer({"role": "viewer"})], Accept="application/json, text/event-stream")
    with httpx.Client(
        base_url=serve(POLICY, to=shop.url).url, headers=headers, timeout=PATIENCE, trust_env=False
    ) as http:
        hello = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}
        opened = http.post("/mcp", json={"jsonrpc": "2.0", "id": 0, "method": "initialize", "params": hello})
        http.headers.update({"Mcp-Session-Id": opened.headers["mcp-session-id"], "Mcp-Protocol-Version": "2025-11-25"})
        assert http.post("/mcp", json={"jsonrpc": "2.0", "method": "notifications/initialized"}).status_code == 202
        yield http


def first_event_id(reply):
    return next(line[3:].strip() for line in reply.text.splitlines() if line.startswith("id:"))


def replay(session, event_id, url="/mcp"):
    """The first message that is replayed after the event."""
    with session.stream("GET", url, headers={"Last-Event-ID": event_id}) as stream:
        return next(message for line in stream.iter_lines() for message in messages(line))


def test_an_id_used_twice_does_not_lift_the_filter(session, shop):
    ping = {"jsonrpc": "2.0", "id": 5, "method": "ping"}
    session.post("/mcp", json=ping)
    start = first_event_id(session.post("/mcp", json=CALL))
    session.post("/mcp", json=ping)

    replayed = replay(session, start)
    assert (replayed["id"], replayed["result"]["structuredContent"]) == (5, {"items": [{"id": 1, "title": "Tea"}]})
    # The server keeps events by request id: the tool's result is on no stream that a ping can resume.
    on_ping_stream = [
        message for stream, message in shop.events.stored if stream.endswith("5") and "gate" not in stream
    ]
    assert on_ping_stream and "SECRET" not in repr(on_ping_stream)


def test_another_replica_withholds_a_replayed_result(session, serve, shop):
    start = first_event_id(session.post("/mcp", json=CALL))
    replayed = replay(session, start, f"{serve(POLICY, to=shop.url).url}/mcp")
    assert (replayed["id"], replayed["error"]["code"]) == (5, -32001)
    assert "SECRET" not in json.dumps(replayed)


def test_a_session_can_be_ended(session):
    assert session.delete("/mcp").status_code == 200
    assert session.post("/mcp", json=CALL).status_code == 404


def test_a_stream_is_filtered_however_it_is_cut(serve, upstream, post):
    log = {"jsonrpc": "2.0", "method": "notifications/message", "params": {"data": "SECRET"}}
    spread = "".join(f"data: {line}\r" for line in json.dumps(RESULT, indent=1).splitlines())
    body = b": SECRET\n\n" + event(log) + f"id: 7\r{spread}\r".encode()
    upstream.reply = Message(200, [EVENT_STREAM, ("Transfer-Encoding", "chunked")], body)
    reply = post(serve(POLICY), CALL)
    assert [message["result"] for message in messages(reply.body.decode())] == [FILTERED]
    assert b"id: 7\n" in reply.body and b"SECRET" not in reply.body
    assert upstream.seen[0].header("accept-encoding") == "identity"


def test_a_compressed_reply_is_decoded_and_filtered(serve, upstream, post):
    headers = [("Content-Type", "application/json"), ("Content-Encoding", "gzip"), ("ETag", '"whole"')]
    upstream.reply = Message(200, headers, gzip.compress(json.dumps(RESULT).encode()))
    reply = post(serve(POLICY), CALL)
    assert (reply.json()["result"], reply.header("etag")) == (FILTERED, None)
    assert "private" in reply.header("cache-control")


@pytest.mark.parametrize(
    "reply",
    [
        Message(200, [EVENT_STREAM], event({**RESULT, "padding": "x" * 2000})),
        Message(200, [EVENT_STREAM, ("Content-Encoding", "gzip")], gzip.compress(event(RESULT))),
        Message(200, [("Content-Type", "text/plain")], event(RESULT)),
        json_reply({**RESULT, "padding": "x" * 2000}),
        json_reply([RESULT]),
    ],
    ids=["large event", "compressed stream", "stream by another name", "large body", "batch"],
)
def test_an_unreadable_reply_becomes_a_failed_result(serve, upstream, post, reply):
    upstream.reply = reply
    got = post(serve({**POLICY, "policy": {**POLICY["policy"], "limits": {"responseBodyBytes": 1000}}}), CALL)
    [message] = messages(got.body.decode()) or [got.json()]
    assert (got.start, message["id"], message["result"]["isError"]) == (200, 5, True)
    assert b"SECRET" not in got.body


def test_an_unfiltered_tool_is_passed_through_untouched(serve, upstream, post):
    call = {**CALL, "params": {"name": "refund", "arguments": {"amount": 1}}}
    upstream.reply = Message(200, [EVENT_STREAM], b": note\r\n" + event(RESULT))
    assert post(serve(POLICY), call).body == upstream.reply.body
    assert upstream.seen[0].body == json.dumps(call).encode()


@pytest.mark.parametrize("mode", ["Enforce", "Audit"])
def test_a_message_over_the_limit_is_refused(serve, upstream, post, mode):
    gateway = serve({**POLICY, "policy": {**POLICY["policy"], "mode": mode, "limits": {"requestBodyBytes": 1000}}})
    assert post(gateway, {**CALL, "padding": "x" * 2000}).start == 413
    assert not upstream.seen


def test_audit_mode_logs_but_neither_refuses_nor_filters(serve, upstream, post):
    gateway = serve({**POLICY, "policy": {**POLICY["policy"], "mode": "Audit"}})
    upstream.reply = json_reply(RESULT)
    assert post(gateway, CALL).json() == RESULT
    assert post(gateway, {**CALL, "params": {"name": "purge"}}).json() == RESULT
    assert gateway.metric("sluicegate_requests_total", endpoint="purge", outcome="audited") == 1


def test_refused_and_withheld_calls_are_counted_though_their_status_is_200(serve, upstream, post):
    gateway = serve(POLICY)
    upstream.reply = json_reply({**RESULT, "result": {"content": [{"type": "text", "text": "prose"}]}})
    assert [post(gateway, {**CALL, "params": {"name": name}}).start for name in ["purge", "prose"]] == [200, 200]
    assert gateway.metric("sluicegate_requests_total", endpoint="purge", outcome="denied") == 1
    assert gateway.metric("sluicegate_requests_total", endpoint="prose", outcome="withheld") == 1


def test_a_get_stream_is_one_request_whatever_it_carries(serve, upstream, issuer):
    gateway = serve(POLICY)
    upstream.reply = Message(200, [EVENT_STREAM], event(RESULT))
    reply = gateway.get("/mcp", issuer.bearer({"role": "viewer"}), ("Last-Event-ID", "1"))
    assert [message["error"]["code"] for message in messages(reply.body.decode())] == [-32001]
    assert gateway.metric("sluicegate_requests_total") == 1
    assert [line["method"] for line in gateway.decisions(1)] == ["GET"]


def test_the_policys_acls_refuse_as_for_any_request(serve, upstream, post):
    gateway = serve(
        {**POLICY, "policy": {**POLICY["policy"], "acls": ["staff"]}, "acls": {"staff": {"allow": ["staff"]}}}
    )
    reply = post(gateway, CALL)
    assert (reply.start, reply.json()["code"], upstream.seen) == (403, "acl-denied", [])


def test_cedar_decides_lists_and_redacts_tools(serve, upstream, post):
    policies = """
        @redact("margin") @header("X-Decided-By: cedar")
        permit(principal, action == Action::"read", resource == Resource::"shops/tea");
    """
    gateway = serve(
        {
            "policy": POLICY["policy"],
            "rules": {"cedar": {"conditionLanguage": "cedar", "cedar": {"policies": policies}}},
            "endpoints": [
                {"tool": "page", "action": "read", "resource": "shops/{shop}", "reqAcc": ["cedar"]},
                {"tool": "purge", "action": "delete", "reqAcc": ["cedar"]},
            ],
        }
    )
    tools = [{"name": name, "outputSchema": {"required": ["margin"]}} for name in ["page", "purge"]]
    upstream.reply = json_reply({**RESULT, "result": {"tools": tools}})
    listed = post(gateway, {"jsonrpc": "2.0", "id": 5, "method": "tools/list"}).json()["result"]["tools"]
    assert listed == [{"name": "page", "outputSchema": {}}]

    upstream.reply = json_reply(RESULT)
    tea, coffee = (
        post(gateway, {**CALL, "params": {"name": "page", "arguments": {"shop": s}}}) for s in ["tea", "coffee"]
    )
    assert (tea.json()["result"], tea.header("x-decided-by")) == (FILTERED, "cedar")
    assert coffee.json()["error"]["data"] == {"code": "cedar-denied"}


@pytest.mark.parametrize("method", ["POST", "GET", "DELETE"])
@pytest.mark.parametrize("spelling", ["{}", "{}, other"])
def test_a_session_is_its_openers_alone(session, issuer, method, spelling):
    named = spelling.format(session.headers["mcp-session-id"])
    as_bo = dict([issuer.bearer({"sub": "bo", "role": "admin"}), ("Mcp-Session-Id", named)])
    refused = session.request(method, "/mcp", headers=as_bo, json=CALL if method == "POST" else None)
    assert (refused.status_code, refused.json()["code"]) == (403, "access-denied")

    with_a_new_token = dict([issuer.bearer({"role": "viewer", "jti": "2"})])
    assert "result" in messages(session.post("/mcp", json=CALL, headers=with_a_new_token).text)[-1]


def test_a_session_opened_with_no_credentials_goes_to_whoever_signs_in(serve, upstream, issuer):
    gateway = serve({"policy": {"mcp": {"path": "/mcp"}, "authentication": {"allowAnonymous": True}}})
    upstream.reply = Message(200, [("Mcp-Session-Id", "s1")])

    def ping(*headers):
        return gateway.send(Message("POST /mcp", list(headers), b'{"id": 1, "method": "ping"}')).start

    in_session, ada, bo = ("Mcp_Session_Id", "s1"), issuer.bearer({}), issuer.bearer({"sub": "bo"})
    assert [ping(), ping(in_session), ping(in_session, ada)] == [200, 200, 200]
    assert [ping(in_session), ping(in_session, bo), ping(in_session, ada)] == [403, 403, 200]


def test_a_session_that_another_replica_opened_is_not_taken_over(serve, upstream, issuer):
    gateway = serve({"policy": {"mcp": {"path": "/mcp"}}})
    upstream.reply = Message(200, [("Mcp-Session-Id", "s1")])
    for consumer in ("bo", "ada"):
        assert gateway.get("/mcp", ("Mcp-Session-Id", "s1"), issuer.bearer({"sub": consumer})).start == 200


@pytest.mark.parametrize(("tool", "is_filtered"), [("page", True), ("resumed_greeting", False)])
def test_a_filtered_call_may_not_offer_to_be_a_task(serve, upstream, post, tool, is_filtered):
    def declaring(names):
        capabilities = {"extensions": {name: {} for name in names}}
        meta = {"progressToken": 1, "io.modelcontextprotocol/clientCapabilities": capabilities}
        return {**CALL, "params": {"name": tool, "_meta": meta}}

    upstream.reply = json_reply(RESULT)
    gateway = serve(POLICY)
    assert ("error" in post(gateway, declaring(["other", TASKS])).json()) == is_filtered
    assert len(upstream.seen) == (0 if is_filtered else 1)
    assert "result" in post(gateway, declaring(["other"])).json()
