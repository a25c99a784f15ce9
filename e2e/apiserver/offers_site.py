"""The offers example in a namespace of its own, with the operators and gateways that a test starts there."""

import json
from contextlib import ExitStack

from harness import Gateway, Issuer, Message, Object, Server, json_reply, resource, wait_for
from operated import PLURALS, Api, Namespace, Operator

POLICY = ("AccessControlPolicy", "offers")
ACL = ("AclPolicy", "no-banned")
READ = ("RuleBody", "allow-offer-read")
FILTER = ("RuleBody", "filter-offers")
LIST = ("EndpointRule", "list-offers")
BUNDLE = ("ConfigMap", "sluicegate-offers")

OFFERS = [
    {"offerId": 1, "title": "Spring sale", "priority": 10, "margin": 0.12},
    {"offerId": 2, "title": "Partner rate", "priority": 80, "margin": 0.04},
]


def offers_resources(issuer: Issuer, upstream: str, roles: str = "offer-viewer offer-admin") -> list[Object]:
    """In an order in which each names only what came before it."""
    policy = {
        "upstreams": [{"name": "api", "url": upstream}],
        "authentication": {"jwt": [issuer.provider]},
        "acls": [ACL[1]],
    }
    read = {"expression": "'role' in auditInfo.subject_claims.ClaimsMap", "actions": actions("RoleBasedAccessControl")}
    filters = {
        "ruleType": "res-fil",
        "expression": "true",
        "actions": actions("ResponseRowFilter", "ResponseColumnFilter"),
    }
    cheap = [{"colName": "priority", "operator": "<", "colValue": 50}]
    permission = {
        "roles": roles,
        "row": {"role": {"offer-viewer": cheap, "offer-admin": "*"}},
        "col": {"role": {"offer-viewer": "offerId,title"}},
    }
    return [
        resource(*ACL, {"deny": ["banned"]}),
        resource(*POLICY, policy),
        resource(*READ, read),
        resource(*FILTER, filters),
        endpoint(LIST[1], "/offers@get", reqAcc=[READ[1]], resFil=[FILTER[1]], permission=permission),
    ]


def actions(*names: str) -> list[Object]:
    return [{"actionClassName": f"{name}Action"} for name in names]


def endpoint(name: str, key: str, **fields: object) -> Object:
    return resource("EndpointRule", name, {"policyRef": {"name": POLICY[1]}, "endpoint": key, **fields})


def rule(name: str, expression: str) -> Object:
    return resource("RuleBody", name, {"expression": expression})


def await_quiet(api: Api) -> int:
    """Gives the count of writes once it has stood still for a second."""
    counts = [-1]

    def is_still() -> bool:
        counts.append(api.writes())
        return counts[-1] == counts[-2]

    wait_for(is_still, "the writes end", pause=1)
    return counts[-1]


class Site(Namespace):
    operator: Operator
    gateway: Gateway

    def __init__(self, api: Api, binary: str, issuer: Issuer, upstream: Server, running: ExitStack) -> None:
        super().__init__(api)
        self.binary, self.issuer, self.upstream, self.running = binary, issuer, upstream, running
        upstream.reply = json_reply(OFFERS)

    def start_operator(self, *arguments: object, await_ready: bool = True, **env: str) -> Operator:
        flags = ("--namespace", self.name, *arguments)
        operator = Operator(self.binary, self.api.operator_env | env, *flags, await_ready=await_ready)
        self.running.callback(lambda: print(operator.stderr()[-4000:]))  # pytest shows it if the test fails.
        self.operator = self.running.enter_context(operator)
        return operator

    def add_gateway(self, pod: str, **env: str) -> Gateway:
        self.gateway = self.running.enter_context(self.start_gateway(self.binary, POLICY[1], True, **env))
        self.add_pod(pod, POLICY[1], self.gateway.admin)
        return self.gateway

    def create_offers(self) -> None:
        self.create(*offers_resources(self.issuer, self.upstream.url))

    def serve_offers(self) -> None:
        """Applies the example, and waits until a gateway enforces it."""
        self.create_offers()
        self.expect(*POLICY, Ready="True")
        self.add_gateway("gateway")
        self.expect(*LIST, Ready="True")
        self.expect(*POLICY, Ready="True", Enforced="True")

    def set_roles(self, roles: str) -> None:
        self.edit(*LIST, permission={"roles": roles})

    def ask(self, role: str = "offer-viewer", path: str = "/offers") -> Message:
        return self.gateway.get(path, self.issuer.bearer({"role": role}))

    def await_answer(self, status: int, role: str = "offer-viewer", path: str = "/offers") -> None:
        wait_for(lambda: self.ask(role, path).start == status, f"{role} gets {status} from {path}")

    def restore(self, stored: list[Object]) -> None:
        """Creates resources with the statuses that they had elsewhere."""
        for it in stored:
            name = it["metadata"]["name"]
            self.create(it | {"metadata": {"name": name}})
            self.patch(it["kind"], f"{name}/status", {"status": it["status"]})

    def bundle(self, policy: str = POLICY[1]) -> Object:
        return dict(json.loads(self.get("ConfigMap", f"sluicegate-{policy}")["data"]["bundle.json"]))

    def versions(self) -> dict[tuple[str, str], str]:
        """The resourceVersion of all that the operator writes."""
        stored = [(kind, it["metadata"]) for kind in [*PLURALS, "ConfigMap", "Event"] for it in self.items(kind)]
        return {(kind, metadata["name"]): metadata["resourceVersion"] for kind, metadata in stored}
