"""/status, /metrics and the decision log."""

import datetime
import http.client
import os
import re
import subprocess

import pytest
from harness import PATIENCE, Message, json_reply, wait_for
from prometheus_client.openmetrics.parser import text_string_to_metric_families
from serving import OPEN, hiding

SHOP = {
    "policy": {"skipPathPrefixes": ["/health"], "acls": ["site"]},
    "acls": {
        "site": {
            "defaultAction": "allow",
            "rules": [
                {
                    "conditions": [{"field": "roles", "values": ["banned"]}],
                    **{"action": "deny", "counter": True, "log": "warn", "tag": 'no "entry"'},
                }
            ],
        }
    },
    "rules": {
        "gold": {"expression": "request.claims.tier == 'gold'"},
        "rows": {
            "ruleType": "res-fil",
            "expression": "true",
            "actions": [{"actionClassName": "ResponseCelRowFilterAction", "actionValues": {"rowExpression": "row.ok"}}],
        },
    },
    "endpoints": [
        {"endpoint": "/offers/{id}@*", "reqAcc": ["gold"], "resFil": ["rows"]},
        {"endpoint": "/trial@get", "reqAcc": ["gold"], "mode": "Audit"},
    ],
}
OFFERS = "/offers/{id}@*"


@pytest.fixture
def gold(issuer, upstream):
    upstream.reply = json_reply([{"ok": True}, {"ok": False, "note": "SECRET"}, {"ok": False}])
    return issuer.bearer({"tier": "gold"})


@pytest.fixture
def free(issuer):
    return issuer.bearer({"tier": "free"})


def test_status_describes_what_is_served(serve):
    gateway = serve(SHOP)
    status = gateway.status()
    expected = {"policy": "p", "enabled": True, "mode": "Enforce", "failOpen": False, "loaded": True}
    assert status.items() >= {**expected, "ruleBodies": 2, "endpointRules": 2}.items()
    assert re.fullmatch("[0-9a-f]{12}", status["revision"])
    assert (status["lastReload"]["ok"], status["lastReload"]["errors"]) == (True, [])
    assert datetime.datetime.fromisoformat(status["lastReload"]["at"]).tzinfo == datetime.UTC

    gateway.apply({"policy": {"enabled": False, "mode": "Audit", "responseFilter": {"failOpen": True}}})
    changed = gateway.status()
    assert (changed["enabled"], changed["mode"], changed["failOpen"], changed["ruleBodies"]) == (
        False,
        "Audit",
        True,
        0,
    )
    assert gateway.metric("sluicegate_revision", revision=changed["revision"]) == 1
    assert status["revision"] not in gateway.metrics()


def test_the_two_listeners_keep_to_their_jobs(serve, upstream):
    gateway = serve({"policy": OPEN})
    assert gateway.probe("/offers") == 404
    assert gateway.get("/status").json() == {}
    assert [request.start for request in upstream.seen] == ["GET /status"]


def test_counters_exist_before_their_first_event(serve, gold):
    gateway = serve(SHOP)
    for series in [
        f'requests_total{{endpoint="{OFFERS}",outcome="withheld"}}',
        'requests_total{endpoint="/trial@get",outcome="denied"}',
        'requests_total{endpoint="",outcome="unauthenticated"}',
        f'rows_dropped_total{{endpoint="{OFFERS}"}}',
        'engine_errors_total{rule="gold",language="cel"}',
        'acl_rule_hits_total{acl="site",rule="no \\"entry\\""}',
        'reloads_total{result="error"}',
    ]:
        assert f"sluicegate_{series} 0\n" in gateway.metrics()

    gateway.get("/offers/1", gold)
    gateway.apply({"policy": OPEN})
    assert "/trial" not in gateway.metrics()
    assert gateway.metric("sluicegate_requests_total", endpoint=OFFERS) == 1


def test_the_counters_of_a_data_policy_start_at_zero_too(serve):
    grant = {"name": "all", "roles": ["*"], "actions": ["read"], "where": "row.live"}
    endpoint = {"collection": "/notes/{id}", "data": {"policy": "note"}}
    metrics = serve({"data": {"note": {"grants": [grant]}}, "endpoints": [endpoint]}).metrics()
    assert 'sluicegate_engine_errors_total{rule="note/all",language="cel"} 0\n' in metrics
    assert 'sluicegate_lookups_total{endpoint="/notes/{id}",result="error"} 0\n' in metrics


