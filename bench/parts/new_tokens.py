"""The authz workload when no token has been seen before, so that no cache helps."""

from functools import partial

from lab import Figures, Lab
from load import every_caller, saturate, script
from policies import PROXIES, TOKEN_CHECKERS
from processes import running
from report import Section, ratio, table

# Signing is slow, so the tokens are made once. Each round gives them to a proxy that has just started.
TOKENS_PER_SECOND = 8000


def measure(lab: Lab, tokens: list[str], proxy: str) -> Figures:
    with running(PROXIES[proxy](lab)) as server:
        server.must_answer("/small", lab.tokens[0], lab.rows[0])
        server.must_refuse("/small", lab.forged_token, "a forged token")
        saturate(server, every_caller(lab, "/small"), 1)
        once_each = script(lab, (("/small", token) for token in tokens), repeat=False)
        return saturate(server, once_each, lab.settings.seconds)


def run(lab: Lab) -> Section:
    tokens = [lab.token(f"newcomer{i}") for i in range(TOKENS_PER_SECOND * lab.settings.seconds)]
    results = lab.medians(TOKEN_CHECKERS, partial(measure, lab, tokens))
    best = min(figures["cpu_us"] for proxy, figures in results.items() if proxy != "sluicegate")
    rows = [
        [proxy, f"{figures['cpu_us']:.1f}", ratio(figures["cpu_us"], best), f"{figures['resident_mib']:.1f}"]
        for proxy, figures in results.items()
    ]
    return Section(table(["Proxy"], ["CPU per request, µs", "To the best peer", "Resident, MiB"], rows))
