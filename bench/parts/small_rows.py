"""A read and a write of one small row through a DataPolicy, beside a role check alone."""

from functools import partial

from lab import ROLE, Ask, Figures, Json, Lab, compact
from load import every_caller, warm_then_saturate
from policies import OFFERS_API, resource, sluicegate
from processes import running
from report import Section, ratio, table

GRANT = {
    "roles": [ROLE],
    "actions": ["read", "update"],
    "where": "row.category == 'cards' && row.owner.email != principal",
    "hide": ["margin"],
    "write": ["title"],
}
RESOURCES = [
    *OFFERS_API,
    resource("DataPolicy", "offer", grants=[GRANT]),
    resource(
        "EndpointRule", "offers", policyRef={"name": "bench"}, collection="/offers/{offerId}", data={"policy": "offer"}
    ),
]


def patch(changes: Json) -> Ask:
    return Ask("PATCH", {"Content-Type": "application/json"}, compact(changes))


WORKLOADS = {"authz": Ask(), "GET of one row": Ask(), "PATCH, with its lookup": patch({"title": "A spring offer"})}


def measure(lab: Lab, workload: str) -> Figures:
    row, ask = lab.rows[0], WORKLOADS[workload]
    path, seen = f"/offers/{row['offerId']}", {key: value for key, value in row.items() if key != "margin"}
    lab.serve(path, row)
    with running(sluicegate(lab, RESOURCES)) as server:
        server.must_refuse(path, lab.outsider_token, "a caller without the role")
        server.must_refuse(path, lab.tokens[0], "a write of a hidden field", patch({"margin": 1}))
        path, seen = ("/small", row) if workload == "authz" else (path, seen)
        server.must_answer(path, lab.tokens[0], seen, ask)
        return warm_then_saturate(lab, server, every_caller(lab, path, ask)) | {"anonymous_mib": server.anonymous_mib()}


def run(lab: Lab) -> Section:
    results = lab.medians(WORKLOADS, partial(measure, lab))
    authz = results["authz"]["cpu_us"]
    rows = [
        [
            name,
            f"{figures['cpu_us']:.1f}",
            ratio(figures["cpu_us"], authz),
            *(f"{figures[mib]:.1f}" for mib in ("resident_mib", "anonymous_mib")),
        ]
        for name, figures in results.items()
    ]
    return Section(
        table(["Workload"], ["CPU per request, µs", "To authz", "Resident, MiB", "Of that, not from files"], rows)
    )
