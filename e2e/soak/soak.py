"""Runs the operator and a gateway under load and faults, and prints what came of it as a Markdown table.

The policy is swapped every few seconds, the upstream resets, stalls and cuts bodies short, some callers are slow, and
half way the API server restarts. Meanwhile several callers write through a DataPolicy. The run fails if a hidden value
is delivered or lost, if a write is sent twice, if any answer is not the right one, or if memory or open files grow.
The binary is $SLUICEGATE_BIN.
"""

import argparse
import contextlib
import functools
import http.client
import itertools
import json
import os
import random
import socket
import statistics
import subprocess
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import faults
import writes
from case_files import resources
from harness import ROOT, Gateway, Issuer, Message, Object, free_port, memory_mib, open_files, wait_for
from kube import Cluster, api_server
from records import Records
from serving import Scripted, begin, read_to_end

NAMESPACE = "default"
CALLERS = 4
WRITERS = 6
SWAP_SECONDS = 3
OUTAGE_SECONDS = 15
# The two policies that take turns.
COLUMNS = (["id", "title"], ["id", "open"])
RIGHT_ANSWERS = [[{name: row[name] for name in kept} for row in faults.ROWS if row["open"]] for kept in COLUMNS]
# A count that must stay 0 starts with this.
WRONG = "WRONG: "
PASSED = "No hidden value was delivered or lost, no write was sent twice, and every answer was right."


def policy(issuer: Issuer, upstreams: dict[str, str], turn: int) -> list[Object]:
    actions = [{"actionClassName": f"Response{kind}FilterAction"} for kind in ("Row", "Column")]
    permission = {
        "row": {"role": {"viewer": [{"colName": "open", "operator": "=", "colValue": True}]}},
        "col": {"role": {"viewer": COLUMNS[turn]}},
    }
    spec = {
        "policy": {"upstreams": [{"name": name, "url": url, "timeout": "5s"} for name, url in upstreams.items()]},
        "rules": {
            "read": {"expression": "'viewer' in identity.roles && request.body == ''"},
            "filter": {"ruleType": "res-fil", "expression": "statusCode == 200", "actions": actions},
        },
        "endpoints": [
            {"endpoint": "/offers@*", "reqAcc": ["read"], "resFil": ["filter"], "permission": permission},
            writes.ENDPOINT,
        ],
        "data": {"record": writes.DATA_POLICIES[turn]},
    }
    return resources(spec, issuer, {})


class Counts(Counter[str]):
    lock = threading.Lock()

    def add(self, what: str) -> None:
        with self.lock:
            self[what] += 1


