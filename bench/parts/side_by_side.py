"""The gateway beside its peers, on the same requests."""

from dataclasses import dataclass
from functools import partial

from chart import bars
from lab import BASELINE, OURS, Figures, Lab, filtered
from load import every_caller, warm_then_saturate
from policies import PROXIES
from processes import running
from report import Section, against_baseline, ratio, table


@dataclass(frozen=True)
class Workload:
    summary: str
    path: str
    peers: tuple[str, ...]


WORKLOADS = {
    "pass": Workload("a small body", "/open/small", ("nginx", "HAProxy", "Envoy")),
    "authz": Workload("an RS256 token and a role check", "/small", ("HAProxy", "Envoy")),
    "relay": Workload("238 KB, untouched", "/open/rows", ("nginx",)),
    "filter": Workload("rows and columns of that body", "/rows", ("nginx",)),
}


def measure(lab: Lab, workload: str, proxy: str) -> Figures:
    path = WORKLOADS[workload].path
    expected = {"relay": lab.rows, "filter": filtered(lab.rows)}.get(workload, lab.rows[0])
    with running(PROXIES[proxy](lab)) as server:
        server.must_answer(path, lab.tokens[0], expected)
        if workload == "authz":
            server.must_refuse(path, lab.forged_token, "a forged token")
            server.must_refuse(path, lab.outsider_token, "a caller without the role")
        return warm_then_saturate(lab, server, every_caller(lab, path))


def run(lab: Lab) -> Section:
    rows, panels = [], {}
    by_workload: dict[tuple[str, str], Figures] = {}
    for name in lab.settings.workloads:
        workload = WORKLOADS[name]
        results = lab.medians(lab.present([*workload.peers, BASELINE, OURS]), partial(measure, lab, name))
        by_workload |= {(name, proxy): figures for proxy, figures in results.items()}
        results.pop(BASELINE, None)
        best = min(results[peer]["cpu_us"] for peer in workload.peers)
        rows += [_row(name, proxy, figures, best) for proxy, figures in results.items()]
        panels[f"{name}: {workload.summary}"] = {proxy: figures["cpu_us"] for proxy, figures in results.items()}
    columns = ["CPU per request, µs", "To the best peer", "Requests/s", "p99, ms", "Resident, MiB"]
    chart = bars("CPU time per request, one worker (shorter is better)", panels, "µs", highlight=OURS)
    return Section(table(["Workload", "Proxy"], columns, rows), chart, against_baseline(by_workload))


def _row(workload: str, proxy: str, figures: Figures, best: float) -> list[str]:
    return [
        workload,
        proxy,
        f"{figures['cpu_us']:,.1f}",
        ratio(figures["cpu_us"], best),
        f"{figures['per_second']:,.0f}",
        f"{figures['p99_ms']:.2f}",
        f"{figures['resident_mib']:.1f}",
    ]
