"""Each kind of filter on a body whose rows differ in shape, as a multiple of relaying that body."""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lab import BASELINE, OURS, PLAIN_GET, Ask, BenchError, Figures, Json, Lab
from load import every_caller, warm_then_saturate
from peers import nginx
from policies import sluicegate
from posts import timeline
from processes import running
from report import Section, against_baseline, ratio, table
from trimming import FIELD, LUA, PATH, PERMISSION, ROWS_AT, TRIMS, Trim

POSTS = PATH.format(name="irregular")
GZIP = Ask(headers={"Accept-Encoding": "gzip"})


@dataclass(frozen=True)
class Workload:
    trim: Trim | None
    # Those beside the gateway that can do it.
    others: tuple[str, ...]
    ask: Ask = PLAIN_GET


WORKLOADS = {
    "relay": Workload(None, ("nginx", BASELINE)),
    "`permission`": Workload(PERMISSION, ("nginx", BASELINE)),
    "`rowExpression`": Workload(TRIMS["`rowExpression`"], (BASELINE,)),
    "DataPolicy": Workload(TRIMS["DataPolicy"], ()),
    "`permission`, with gzip": Workload(PERMISSION, ("nginx", BASELINE), GZIP),
}


def read_body(file: Path) -> Json:
    try:
        body = json.loads(file.read_bytes())
        PERMISSION.expected(body)
    except (OSError, ValueError) as error:
        raise BenchError(f"{file}: {error}") from None
    except (KeyError, TypeError):
        raise BenchError(f"{file}: it needs rows under `{ROWS_AT}`, each with a number at `{FIELD}`") from None
    return body


def as_lua_keeps_it(value: Any) -> Any:
    """cjson rounds a number to 14 digits, and cannot tell an empty array from an empty object."""
    if isinstance(value, dict):
        return {key: as_lua_keeps_it(member) for key, member in value.items()}
    if isinstance(value, list):
        return [as_lua_keeps_it(element) for element in value] or {}
    return float(f"{value:.14g}") if type(value) in (int, float) else value


def measure(lab: Lab, body: Json, subject: tuple[str, str]) -> Figures:
    workload, proxy = WORKLOADS[subject[0]], subject[1]
    path, expected = (POSTS, workload.trim.expected(body)) if workload.trim else (f"/open{POSTS}", body)
    if proxy == "nginx":
        launch, as_compared = nginx(lab, POSTS, LUA), as_lua_keeps_it
    else:
        launch, as_compared = sluicegate(lab, (workload.trim or PERMISSION).resources, proxy), None
    with running(launch) as server:
        sent = server.must_answer(path, lab.tokens[0], expected, workload.ask, as_compared)
        return {"bytes": len(sent), **warm_then_saturate(lab, server, every_caller(lab, path, workload.ask))}


def run(lab: Lab) -> Section:
    file = lab.settings.body
    body = read_body(file) if file else timeline(100)
    size = lab.serve(POSTS, body)
    lab.serve(f"/open{POSTS}", body)
    subjects = [(name, proxy) for name, it in WORKLOADS.items() for proxy in lab.present([OURS, *it.others])]
    results = lab.medians(subjects, partial(measure, lab, body))
    relay = results["relay", OURS]["cpu_us"]
    rows = [
        [name, proxy, f"{figures['cpu_us']:,.0f}", ratio(figures["cpu_us"], relay), f"{figures['bytes'] / 1000:,.0f}"]
        for (name, proxy), figures in results.items()
        if proxy != BASELINE
    ]
    kept = f"{len(PERMISSION.expected(body)[ROWS_AT])} rows of {len(body[ROWS_AT])} are kept"
    figures = table(["Workload", "Proxy"], ["CPU per request, µs", "To our relay", "Sent, KB"], rows)
    markdown = (
        f"{f'`{file.name}`' if file else 'The generated body'} has {size / 1000:,.0f} KB, and {kept}.\n\n{figures}"
    )
    return Section(markdown, aside=against_baseline(results), place="irregular-file" if file else None)
