"""The offers sample in a namespace of a cluster with pods, and the ways to call and change it."""

import http.client
import json
import os
import subprocess
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from harness import wait_for
from kube import ROOT, Cluster

SYSTEM = "sluicegate-system"
VIEWER, ADMIN, BANNED = ({"x-api-key": f"sample-{who}-key"} for who in ("viewer", "admin", "banned"))
VIEWERS_OFFERS = [{"offerId": 1, "title": "Spring sale", "priority": 10}]

Address = tuple[str, int]


def running_cluster() -> Cluster:
    # These tests install and delete things for the whole cluster, so they take none but their own.
    assert "CLUSTER_DIR" in os.environ, "run these tests with `make e2e`"
    return Cluster(dict(os.environ))


def get(address: Address, headers: dict[str, str], path: str = "/offers") -> tuple[int, Any]:
    with closing(http.client.HTTPConnection(*address, timeout=30)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read())


class Shop:
    def __init__(self, cluster: Cluster, namespace: str, service: str) -> None:
        self.cluster, self.namespace, self.service = cluster, namespace, service

    def kubectl(self, *arguments: object) -> str:
        return self.cluster.kubectl("-n", self.namespace, *arguments)

    def read(self, *arguments: object) -> Any:
        return self.cluster.get("-n", self.namespace, *arguments)

    def patch(self, name: str, spec: dict[str, Any]) -> None:
        self.kubectl("patch", name, "--type=merge", "-p", json.dumps({"spec": spec}))

    def admit(self, *roles: str) -> None:
        self.patch("endpointrule/list-offers", {"permission": {"roles": roles}})

    def condition(self, name: str, kind: str) -> dict[str, Any]:
        """Empty while the status describes an earlier generation."""
        found = self.read(name)
        status = found.get("status", {})
        current = status.get("observedGeneration") == found["metadata"]["generation"]
        return next((c for c in status.get("conditions", []) if current and c["type"] == kind), {})

    def wait(self, condition: Callable[[], object], what: str) -> None:
        try:
            wait_for(condition, what, seconds=180, pause=0.05)
        except AssertionError:
            self.report()
            raise

    def await_condition(self, name: str, kind: str = "Ready", status: str = "True") -> dict[str, Any]:
        self.wait(lambda: self.condition(name, kind).get("status") == status, f"{name} has {kind}={status}")
        return self.condition(name, kind)

    def await_gateways(self, total: int, current: int) -> None:
        def counted() -> object:
            return self.read("accesscontrolpolicy/offers").get("status", {}).get("gateways")

        self.wait(lambda: counted() == {"total": total, "current": current}, f"{current} of {total}")

    def gateways(self) -> list[str]:
        """The pods behind this Service, and none of another release in the namespace."""
        selector = ",".join(map("=".join, self.read("service", self.service)["spec"]["selector"].items()))
        return self.kubectl("get", "pods", "-l", selector, "-o", "name").split()

    def uninstall(self, release: str) -> None:
        """Helm's `--wait` can return while pods still stop, and the next test would meet them."""
        self.cluster.helm("uninstall", release, "-n", self.namespace)
        ours = f"app.kubernetes.io/instance={release}"
        self.wait(lambda: not self.read("pods,replicasets", "-l", ours)["items"], f"the pods of {release} are gone")

    def expose(self) -> Address:
        """A node port, because kind's cluster addresses cannot be reached from outside it."""
        self.patch(f"service/{self.service}", {"type": "NodePort"})
        addresses = self.cluster.get("nodes")["items"][0]["status"]["addresses"]
        node = next(each["address"] for each in addresses if each["type"] == "InternalIP")
        address = node, self.read("service", self.service)["spec"]["ports"][0]["nodePort"]
        self.wait(lambda: get(address, ADMIN)[0] == 200, "the Service answers")
        return address

    @contextmanager
    def forward(self, *targets: str, port: int = 8080) -> Iterator[list[Address]]:
        with ExitStack() as stack:
            addresses = []
            for target in targets:
                command = ["kubectl", "-n", self.namespace, "port-forward", "--address=127.0.0.1", target, f":{port}"]
                process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
                stack.callback(process.kill)
                assert process.stdout
                # Forwarding from 127.0.0.1:PORT -> 8080
                addresses.append(("127.0.0.1", int(process.stdout.readline().split()[2].split(":")[1])))
            yield addresses

    def remove_helm_install(self) -> None:
        self.cluster.run("helm", "uninstall", "sluicegate-operator", "-n", SYSTEM, check=False)
        self.cluster.kubectl("delete", "namespace", self.namespace, "--wait=false")
        self.cluster.kubectl("delete", "namespace", SYSTEM)
        self.cluster.kubectl("delete", "--ignore-not-found", "-k", ROOT / "config/crd")

    def report(self) -> None:
        """Prints what pytest shows beside a failure."""
        for command in (["get", "pods,sluicegate", "-A"], ["get", "events", "-n", self.namespace]):
            print(self.cluster.run("kubectl", *command, check=False).stdout)
        for namespace in (SYSTEM, self.namespace):
            logs = ["logs", "-n", namespace, "-l", "app.kubernetes.io/part-of=sluicegate", "--prefix", "--tail=20"]
            print(self.cluster.run("kubectl", *logs, check=False).stdout)


@contextmanager
def load(address: Address) -> Iterator[Counter[str]]:
    """Viewers that never retry, half of them on kept connections. Counts "ok" and each way of failing at the end."""
    done, outcomes, total = threading.Event(), list[str](), Counter[str]()

    def call(keep_alive: bool) -> None:
        with closing(http.client.HTTPConnection(*address, timeout=30)) as connection:
            for _ in range(30_000):
                try:
                    connection.request("GET", "/offers", headers=VIEWER)
                    response = connection.getresponse()
                    answer = response.status, json.loads(response.read())
                    outcomes.append("ok" if answer == (200, VIEWERS_OFFERS) else str(answer))
                except (OSError, ValueError, http.client.HTTPException) as error:
                    outcomes.append(f"{error!r}, {keep_alive=}")
                    connection.close()
                if not keep_alive:
                    connection.close()
                if done.wait(0.02):
                    return

    callers = [threading.Thread(target=call, args=(number % 2 == 0,)) for number in range(8)]
    for caller in callers:
        caller.start()
    try:
        yield total
    finally:
        done.set()
        for caller in callers:
            caller.join()
        total.update(outcomes)
