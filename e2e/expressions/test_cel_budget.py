"""What a rule may cost the process, whatever body a caller sends."""

import json

import pytest
from harness import Message, json_reply
from serving import OPEN, asking, refusal


@pytest.mark.parametrize("element", [7, {"a": 1}], ids=["numbers", "objects"])
@pytest.mark.parametrize(
    "expression",
    ["requestBody.all(x, requestBody.all(y, x == y))", "size(requestBody.map(x, requestBody)) > 0 || true"],
)
def test_a_quadratic_rule_is_refused_in_bounded_memory(serve, upstream, element, expression):
    gateway = serve(asking(expression))
    body = json.dumps([element] * 100_000, separators=(",", ":")).encode()
    reply = gateway.send(Message("POST /x", [("Content-Type", "application/json")], body))
    assert refusal(reply) == (403, "cel-evaluation")
    assert gateway.memory_mib() < 160
    assert not upstream.seen


def test_a_row_expression_gets_through_20_mb_of_rows(serve, upstream):
    action = {"actionClassName": "ResponseCelRowFilterAction", "actionValues": {"rowExpression": "row.id % 1000 == 0"}}
    rule = {"ruleType": "res-fil", "expression": 'responseBody != ""', "actions": [action]}
    gateway = serve({"policy": OPEN, "rules": {"rows": rule}, "endpoints": [{"endpoint": "/@*", "resFil": ["rows"]}]})
    upstream.reply = json_reply([{"id": number, "text": "x" * 180} for number in range(100_000)])
    assert len(upstream.reply.body) > 20_000_000
    assert [row["id"] for row in gateway.get("/x").json()] == list(range(0, 100_000, 1000))
