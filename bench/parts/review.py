"""How long `matrix` and `diff` take on a policy of 1,000 endpoints and 50 roles."""

import json
import random
import subprocess
import time
from functools import partial

from lab import BenchError, Figures, Json, Lab
from policies import action, endpoint, resource, role_check
from report import Section, table

ENDPOINTS, COLLECTIONS = 1000, 100
ROLES = [f"role{number}" for number in range(50)]
LIMIT_SECONDS = 2
OWN_TENANT = "row.tenant == request.claims.tenant"


def plain(number: int, roles: list[str]) -> Json:
    """Every other one filters rows and columns."""
    spec: Json = {"reqAcc": ["by-role"], "permission": {"roles": roles}}
    if number % 2:
        rows = {role: [{"colName": "rank", "operator": "<", "colValue": rank}] for rank, role in enumerate(roles)}
        columns = {role: f"!cost, field{index}" for index, role in enumerate(roles)}
        spec["resFil"] = ["trim"]
        spec["permission"] |= {"row": {"role": rows}, "col": {"role": columns}}
    return endpoint(f"e{number}", f"/area{number % 20}/thing{number}/{{id}}", **spec)


def collection(number: int, roles: list[str]) -> list[Json]:
    grants = [
        {"roles": roles[:3], "actions": ["read"], "where": OWN_TENANT, "hide": ["cost"], "mask": {"email": "email"}},
        {"roles": roles[2:], "actions": ["read", "create", "update", "delete"], "where": OWN_TENANT, "write": ["name"]},
    ]
    data = {"policy": f"d{number}", "query": {"pin": {"tenant": "tenant"}, "sort": "sort", "sortBy": ["name", "cost"]}}
    rule = resource(
        "EndpointRule", f"e{number}", policyRef={"name": "bench"}, collection=f"/c{number}/{{id}}", data=data
    )
    return [resource("DataPolicy", f"d{number}", grants=grants), rule]


def manifests(lab: Lab, name: str, edited: range = range(0), deny: tuple[str, ...] = ("role0",)) -> str:
    """Each endpoint is for five roles, and those that are `edited` for a sixth."""
    filters = [action("ResponseRowFilterAction"), action("ResponseColumnFilterAction")]
    jwt = [{"issuer": "https://issuer.example", "audiences": ["bench"]}]
    upstreams = [{"name": "api", "url": "http://api"}]
    resources = [
        resource("AccessControlPolicy", "bench", upstreams=upstreams, authentication={"jwt": jwt}, acls=["staff"]),
        resource("AclPolicy", "staff", allow=ROLES, deny=deny),
        resource("RuleBody", "trim", ruleType="res-fil", expression="statusCode == 200", actions=filters),
        role_check("by-role"),
    ]
    for number in range(ENDPOINTS):
        roles = random.Random(number).sample(ROLES[1:], 6)[: 6 if number in edited else 5]
        resources += collection(number, roles) if number < COLLECTIONS else [plain(number, roles)]
    return lab.write(f"review/{name}.yaml", "\n---\n".join(map(json.dumps, resources)))


def measure(lab: Lab, runs: dict[str, tuple[list[str], int, int]], name: str) -> Figures:
    arguments, status, least_lines = runs[name]
    start = time.perf_counter()
    done = subprocess.run([lab.settings.binary, *arguments], capture_output=True)
    seconds, lines = time.perf_counter() - start, done.stdout.count(b"\n")
    if done.returncode != status or lines < least_lines:
        raise BenchError(f"{name}: exit status {done.returncode} and {lines} lines. {done.stderr.decode()[-500:]}")
    return {"seconds": seconds, "lines": lines}


def run(lab: Lab) -> Section:
    old, one, every = manifests(lab, "old"), manifests(lab, "one", range(1)), manifests(lab, "all", range(ENDPOINTS))
    # The arguments, the exit status that is right, and the fewest lines that a right answer has.
    runs = {
        "`check`": (["check", "-f", old], 0, 1),
        "`matrix`": (["matrix", "-f", old], 0, ENDPOINTS),
        "`diff`, one endpoint edited": (["diff", old, one], 1, 1),
        "`diff`, every endpoint edited": (["diff", old, every], 1, ENDPOINTS),
        "`diff`, a role off the deny list": (["diff", old, manifests(lab, "acl", deny=())], 1, ENDPOINTS),
    }
    results = lab.medians(runs, partial(measure, lab, runs))
    rows = [
        [name, f"{it['seconds']:.2f}", f"{it['lines']:,.0f}", "yes" if it["seconds"] < LIMIT_SECONDS else "**no**"]
        for name, it in results.items()
    ]
    return Section(table(["Command"], ["Seconds", "Lines printed", f"Under {LIMIT_SECONDS} s"], rows))