def test_metrics_count_each_outcome(serve, issuer, upstream, gold, free):
    gateway = serve(SHOP)
    gateway.get("/offers/1", gold)
    gateway.get("/offers/2", gold)
    gateway.get("/offers/3", free)
    gateway.get("/offers/4", issuer.bearer({}))
    gateway.get("/offers/5", issuer.bearer({"role": "banned"}))
    gateway.get("/offers/6")
    gateway.get("/trial", free)
    gateway.get("/health")
    gateway.get("/a%2Fb")
    upstream.reply = Message(200, body=b"text")
    gateway.get("/offers/7", gold)
    upstream.close()
    gateway.get("/offers/8", gold)

    wait_for(lambda: gateway.metric("sluicegate_requests_total") == 11, "every request is counted")
    for outcome, count in {"allowed": 2, "denied": 3, "withheld": 1, "upstream_error": 1}.items():
        assert gateway.metric("sluicegate_requests_total", endpoint=OFFERS, outcome=outcome) == count, outcome
    for outcome in ("unauthenticated", "audited", "skipped", "bad_request"):
        assert gateway.metric("sluicegate_requests_total", outcome=outcome) == 1, outcome
    assert gateway.metric("sluicegate_rows_dropped_total", endpoint=OFFERS) == 4
    assert gateway.metric("sluicegate_engine_errors_total", rule="gold", language="cel") == 1
    assert gateway.metric("sluicegate_decision_seconds_count") >= 8
    assert gateway.metric("sluicegate_upstream_seconds_count") >= 5

    families = {family.name: family for family in text_string_to_metric_families(gateway.metrics())}
    assert all(name.startswith("sluicegate_") for name in families)
    (hits,) = families["sluicegate_acl_rule_hits"].samples
    assert (hits.labels, hits.value) == ({"acl": "site", "rule": 'no "entry"'}, 1)
    assert "ACL rule matched" in gateway.stderr()


def test_counts_survive_a_swap(serve):
    gateway = serve(hiding("a"))
    gateway.get("/")
    gateway.apply(hiding("b"))
    gateway.get("/")
    wait_for(lambda: gateway.metric("sluicegate_requests_total", endpoint="/@*") == 2, "both requests are counted")


def test_no_label_takes_its_value_from_a_request(serve, issuer):
    gateway = serve(SHOP)
    for start in ("GET /offers/marker", "GET /marker?marker", "MARKER /offers/1", "GET /marker%2F"):
        gateway.send(Message(start, [issuer.bearer({"sub": "marker", "role": "marker"}), ("Host", "marker")]))
    wait_for(lambda: gateway.metric("sluicegate_requests_total") == 4, "every request is counted")
    assert "marker" not in gateway.metrics().lower()


def test_a_decision_is_one_line_of_json(serve, gold, free):
    gateway = serve(SHOP, "--decision-log", "all")
    for number, (path, caller) in enumerate([("/offers/1", gold), ("/offers/2", free), ("/trial", free)], 1):
        gateway.get(path, caller, ("X-Correlation-Id", f"call-{number}"))
        gateway.decisions(number)
    allowed, denied, audited = gateway.decisions()
    common = {"consumer": "ada", "method": "GET", "revision": gateway.status()["revision"], "rule": "gold"}
    expected = {"correlationId": "call-1", "path": "/offers/1", "endpoint": OFFERS, "allowed": True, "enforced": True}
    assert allowed.items() >= {**common, **expected, "rowsIn": 3, "rowsOut": 1}.items()
    assert denied.items() >= {**common, "allowed": False, "enforced": True, "code": "cel-denied"}.items()
    assert audited.items() >= {**common, "allowed": False, "enforced": False, "code": "cel-denied"}.items()
    assert denied["reason"]
    assert datetime.datetime.fromisoformat(allowed["time"]).tzinfo == datetime.UTC


@pytest.mark.parametrize(
    ("flags", "env", "paths"),
    [
        ([], {}, ["/offers/2", "/trial"]),
        (["--decision-log", "off"], {}, []),
        ([], {"SLUICEGATE_DECISION_LOG": "all"}, ["/offers/1", "/offers/2", "/trial"]),
    ],
)
def test_the_flag_says_which_decisions_are_logged(serve, gold, free, flags, env, paths):
    gateway = serve(SHOP, *flags, env=env)
    for path, caller in [("/offers/1", gold), ("/offers/2", free), ("/trial", free)]:
        gateway.get(path, caller)
    assert gateway.stop() == 0
    assert sorted(line["path"] for line in gateway.decisions()) == paths


