"""Start-up, memory and the cost of a request as the number of endpoints grows tenfold."""

import random
from functools import partial

from lab import ROLE, Figures, Json, Lab
from load import script, warm_then_saturate
from policies import endpoint, role_check, sluicegate
from processes import running
from report import Section, ratio, table

FEW, MANY = 1000, 10000
COLUMNS = {"start_ms": "Start-up, ms", "peak_mib": "Peak resident, MiB", "cpu_us": "CPU per request, µs"}


def resources(number: int) -> list[Json]:
    """An endpoint and its rule. No two rules have the same text, so none can share another's compiled form."""
    name, claims = f"e{number}", "auditInfo.subject_claims.ClaimsMap"
    return [
        role_check(name, f"{claims}.role != null && {claims}.sub != 'barred{number}'"),
        endpoint(name, f"/many/{name}/{{id}}", reqAcc=[name], permission={"roles": ROLE}),
    ]


def measure(lab: Lab, count: int) -> Figures:
    launch = sluicegate(lab, [each for number in range(count) for each in resources(number)])
    # The list is as long for either size, and it visits every endpoint in no useful order.
    paths = [f"/many/e{i % count}/7" for i in range(MANY)]
    random.Random(0).shuffle(paths)
    lua = script(lab, ((path, lab.tokens[i % len(lab.tokens)]) for i, path in enumerate(paths)))
    with running(launch) as server:
        barred = lab.token(f"barred{count - 1}")
        server.must_answer("/many/e0/7", barred, lab.rows[0])
        server.must_refuse(f"/many/e{count - 1}/7", barred, "the caller whom its rule bars")
        server.must_refuse(f"/many/e{count}/7", lab.tokens[0], "a path with no endpoint")
        figures = warm_then_saturate(lab, server, lua)
        return {**figures, "start_ms": server.start_seconds * 1000, "peak_mib": server.peak_mib()}


def run(lab: Lab) -> Section:
    results = lab.medians([FEW, MANY], partial(measure, lab))
    rows = [[f"{count:,}", *(f"{figures[name]:,.1f}" for name in COLUMNS)] for count, figures in results.items()]
    growth = ["Growth", *(ratio(results[MANY][name], results[FEW][name]) for name in COLUMNS)]
    return Section(table(["Endpoints"], list(COLUMNS.values()), [*rows, growth]))
