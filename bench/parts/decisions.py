"""What the same role check costs in each engine."""

import re
from functools import partial

from lab import ROLE, BenchError, Figures, Json, Lab
from load import every_caller, saturate
from policies import endpoint, resource, sluicegate
from processes import Server, get, running
from report import Section, table

CEL = f"'{ROLE}' in identity.roles && action == 'get' && resource == '/small'"
CEDAR = f'permit (principal in Role::"{ROLE}", action == Action::"get", resource == Resource::"/small");'
CASBIN_MODEL = """
[request_definition]
r = sub, obj, act
[policy_definition]
p = role, obj, act
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = contains(mapValue(r.sub.Auth, 'role'), p.role) && keyMatch(r.obj, p.obj) && r.act == p.act
"""
OPA = "OPA (the call only)"


def opa_rule(lab: Lab, answer: str) -> Json:
    return {"conditionLanguage": "opa", "opa": {"url": f"http://127.0.0.1:{lab.origin_port}/opa/{answer}"}}


def rules(lab: Lab) -> dict[str, Json]:
    casbin = {"model": CASBIN_MODEL, "policy": {"inline": f"p, {ROLE}, /small, GET"}}
    return {
        "CEL": {"expression": CEL},
        "Cedar": {"conditionLanguage": "cedar", "cedar": {"policies": CEDAR}},
        "Casbin": {"conditionLanguage": "casbin", "casbin": casbin},
        OPA: opa_rule(lab, "allow"),
    }


def decision_totals(server: Server) -> tuple[float, float]:
    """The seconds that the gateway says it has spent deciding, and on how many requests."""
    assert server.launch.admin_port is not None
    metrics = get(server.launch.admin_port, "/metrics")[1].decode()

    def total(series: str) -> float:
        return sum(map(float, re.findall(rf"^sluicegate_decision_seconds_{series}\S* (\S+)", metrics, re.MULTILINE)))

    return total("sum"), total("count")


def measure(lab: Lab, engine: str) -> Figures:
    resources = [resource("RuleBody", "check", **rules(lab)[engine]), endpoint("small", "/small", reqAcc=["check"])]
    if engine == OPA:
        # The stand-in for OPA reads no input, so the refusal has to come from another of its URLs.
        resources += [resource("RuleBody", "no", **opa_rule(lab, "deny")), endpoint("no", "/rows", reqAcc=["no"])]
    with running(sluicegate(lab, resources)) as server:
        server.must_answer("/small", lab.tokens[0], lab.rows[0])
        server.must_refuse("/rows" if engine == OPA else "/small", lab.outsider_token, "a caller without the role")
        lua = every_caller(lab, "/small")
        saturate(server, lua, 1)
        seconds_before, count_before = decision_totals(server)
        figures = saturate(server, lua, lab.settings.seconds)
        seconds, count = decision_totals(server)
    if count == count_before:
        raise BenchError("sluicegate_decision_seconds counted no decision")
    return {**figures, "decision_us": (seconds - seconds_before) * 1e6 / (count - count_before)}


def run(lab: Lab) -> Section:
    results = lab.medians(rules(lab), partial(measure, lab))
    rows = [
        [engine, f"{figures['decision_us']:,.1f}", f"{figures['cpu_us']:.1f}", f"{figures['per_second']:,.0f}"]
        for engine, figures in results.items()
    ]
    return Section(table(["Engine"], ["Mean decision, µs", "CPU per request, µs", "Requests/s"], rows))
