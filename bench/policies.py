"""The gateway under test, and the resources that it serves."""

import json
from collections.abc import Callable, Sequence
from functools import partial

from lab import AUDIENCE, BASELINE, ISSUER, KEPT_COLUMNS, OURS, ROLE, Json, Lab, free_port
from peers import envoy, haproxy, nginx
from processes import Launch

ROW_FILTERS = [
    {"colName": "priority", "operator": "<", "colValue": 50},
    {"colName": "active", "operator": "=", "colValue": True},
]
ROWS = {"row": {"role": {ROLE: ROW_FILTERS}}}
COLUMNS = {"col": {"role": {ROLE: ",".join(KEPT_COLUMNS)}}}


def resource(kind: str, name: str, **spec: object) -> Json:
    return {"apiVersion": "sluicegate.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec}


def endpoint(name: str, path: str, **spec: object) -> Json:
    return resource("EndpointRule", name, policyRef={"name": "bench"}, endpoint=f"{path}@get", **spec)


def action(name: str) -> Json:
    return {"actionClassName": name}


def role_check(name: str, expression: str = "auditInfo.subject_claims.ClaimsMap.role != null") -> Json:
    actions = [action("RoleBasedAccessControlAction")]
    return resource("RuleBody", name, ruleType="req-acc", expression=expression, actions=actions)


def response_filter(name: str, row_action: Json) -> Json:
    actions = [row_action, action("ResponseColumnFilterAction")]
    return resource("RuleBody", name, ruleType="res-fil", expression="statusCode == 200", actions=actions)


OFFERS_API = [
    role_check("read"),
    response_filter("trim", action("ResponseRowFilterAction")),
    endpoint("small", "/small", reqAcc=["read"], permission={"roles": ROLE}),
    endpoint("rows", "/rows", reqAcc=["read"], resFil=["trim"], permission={"roles": ROLE, **ROWS, **COLUMNS}),
]


def sluicegate(lab: Lab, resources: Sequence[Json] = OFFERS_API, name: str = OURS) -> Launch:
    """One worker, and otherwise the default settings."""
    policy = resource(
        "AccessControlPolicy",
        "bench",
        skipPathPrefixes=["/open"],
        upstreams=[{"name": "o", "url": f"http://127.0.0.1:{lab.origin_port}"}],
        authentication={"jwt": [{"issuer": ISSUER, "audiences": [AUDIENCE], "jwks": {"inline": lab.jwks}}]},
    )
    manifest = lab.write("policy.yaml", "\n---\n".join(json.dumps(each) for each in [policy, *resources]))
    port, admin_port = free_port(), free_port()
    listeners = ["--listen", f"127.0.0.1:{port}", "--admin-listen", f"127.0.0.1:{admin_port}"]
    binary = lab.settings.baseline if name == BASELINE and lab.settings.baseline else lab.settings.binary
    command = [binary, "gateway", "-f", manifest, *listeners, "--workers", "1"]
    return Launch(name, command, port, admin_port)


PROXIES: dict[str, Callable[[Lab], Launch]] = {
    OURS: sluicegate,
    BASELINE: partial(sluicegate, name=BASELINE),
    "nginx": nginx,
    "HAProxy": haproxy,
    "Envoy": envoy,
}
TOKEN_CHECKERS = [OURS, "HAProxy", "Envoy"]
