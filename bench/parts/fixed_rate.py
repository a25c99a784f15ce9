"""The latency of the authz workload at a rate that every proxy can sustain."""

from functools import partial

from lab import Figures, Lab, compact
from load import at_fixed_rate, every_caller, saturate
from policies import PROXIES, TOKEN_CHECKERS
from processes import running
from report import Section, table

PER_SECOND = 2000
DIRECT = "none: the upstream itself"


def measure(lab: Lab, proxy: str) -> Figures:
    body = compact(lab.rows[0]).encode()
    if proxy == DIRECT:
        return at_fixed_rate(lab, lab.origin_port, "/small", body, PER_SECOND)
    with running(PROXIES[proxy](lab)) as server:
        server.must_refuse("/small", lab.forged_token, "a forged token")
        saturate(server, every_caller(lab, "/small"), 1)
        return at_fixed_rate(lab, server.port, "/small", body, PER_SECOND)


def run(lab: Lab) -> Section:
    results = lab.medians([DIRECT, *TOKEN_CHECKERS], partial(measure, lab))
    rows = [[proxy, f"{figures['p50_ms']:.3f}", f"{figures['p99_ms']:.3f}"] for proxy, figures in results.items()]
    return Section(table([f"Proxy, at {PER_SECOND:,} requests/s"], ["p50, ms", "p99, ms"], rows))