class Soak:
    def __init__(
        self,
        cluster: Cluster,
        gateway: Gateway,
        issuer: Issuer,
        upstreams: dict[str, str],
        counts: Counts,
        seconds: float,
    ) -> None:
        self.cluster, self.gateway, self.seconds = cluster, gateway, seconds
        self.policies = itertools.cycle([policy(issuer, upstreams, turn) for turn in (0, 1)])
        expiry = int(time.time() + seconds) + 3600
        claims = {"role": "viewer", "tenant": "acme", "exp": expiry}
        self.callers = [issuer.bearer({"sub": f"user-{n}", **claims}) for n in range(200)]
        self.counts, self.count = counts, counts.add
        self.samples: dict[str, list[float]] = defaultdict(list)
        self.over = threading.Event()
        self.restart_at = time.monotonic() + seconds / 2

    def inspect(self, delivered: bytes) -> None:
        if b"SECRET" in delivered:
            self.count(f"{WRONG}hidden values delivered")

    def call(self, connection: http.client.HTTPConnection, name: str) -> tuple[int, bytes]:
        connection.request("GET", f"/offers/{name}", headers=dict([random.choice(self.callers)]))
        reply = connection.getresponse()
        body = reply.read()
        self.inspect(body + reply.headers.as_bytes())
        return reply.status, body

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.gateway.port, timeout=90)

    def call_well(self, connection: http.client.HTTPConnection) -> None:
        status, body = self.call(connection, random.choice(faults.GOOD))
        right = status == 200 and json.loads(body) in RIGHT_ANSWERS
        self.count(
            "Good answers, filtered as one of the two policies says" if right else f"{WRONG}{status} to a good call"
        )

    def call_into_fault(self, name: str) -> None:
        with contextlib.closing(self.connect()) as connection:
            status, _ = self.call(connection, name)
        self.count("Upstream faults refused" if status == faults.FAULTS[name] else f"{WRONG}{status} to {name}")

    def read_slowly_and_leave(self) -> None:
        with begin(self.gateway.port, Message("GET /offers/large", [self.callers[0]])) as connection:
            for _ in range(20):
                self.inspect(connection.recv(4096))
                time.sleep(0.1)
        self.count("Slow callers")

    def fall_silent(self, after: bytes) -> None:
        with socket.create_connection(("127.0.0.1", self.gateway.port), 90) as connection:
            connection.sendall(after)
            self.inspect(read_to_end(connection))
        self.count("Slow callers")

    def swap(self) -> None:
        if time.monotonic() > self.restart_at:
            self.restart_at = float("inf")
            self.cluster.stop_apiserver()
            time.sleep(OUTAGE_SECONDS)
            self.cluster.start_apiserver()
            self.count("API server restarts")
        before = self.gateway.status()["revision"]
        self.cluster.apply(NAMESPACE, *next(self.policies))
        wait_for(lambda: self.gateway.status()["revision"] != before, "the new policy is served", 120, 0.1)
        self.count("Policy swaps")

    def sample(self, name: str, pid: int) -> None:
        self.samples[f"{name} memory, MiB"].append(memory_mib(pid, "VmRSS"))
        self.samples[f"{name} open files"].append(open_files(pid))

    def repeat(self, every: float, step: Callable[[], None]) -> None:
        due = time.monotonic()
        while not self.over.wait(due - time.monotonic()):
            due = max(due + every, time.monotonic())
            try:
                step()
            except (OSError, http.client.HTTPException, ValueError, AssertionError) as error:
                self.count(f"{WRONG}{error!r}"[:200])

    def run(self, rate: float, operator: int, records: Records) -> None:
        partial = functools.partial
        writers = [writes.Writer(self.connect, it, records, self.inspect, self.count) for it in self.callers[:WRITERS]]
        unfinished_body = (
            f"POST /offers HTTP/1.1\r\nHost: a\r\n{': '.join(self.callers[0])}\r\nContent-Length: 9\r\n\r\na"
        )
        jobs: list[tuple[float, Callable[[], None]]] = [
            *((CALLERS / rate, partial(self.call_well, self.connect())) for _ in range(CALLERS)),
            *((2 * WRITERS / rate, writer.step) for writer in writers),
            *((1, partial(self.call_into_fault, name)) for name in faults.FAULTS),
            *((1, partial(self.fall_silent, data)) for data in (b"", b"GET /off", unfinished_body.encode()) * 2),
            (1, self.read_slowly_and_leave),
            (SWAP_SECONDS, self.swap),
            (1, partial(self.sample, "Gateway", self.gateway.process.pid)),
            (1, partial(self.sample, "Operator", operator)),
        ]
        with ThreadPoolExecutor(len(jobs)) as pool:
            running = [pool.submit(self.repeat, every, step) for every, step in jobs]
            try:
                time.sleep(self.seconds)
            finally:
                self.over.set()
        for job in running:
            job.result()
        wait_for(lambda: self.gateway.metric("sluicegate_buffered_bytes") == 0, "every buffer is given back")

    def report(self) -> bool:
        """Prints the figures, and says whether the run passed. The first fifth of it is the warm-up."""
        passed = not any(what.startswith(WRONG) for what in self.counts)
        print(f"| In {self.seconds:.0f} s | |\n|---|---|")
        for what, count in sorted(self.counts.items()):
            print(f"| {what} | {count:,} |")
        print("\n| Median | Second fifth | Last fifth | Peak |\n|---|---|---|---|")
        for what, values in sorted(self.samples.items()):
            fifth = len(values) // 5
            early, late = statistics.median(values[fifth : 2 * fifth]), statistics.median(values[-fifth:])
            flat = late <= early * 1.1 + 5
            passed &= flat
            print(f"| {'' if flat else WRONG}{what} | {early:.1f} | {late:.1f} | {max(values):.1f} |")
        print(f"\n{PASSED}" if passed else "\nThe soak failed.")
        return passed


@contextlib.contextmanager
def running_operator(binary: str, cluster: Cluster) -> Iterator[int]:
    cluster.kubectl("apply", "-f", "-", stdin=cluster.run(binary, "crds").stdout)
    cluster.kubectl("wait", "--for=condition=Established", "crd", "--all")
    command = [binary, "operator", "--namespace", NAMESPACE, "--admin-listen", f"127.0.0.1:{free_port()}"]
    with subprocess.Popen(command, env={**cluster.env, "SLUICEGATE_LOG": "error,kube_client=off"}) as process:
        try:
            yield process.pid
        finally:
            process.kill()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="how long to run, 60 at least (600)")
    parser.add_argument("--rate", type=float, default=100, help="good requests a second, beside the faults (100)")
    options = parser.parse_args()
    if options.seconds < 60 or options.rate <= 0:
        parser.error("--seconds must be 60 or more, and --rate above 0")
    binary, issuer = os.environ.get("SLUICEGATE_BIN", str(ROOT / "target/release/sluicegate")), Issuer()
    counts = Counts()
    records = Records(lambda what: counts.add(WRONG + what))
    with (
        api_server() as cluster,
        Scripted(faults.misbehave) as offers,
        Scripted(records.serve) as records_api,
        running_operator(binary, cluster) as operator,
    ):
        upstreams = {"offers": offers.url, "records": records_api.url}
        cluster.apply(NAMESPACE, *policy(issuer, upstreams, 1))
        with Gateway(binary, "--policy", "p", "--namespace", NAMESPACE, env=cluster.env) as gateway:
            print(f"Soaking for {options.seconds:.0f} s", file=sys.stderr)
            soak = Soak(cluster, gateway, issuer, upstreams, counts, options.seconds)
            soak.run(options.rate, operator, records)
            return 0 if soak.report() else 1


if __name__ == "__main__":
    sys.exit(main())
