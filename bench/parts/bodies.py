"""Time and memory as a filtered body grows tenfold, and what small requests feel meanwhile."""

import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

from lab import ROLE, BenchError, Figures, Json, Lab, compact, filtered, offers
from load import at_fixed_rate, every_caller, saturate
from policies import COLUMNS, OFFERS_API, ROWS, action, endpoint, response_filter, sluicegate
from processes import Server, get, running
from report import Section, ratio, table

ROW_COUNTS = (8400, 84000)
TIMED_REQUESTS = 5
SMALL_PER_SECOND = 500
CEL_ROWS = {
    **action("ResponseCelRowFilterAction"),
    "actionValues": {"rowExpression": "row.priority < 50 && row.active == true"},
}
# The row action, and the part of `permission` that it reads.
FILTERS: dict[str, tuple[Json, Json]] = {
    "declarative": (action("ResponseRowFilterAction"), ROWS),
    "CEL row action": (CEL_ROWS, {}),
}


@dataclass(frozen=True)
class Body:
    path: str
    size: int
    row_count: int


def fetch_seconds(port: int, path: str, token: str, expected: bytes) -> float:
    started = time.perf_counter()
    answer = get(port, path, token)
    seconds = time.perf_counter() - started
    if answer != (200, expected):
        raise BenchError(f"a wrong answer to {path}: {answer[0]} {answer[1][:200]!r}")
    return seconds


def keep_fetching(port: int, path: str, token: str, expected: bytes, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        fetch_seconds(port, path, token, expected)


def small_latency(lab: Lab, server: Server) -> Figures:
    """Through the gateway, and then straight to the upstream, which shows what the load's own CPU adds."""
    through, direct = (
        at_fixed_rate(lab, port, "/small", compact(lab.rows[0]).encode(), SMALL_PER_SECOND)
        for port in (server.port, lab.origin_port)
    )
    return {**through, "direct_p99_ms": direct["p99_ms"]}


def measure(lab: Lab, case: tuple[str, Body] | None) -> Figures:
    if case is None:
        with running(sluicegate(lab)) as server:
            saturate(server, every_caller(lab, "/small"), 1)
            return small_latency(lab, server)
    (row_action, rows), body = FILTERS[case[0]], case[1]
    large = endpoint(
        "large", body.path, reqAcc=["read"], resFil=["large"], permission={"roles": ROLE, **rows, **COLUMNS}
    )
    with running(sluicegate(lab, [*OFFERS_API, response_filter("large", row_action), large])) as server:
        server.must_answer("/small", lab.tokens[0], lab.rows[0])
        idle_mib = server.resident_mib()
        server.forget_peak()
        expected = server.must_answer(body.path, lab.tokens[0], filtered(offers(body.row_count)))
        request = (server.port, body.path, lab.tokens[0], expected)
        seconds = statistics.median(fetch_seconds(*request) for _ in range(TIMED_REQUESTS))
        extra_mib = server.peak_mib() - idle_mib
        saturate(server, every_caller(lab, "/small"), 1)
        # A process, since a thread would hold up the one that keeps the schedule.
        with ProcessPoolExecutor(1, get_context("fork")) as background:
            fetching = background.submit(keep_fetching, *request, 2 * lab.settings.seconds + 0.4)
            latency = small_latency(lab, server)
            fetching.result()
    return {"ms": seconds * 1000, "extra_mib": extra_mib, **latency}


def run(lab: Lab) -> Section:
    bodies = [Body(f"/large/{count}", lab.serve(f"/large/{count}", offers(count)), count) for count in ROW_COUNTS]
    cases = [(name, body) for name in FILTERS for body in bodies]
    results = lab.medians([None, *cases], partial(measure, lab))
    rows = [["none", "", "", "", "", "", *_latencies(results[None])]]
    for name, body in cases:
        figures = results[name, body]
        times = [f"{figures['ms']:,.1f}", ratio(figures["ms"], results[name, bodies[0]]["ms"])]
        memory = [f"{figures['extra_mib']:.1f}", ratio(figures["extra_mib"], body.size / 2**20)]
        rows.append([name, f"{body.size / 1e6:.1f}", *times, *memory, *_latencies(figures)])
    columns = [
        "Body, MB",
        "Time, ms",
        "Growth",
        "Peak beyond idle, MiB",
        "To the body",
        "Small p50, ms",
        "Small p99, ms",
        "The same with no gateway",
    ]
    return Section(table(["Filter"], columns, rows))


def _latencies(figures: Figures) -> list[str]:
    return [f"{figures[name]:.2f}" for name in ("p50_ms", "p99_ms", "direct_p99_ms")]
