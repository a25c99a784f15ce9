"""From `kubectl apply` to a filtered response."""

import pytest
from harness import JSON_TYPE, Message, Server, json_reply, resource, wait_for
from offers_site import LIST, OFFERS, POLICY, endpoint, offers_resources, rule


def test_applied_resources_are_enforced_and_a_removed_role_is_revoked(site, issuer, upstream):
    cluster = site.api.cluster
    site.start_operator()
    resources = offers_resources(issuer, upstream.url)
    for it in reversed(resources):
        cluster.apply(site.name, it)
    cluster.kubectl("wait", "-n", site.name, "--for=condition=Ready", "--timeout=60s", "sluicegate", "--all")
    gateway = site.add_gateway("gateway")

    assert site.ask("offer-viewer").json() == [{"offerId": 1, "title": "Spring sale"}]
    assert site.ask("offer-admin").json() == OFFERS
    assert gateway.get("/offers").start == 401
    assert site.ask("offer-viewer banned").start == 403

    cluster.apply(site.name, rule("broken", "1 +"))
    accepted = site.expect("RuleBody", "broken", Accepted="False Invalid")["conditions"]["Accepted"]
    assert accepted["message"].startswith("spec.expression, line 1, column ")
    assert site.ask("offer-viewer").start == 200

    cluster.apply(site.name, *offers_resources(issuer, upstream.url, roles="offer-admin"))
    site.await_answer(403, "offer-viewer")
    site.expect(*LIST, Ready="True")
    assert site.ask("offer-admin").start == 200
    assert gateway.process.poll() is None


CASBIN_MODEL = """
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.sub == p.sub && r.obj == p.obj && r.act == p.act
"""


def cedar(user, _):
    return {"policies": f'permit (principal == User::"{user}", action, resource);'}


def casbin(user, _):
    request = ["principal", "request.path", "request.method"]
    return {"model": CASBIN_MODEL, "policy": {"inline": f"p, {user}, /engine, GET"}, "request": request}


def opa(user, server):
    return {"url": f"{server}/v1/data/{user}"}


@pytest.mark.parametrize(
    ("source", "field", "broken"),
    [(cedar, "policies", "permit ("), (casbin, "model", "[matchers]\nm = ("), (opa, "url", "not a URL")],
)
def test_an_engine_serves_its_last_valid_rule_through_a_broken_edit(offers, issuer, source, field, broken):
    def statuses():
        return [offers.gateway.get("/engine", issuer.bearer({"sub": user})).start for user in ("ada", "bo")]

    language, engine = source.__name__, ("RuleBody", "engine")
    with Server() as agent:
        agent.reply = lambda asked: json_reply({"result": asked.start.endswith(asked.json()["input"]["claims"]["sub"])})
        offers.create(resource(*engine, {"conditionLanguage": language, language: source("ada", agent.url)}))
        offers.create(endpoint("engine", "/engine@get", reqAcc=["engine"]))
        offers.expect("EndpointRule", "engine", Ready="True")
        assert statuses() == [200, 403]

        offers.edit(*engine, **{language: {field: broken}})
        accepted = offers.expect(*engine, Accepted="False Invalid")["conditions"]["Accepted"]
        assert accepted["message"].startswith(f"spec.{language}.{field}")
        offers.expect(*POLICY, Ready="False MembersInvalid", Enforced="True")
        assert statuses() == [200, 403]

        offers.edit(*engine, **{language: source("bo", agent.url)})
        offers.expect(*engine, Ready="True")
        assert statuses() == [403, 200]


def test_an_mcp_tool_keeps_its_last_valid_rule_through_a_broken_edit(offers, issuer, upstream):
    def refused(offer):
        body = b'{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"get_offer","arguments":{"id":%d}}}'
        answer = offers.gateway.send(Message("POST /mcp", [JSON_TYPE, issuer.bearer({})], body % offer))
        assert answer.start == 200
        return answer.json().get("error", {}).get("code") == -32001

    upstream.reply = json_reply({"jsonrpc": "2.0", "id": 1, "result": {"content": []}})
    offers.edit(*POLICY, mcp={"path": "/mcp"})
    offers.expect(*POLICY, Ready="True")
    tool = resource("EndpointRule", "tool", {"policyRef": {"name": "offers"}, "tool": "get_offer", "reqAcc": ["first"]})
    offers.create(rule("first", "toolArguments.id == 1"), tool)
    offers.expect("EndpointRule", "tool", Ready="True")
    assert (refused(1), refused(2)) == (False, True)

    offers.edit("RuleBody", "first", expression="toolArguments.id ==")
    offers.edit(*POLICY, mcp={"path": "no slash"})
    offers.expect("RuleBody", "first", Accepted="False Invalid")
    offers.expect(*POLICY, Accepted="False Invalid", Enforced="True")
    assert (refused(1), refused(2)) == (False, True)

    offers.edit("RuleBody", "first", expression="toolArguments.id == 2")
    wait_for(lambda: (refused(1), refused(2)) == (True, False), "the mended rule is enforced")
