"""How long an edit takes to be enforced, on a real API server, beside a bare ConfigMap write in the same run.

An edit gives one EndpointRule's role to the caller or takes it away. Its clock runs from the API server's answer to
the first request that the gateway decides by it. A bare write's clock runs from sending it to a watcher's having it,
since the watcher may have it before the writer has its answer. The two take turns.

SLUICEGATE_BIN names the binary. The results go to standard output, and progress to standard error.
"""

import argparse
import http.client
import json
import os
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "e2e"))

import kube  # noqa: E402
from harness import PATIENCE, Issuer, Object, Server, resource, wait_for  # noqa: E402
from operated import Api, Namespace, Operator  # noqa: E402

POLICY = ("AccessControlPolicy", "bench")
WARM_UP_EDITS = 2
# Asking without a pause would take a core from what is being measured.
POLL_SECONDS = 0.0005
# Lets the statuses and Events of one edit be written before the next is timed.
SETTLE_SECONDS = 0.3


def resources(endpoints: int, issuer: Issuer, upstream: str) -> list[Object]:
    policy = {"upstreams": [{"name": "api", "url": upstream}], "authentication": {"jwt": [issuer.provider]}}
    rule = {"expression": "true", "actions": [{"actionClassName": "RoleBasedAccessControlAction"}]}
    common = {"policyRef": {"name": POLICY[1]}, "reqAcc": ["by-role"], "permission": {"roles": "viewer admin"}}
    return [
        resource(*POLICY, policy),
        resource("RuleBody", "by-role", rule),
        *(resource("EndpointRule", f"e{n}", common | {"endpoint": f"/api/e{n}/{{id}}@get"}) for n in range(endpoints)),
    ]


class Timer:
    """Times edits and bare writes in one namespace."""

    def __init__(self, namespace: Namespace, gateway_port: int, issuer: Issuer) -> None:
        self.namespace = namespace
        self.gateway = http.client.HTTPConnection("127.0.0.1", gateway_port, timeout=PATIENCE)
        self.headers = dict([issuer.bearer({"role": "viewer"})])
        namespace.create({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "bare"}})
        version = namespace.get("ConfigMap", "bare")["metadata"]["resourceVersion"]
        query = f"watch=1&fieldSelector=metadata.name=bare&resourceVersion={version}"
        self.watched = namespace.api.watch(f"{namespace.path('ConfigMap')}?{query}")
        self.watcher = ThreadPoolExecutor(1)

    def bare_write(self, number: int) -> float:
        arrival = self.watcher.submit(lambda: (next(self.watched), time.perf_counter())[1])
        sent = time.perf_counter()
        self.namespace.patch("ConfigMap", "bare", {"data": {"number": str(number)}})
        return arrival.result(PATIENCE) - sent

    def edit(self, number: int) -> tuple[float, float]:
        """The seconds until the edit is enforced, and until it is Ready."""
        roles, expected = ("viewer admin", 200) if number % 2 else ("admin", 403)
        assert self.ask() != expected
        self.namespace.edit("EndpointRule", "e0", permission={"roles": roles})
        accepted = time.perf_counter()
        wait_for(lambda: self.ask() == expected, "the edit is enforced", pause=POLL_SECONDS)
        enforced = time.perf_counter()
        self.namespace.expect("EndpointRule", "e0", Ready="True")
        return enforced - accepted, time.perf_counter() - accepted

    def ask(self) -> int:
        self.gateway.request("GET", "/api/e0/1", headers=self.headers)
        response = self.gateway.getresponse()
        response.read()
        return response.status


def measure(api: Api, binary: str, endpoints: int, edits: int) -> Object:
    print(f"propagation: {endpoints} EndpointRules", file=sys.stderr)
    namespace, issuer = Namespace(api), Issuer()
    with Server() as upstream:
        namespace.create(*resources(endpoints, issuer, upstream.url))
        with (
            Operator(binary, api.cluster.env, "--namespace", namespace.name),
            namespace.start_gateway(binary, POLICY[1]) as gateway,
        ):
            namespace.add_pod("gateway", POLICY[1], gateway.admin)
            namespace.expect(*POLICY, seconds=600, Ready="True", Enforced="True")
            timer = Timer(namespace, gateway.port, issuer)
            for number in range(WARM_UP_EDITS):
                timer.edit(number)
            time.sleep(SETTLE_SECONDS)

            writes, bare, timed = api.writes(), [], []
            for number in range(WARM_UP_EDITS, WARM_UP_EDITS + edits):
                bare.append(timer.bare_write(number))
                time.sleep(SETTLE_SECONDS)
                timed.append(timer.edit(number))
                time.sleep(SETTLE_SECONDS)
            writes = api.writes() - writes - len(bare) - len(timed)

    enforced, ready = zip(*timed, strict=True)
    return {
        "endpointRules": endpoints,
        "edits": edits,
        "enforcedMedianMs": round(1000 * statistics.median(enforced), 1),
        "enforcedMaxMs": round(1000 * max(enforced), 1),
        "readyMedianMs": round(1000 * statistics.median(ready), 1),
        "bareWriteMedianMs": round(1000 * statistics.median(bare), 1),
        "ratio": round(statistics.median(enforced) / statistics.median(bare), 2),
        "operatorWritesPerEdit": round(writes / edits, 1),
    }


def markdown(results: list[Object]) -> str:
    columns = {
        "EndpointRules": "{endpointRules:,}",
        "Edit to enforced, median": "{enforcedMedianMs} ms",
        "Slowest": "{enforcedMaxMs} ms",
        "Bare ConfigMap write, median": "{bareWriteMedianMs} ms",
        "Ratio": "{ratio}×",
        "Edit to Ready, median": "{readyMedianMs} ms",
        "Operator's writes per edit": "{operatorWritesPerEdit}",
    }
    rows = [list(columns), ["---:"] * len(columns), *([it.format(**row) for it in columns.values()] for row in results)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--edits", type=positive, default=30, help="timed edits at each size (default: 30)")
    parser.add_argument("--sizes", type=positive, nargs="+", default=[100, 1000], help="numbers of EndpointRules")
    parser.add_argument("--markdown", action="store_true", help="print a table instead of JSON")
    arguments = parser.parse_args()
    binary = Path(os.environ.get("SLUICEGATE_BIN", ROOT / "target/release/sluicegate")).resolve()
    if not binary.is_file():
        parser.error(f"{binary} is not built: run `cargo build --release`, or set SLUICEGATE_BIN")

    with kube.api_server() as cluster:
        api = Api(cluster)
        api.install_crds(str(binary))
        results = [measure(api, str(binary), size, arguments.edits) for size in arguments.sizes]
    print(markdown(results) if arguments.markdown else json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
