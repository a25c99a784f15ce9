"""Time and memory at ten times the body, the grants and the depth of nesting."""

import time
from collections.abc import Callable
from functools import partial

from lab import Figures, Json, Lab
from policies import sluicegate
from posts import threads, timeline
from processes import running
from report import Section, ratio, table
from trimming import BELOW, FIELD, GRANT, PATH, TRIMS, Trim, by_grants

from parts.bodies import fetch_seconds

THREADS = 50


def more_rows(trim: Trim, count: int) -> tuple[Trim, Json]:
    return trim, timeline(count)


def more_grants(count: int) -> tuple[Trim, Json]:
    """Each is tested on every row, and most hold on those that are kept."""
    return by_grants([{**GRANT, "where": f"row.{FIELD} < {BELOW - less}"} for less in range(count)]), timeline(100)


def more_depth(depth: int) -> tuple[Trim, Json]:
    return by_grants([GRANT], nested={"quoted": "post"}), threads(THREADS, depth)


# What grows, its first size, and the policy and the body at a size.
CASES: dict[str, tuple[int, Callable[[int], tuple[Trim, Json]]]] = {
    **{f"Rows, by {name}": (400, partial(more_rows, trim)) for name, trim in TRIMS.items()},
    "Grants that apply": (5, more_grants),
    "Depth of `nested` rows": (10, more_depth),
}


def measure(lab: Lab, subject: tuple[str, int]) -> Figures:
    trim, body = CASES[subject[0]][1](subject[1])
    # The upstream keeps its files open, so each body has a path of its own.
    path = PATH.format(name=f"{list(CASES).index(subject[0])}-{subject[1]}")
    size = lab.serve(path, body)
    with running(sluicegate(lab, trim.resources)) as server:
        idle_mib = server.resident_mib()
        server.forget_peak()
        answer = server.must_answer(path, lab.tokens[0], trim.expected(body))
        cpu, requests, deadline = server.cpu_seconds(), 0, time.monotonic() + lab.settings.seconds
        while time.monotonic() < deadline:
            fetch_seconds(server.port, path, lab.tokens[0], answer)
            requests += 1
        cpu = server.cpu_seconds() - cpu
        return {"mb": size / 1e6, "ms": cpu * 1000 / requests, "extra_mib": server.peak_mib() - idle_mib}


def run(lab: Lab) -> Section:
    rows = []
    for name, (first, _) in CASES.items():
        small, large = lab.medians([(name, first), (name, 10 * first)], partial(measure, lab)).values()
        cells = [name, f"{first:,} to {10 * first:,}", f"{small['mb']:.1f} to {large['mb']:.1f}"]
        for figure in ("ms", "extra_mib"):
            cells += [f"{small[figure]:.1f} to {large[figure]:.1f}", ratio(large[figure], small[figure])]
        rows.append(cells)
    columns = ["Size", "Body, MB", "CPU per request, ms", "Growth", "Peak beyond idle, MiB", "Growth"]
    return Section(table(["What grows"], columns, rows))
