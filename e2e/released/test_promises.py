"""Nothing that a release has promised is gone. The library's part is cli/tests/released_library.rs."""

import re

import promises
from harness import ROOT, json_reply, wait_for
from promises import promised
from serving import OPEN, refusal

COUNTED = {
    "policy": {"acls": ["site"]},
    "acls": {
        "site": {
            "rules": [{"conditions": [{"field": "roles", "values": ["clerk"]}], "action": "allow", "counter": True}]
        }
    },
    "rules": {
        "gold": {"expression": "request.claims.tier == 'gold'"},
        "rows": {
            "ruleType": "res-fil",
            "expression": "true",
            "actions": [{"actionClassName": "ResponseCelRowFilterAction", "actionValues": {"rowExpression": "false"}}],
        },
    },
    "endpoints": [{"endpoint": "/@get", "reqAcc": ["gold"], "resFil": ["rows"]}],
}


def test_flags(binary):
    assert promised("flag") - set(promises.flags(binary)) == set()


def test_resource_fields(binary):
    assert promised("field") - set(promises.fields(binary)) == set()


def test_chart_values():
    assert promised("value") - set(promises.chart_values(ROOT / "charts")) == set()


def test_each_refusal_code_is_one_that_a_test_expects_of_a_running_gateway():
    folders = ("cases", "gateway", "engines", "mcp_tools", "authz", "released")
    files = [
        file for folder in folders for kind in ("*.yaml", "test_*.py") for file in (ROOT / "e2e" / folder).glob(kind)
    ]
    expected = {
        code for file in files for code in re.findall(r'(?:code: |")([a-z]+(?:-[a-z]+)*)[",}\s]', file.read_text())
    }
    assert promised("code") - expected == set()


def test_a_casbin_matcher_that_fails_has_its_own_code(serve):
    model = """
        [request_definition]
        r = obj
        [policy_definition]
        p = obj
        [policy_effect]
        e = some(where (p.eft == allow))
        [matchers]
        m = r.obj.Age > 1
    """
    source = {"model": model, "policy": {"inline": "p, any"}, "request": ["request.path"]}
    rules = {"aged": {"conditionLanguage": "casbin", "casbin": source}}
    gateway = serve({"policy": OPEN, "rules": rules, "endpoints": [{"endpoint": "/@get", "reqAcc": ["aged"]}]})
    assert refusal(gateway.get("/"))[1] == "casbin-evaluation"


def test_the_gateways_routes_and_metrics(serve, issuer, upstream):
    gateway, upstream.reply = serve(COUNTED), json_reply([{}])
    assert {route: gateway.probe(route) for route in promised("gateway-route")} == dict.fromkeys(
        promised("gateway-route"), 200
    )
    # A metric with labels appears with its first sample.
    assert gateway.get("/", issuer.bearer({"role": "clerk", "tier": "gold"})).json() == []
    assert gateway.get("/", issuer.bearer({"role": "clerk"})).start != 200
    wait_for(lambda: gateway.metric("sluicegate_requests_total") == 2, "both requests are counted")
    assert promised("gateway-metric") - set(promises.metrics(gateway.metrics())) == set()