def test_the_cause_of_a_failure_goes_to_the_log_and_not_to_the_caller(serve, issuer):
    gateway = serve(SHOP)
    detail = gateway.get("/offers/1", issuer.bearer({})).json()["detail"]
    assert detail.startswith("engine_error:")
    assert "gold" in detail
    assert "tier" not in detail
    assert "tier" in gateway.decisions(1)[0]["reason"]


def test_no_log_holds_a_token_a_password_or_a_body(serve, issuer, upstream, gold):
    rules = {
        "body": {"expression": "int(request.body_json.card) > 0"},
        "header": {"expression": "headers.authorization + 1 == 2"},
        "key": {"expression": "headers[headers.authorization] == ''"},
    }
    endpoints = [{"endpoint": f"/{name}@post", "reqAcc": [name]} for name in rules]
    spec = {**SHOP, "rules": {**SHOP["rules"], **rules}, "endpoints": [*SHOP["endpoints"], *endpoints]}
    gateway = serve(spec, "--decision-log", "all", env={"SLUICEGATE_LOG": "debug"})
    expired = issuer.bearer({"exp": 1})
    for name in rules:
        gateway.send(Message(f"POST /{name}", [gold, ("Content-Type", "application/json")], b'{"card": "SECRET"}'))
    gateway.get("/offers/1?access_token=SECRET", gold)
    gateway.get("/a%2Fb?access_token=SECRET", gold)
    gateway.get("/offers/1", expired)
    gateway.get("/offers/1", ("Authorization", "Basic SECRET"))
    upstream.reply = Message(200, body=b'[{"ok": SECRET}]')
    gateway.get("/offers/1", gold)
    logs = f"{gateway.decisions(8)} {gateway.stderr()}"
    for secret in ("SECRET", gold[1][7:40], gold[1][-30:], expired[1][-30:]):
        assert secret not in logs


def test_a_callers_text_stays_text_in_the_log(serve, issuer):
    gateway = serve(SHOP)
    consumer = 'a"}\n{"allowed": true'
    gateway.get("/%22%7D", issuer.bearer({"sub": consumer}), ("X-Correlation-Id", '"\\'))
    gateway.stop()
    (line,) = gateway.decisions()
    assert (line["consumer"], line["correlationId"], line["allowed"]) == (consumer, '"\\', False)


def test_failing_open_is_logged_each_time(serve, upstream):
    upstream.reply = Message(200, body=b"text")
    gateway = serve(hiding("cost", responseFilter={"failOpen": True}))
    assert [gateway.get("/").body for _ in range(3)] == [b"text"] * 3
    wait_for(lambda: gateway.stderr().count("ERROR") == 3, "three errors are logged")
    assert gateway.metric("sluicegate_fail_open_total") == 3


def refuse_many(gateway, count):
    connection = http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=PATIENCE)
    for _ in range(count):
        connection.request("GET", "/" + "a" * 8000)
        reply = connection.getresponse()
        assert (reply.status, bool(reply.read())) == (401, True)
    connection.close()


@pytest.mark.parametrize("reader", ["asleep", "gone"])
def test_a_blocked_stdout_drops_lines_and_stalls_nothing(serve, reader):
    source, sink = os.pipe()
    with open(source, "rb") as unread, open(sink, "wb"):
        gateway = serve(SHOP, stdout=sink)
        if reader == "gone":
            unread.close()

        def drops():
            refuse_many(gateway, 200)
            return gateway.metric("sluicegate_decision_log_dropped_total") > 0

        wait_for(drops, "lines are dropped", seconds=120)
        assert gateway.memory_mib() < 100
        assert gateway.stop() == 0


def test_a_port_that_is_taken_is_named(serve, upstream):
    with pytest.raises(AssertionError, match=f"exited(?s:.*)127.0.0.1:{upstream.port}"):
        serve({"policy": OPEN}, "--authz-listen", f"127.0.0.1:{upstream.port}")


def test_each_flag_has_a_variable(binary):
    text = subprocess.run([binary, "gateway", "--help"], capture_output=True, text=True, check=True).stdout
    for flag in "listen admin-listen workers mount-dir authz-listen tls-cert tls-key decision-log".split():
        assert f"SLUICEGATE_{flag.upper().replace('-', '_')}=" in text
