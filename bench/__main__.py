"""Measures the gateway, prints Markdown tables, and puts them and a chart into docs/performance.md.

SLUICEGATE_BIN names the binary; by default it is target/release/sluicegate. All load stays on loopback, aimed at
servers that this program starts. A figure is taken only from a proxy that gave the right answers.

`make bench` installs what is needed: wrk, nginx with Lua and cjson, HAProxy, Envoy, and Python's cryptography.
"""

import argparse
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from lab import ROOT, BenchError, Lab, Settings
from parts import (
    bodies,
    cluster,
    decisions,
    endpoints,
    fixed_rate,
    growth,
    irregular,
    new_tokens,
    review,
    side_by_side,
    small_rows,
)
from peers import origin
from processes import LOAD_CPU, running
from report import Section, provenance, publish

PARTS: dict[str, Callable[[Lab], Section]] = {
    "peers": side_by_side.run,
    "irregular": irregular.run,
    "small-rows": small_rows.run,
    "fixed-rate": fixed_rate.run,
    "new-tokens": new_tokens.run,
    "engines": decisions.run,
    "endpoints": endpoints.run,
    "bodies": bodies.run,
    "growth": growth.run,
    "review": review.run,
    "propagation": cluster.run,
}
TOOLS = ("taskset", "wrk", "nginx", "haproxy", "envoy")


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def arguments() -> argparse.Namespace:
    workloads = list(side_by_side.WORKLOADS)
    parser = argparse.ArgumentParser("bench/run", description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--seconds", type=positive, default=4, help="the length of one measurement (default: 4)")
    parser.add_argument("--rounds", type=positive, default=5, help="measurements to take a median of (default: 5)")
    parser.add_argument("--workloads", nargs="+", choices=workloads, default=workloads, help="narrows the part `peers`")
    parser.add_argument(
        "--body", type=Path, metavar="FILE", help="JSON for `irregular`, in place of the generated body"
    )
    parser.add_argument("--baseline", metavar="BINARY", help="another release to compare, in `peers` and `irregular`")
    parser.add_argument("--out", type=Path, default=ROOT / "docs", help="the folder of performance.md (default: docs)")
    args = parser.parse_args()
    if unknown := [part for part in args.parts if part not in PARTS]:
        parser.error(f"no part is called {', '.join(unknown)}: choose from {', '.join(PARTS)}")
    if args.baseline and not shutil.which(args.baseline):
        parser.error(f"--baseline: {args.baseline} is no program")
    return args


def main() -> None:
    args = arguments()
    binary = Path(os.environ.get("SLUICEGATE_BIN", ROOT / "target/release/sluicegate")).resolve()
    if not binary.is_file():
        raise BenchError(f"{binary} is not built: run `cargo build --release`, or set SLUICEGATE_BIN")
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        raise BenchError(f"not on PATH: {', '.join(missing)} (`make bench` installs them)")
    settings = Settings(str(binary), args.seconds, args.rounds, args.workloads, args.baseline, args.body)
    # The load that this process makes itself must stay off the proxy's CPU, as wrk's does.
    os.sched_setaffinity(0, {LOAD_CPU})
    with tempfile.TemporaryDirectory() as folder:
        lab = Lab(Path(folder), settings)
        with running(origin(lab), LOAD_CPU):
            publish(args.out, "machine", provenance(settings))
            for name in args.parts or PARTS:
                print(f"measuring: {name}", file=sys.stderr)
                publish(args.out, name, PARTS[name](lab))


if __name__ == "__main__":
    # Exit by way of the `finally` blocks, which stop the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        main()
    except BenchError as error:
        sys.exit(f"bench: {error}")
