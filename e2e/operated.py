"""The operator as a process, and a namespace for it to work on. The tests of e2e/apiserver and bench/ share it."""

import base64
import http.client
import json
import re
import signal
import ssl
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

import yaml
from harness import PATIENCE, Gateway, Message, Object, Process, send, wait_for
from kube import ROOT, Cluster, restricted_namespace

RBAC = "/apis/rbac.authorization.k8s.io/v1"
OURS = "/apis/sluicegate.dev/v1alpha1"
PLURALS = {
    "AccessControlPolicy": "accesscontrolpolicies",
    "RuleBody": "rulebodies",
    "EndpointRule": "endpointrules",
    "AclPolicy": "aclpolicies",
    "DataPolicy": "datapolicies",
}
COLLECTIONS = {kind: (OURS, plural) for kind, plural in PLURALS.items()} | {
    "ConfigMap": ("/api/v1", "configmaps"),
    "Event": ("/api/v1", "events"),
    "Pod": ("/api/v1", "pods"),
    "Lease": ("/apis/coordination.k8s.io/v1", "leases"),
}


class Refused(Exception):
    def __init__(self, code: int, message: str) -> None:
        super().__init__(f"{code}: {message}")
        self.code = code


class Api:
    """Plain requests to the API server: a hundred times quicker than kubectl, and with no validation of their own."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        config = json.loads(cluster.kubectl("config", "view", "--flatten", "--minify", "-o", "json"))
        server, user = config["clusters"][0]["cluster"], config["users"][0]["user"]
        self.server, self.user = server, user
        self.address = urlsplit(server["server"]).netloc
        self.tls = ssl.create_default_context(cadata=base64.b64decode(server["certificate-authority-data"]).decode())
        self.tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        self.headers = {"Authorization": f"Bearer {user['token']}"} if "token" in user else {}
        if "client-key-data" in user:
            with tempfile.NamedTemporaryFile() as pem:
                pem.write(b"".join(base64.b64decode(user[f"client-{part}-data"]) for part in ("certificate", "key")))
                pem.flush()
                self.tls.load_cert_chain(pem.name)
        self.connection = self.connect()

    def env_for(self, name: str, user: Object | None = None, server: str | None = None) -> dict[str, str]:
        """The environment of a process that is another user, or reaches the API server at another URL."""
        config = {
            "clusters": [{"name": name, "cluster": self.server | ({"server": server} if server else {})}],
            "users": [{"name": name, "user": user or self.user}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name}}],
            "current-context": name,
        }
        path = self.cluster.kubeconfig.with_name(f"{name}.kubeconfig")
        path.write_text(json.dumps(config))
        return self.cluster.env | {"KUBECONFIG": str(path)}

    def connect(self) -> http.client.HTTPSConnection:
        return http.client.HTTPSConnection(self.address, context=self.tls, timeout=2 * PATIENCE)

    def raw(self, method: str, path: str, body: object = None) -> bytes:
        content_type = "application/merge-patch+json" if method == "PATCH" else "application/json"
        content = None if body is None else json.dumps(body).encode()
        try:
            self.connection.request(method, path, content, self.headers | {"Content-Type": content_type})
            response = self.connection.getresponse()
            answer = response.read()
        except OSError:
            self.connection.close()
            raise
        if response.status >= 300:
            raise Refused(response.status, answer.decode()[:2000])
        return answer

    def call(self, method: str, path: str, body: object = None) -> Any:
        return json.loads(self.raw(method, path, body))

    def watch(self, path: str) -> Iterator[Object]:
        """The objects of a watch, which has begun when this returns."""
        connection = self.connect()
        connection.request("GET", path, headers=self.headers)
        return (json.loads(line)["object"] for line in connection.getresponse())

    def install_crds(self, binary: str) -> None:
        self.cluster.kubectl("apply", "-f", "-", stdin=self.cluster.run(binary, "crds").stdout)

        def are_served() -> bool:
            return self.cluster.run("kubectl", "get", ",".join(PLURALS.values()), check=False).returncode == 0

        wait_for(are_served, "the CRDs are served", pause=0.2)

    @cached_property
    def operator_env(self) -> dict[str, str]:
        return Account(self).env

    def writes(self) -> int:
        """How many writes of our kinds, of ConfigMaps and of Events the API server has been asked for."""
        resources = "|".join([*PLURALS.values(), "configmaps", "events"])
        pattern = rf'^apiserver_request_total{{.*resource="(?:{resources})".*verb="(?:POST|PUT|PATCH|APPLY|DELETE)".*}} (\S+)$'
        metrics = self.raw("GET", "/metrics").decode()
        return round(sum(map(float, re.findall(pattern, metrics, re.MULTILINE))))


class Account:
    """A new ServiceAccount with the operator's rights, as config/rbac gives them. `env` is for a process that uses it."""

    def __init__(self, api: Api) -> None:
        self.api, self.name = api, f"operator-{uuid.uuid4().hex[:8]}"
        installed = list(yaml.safe_load_all((ROOT / "config/rbac/rbac.yaml").read_text()))
        bound = {it["roleRef"]["name"] for it in installed if "roleRef" in it}
        self.rules = [rule for it in installed if it["metadata"]["name"] in bound for rule in it.get("rules", [])]

        named = {"metadata": {"name": self.name}}
        role = {"apiGroup": "rbac.authorization.k8s.io", "kind": "ClusterRole", "name": self.name}
        subject = {"kind": "ServiceAccount", "name": self.name, "namespace": "default"}
        api.call("POST", "/api/v1/namespaces/default/serviceaccounts", named)
        api.call("POST", f"{RBAC}/clusterroles", named)
        api.call("POST", f"{RBAC}/clusterrolebindings", named | {"roleRef": role, "subjects": [subject]})
        self.allow_all_but()

        request = {"spec": {"expirationSeconds": 24 * 3600}}
        token = api.call("POST", f"/api/v1/namespaces/default/serviceaccounts/{self.name}/token", request)
        self.env = api.env_for(self.name, user={"token": token["status"]["token"]})

    def allow_all_but(self, *resources: str) -> None:
        """Returns once the API server goes by it."""
        # A name that nothing has keeps each rule valid, and shows when this version of the role is in force.
        marker = uuid.uuid4().hex
        rules = [rule | {"resources": [*(set(rule["resources"]) - set(resources)), marker]} for rule in self.rules]
        self.api.call("PATCH", f"{RBAC}/clusterroles/{self.name}", {"rules": rules})
        asked = {
            "user": f"system:serviceaccount:default:{self.name}",
            "resourceAttributes": {"resource": marker, "verb": "list"},
        }
        path = "/apis/authorization.k8s.io/v1/subjectaccessreviews"
        wait_for(lambda: self.api.call("POST", path, {"spec": asked})["status"]["allowed"], "the role is in force")


class Operator(Process):
    """`sluicegate operator` with these arguments, from ready until the `with` block ends."""

    def __init__(self, binary: str, env: Mapping[str, str], *arguments: object, await_ready: bool = True) -> None:
        super().__init__([binary, "operator", *arguments], env, await_ready)

    def stop(self) -> int:
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)

    def get(self, path: str) -> Message:
        return send(self.admin, Message(f"GET {path}"))

    def metric(self, name: str, *labels: str) -> float:
        """The sum of the samples of `sluicegate_operator_NAME` that have these labels, each as `name="value"`."""
        samples = re.findall(rf"^sluicegate_operator_{name}(\{{.*\}})? (\S+)$", self.metrics(), re.MULTILINE)
        return sum(float(value) for found, value in samples if all(label in found for label in labels))


def gateway_pod(name: str, policy: str, admin_port: int) -> Object:
    restricted = {
        "runAsNonRoot": True,
        "allowPrivilegeEscalation": False,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    }
    ports = [{"name": "admin", "containerPort": admin_port}]
    container = {"name": "gateway", "image": "none", "ports": ports, "securityContext": restricted}
    metadata = {"name": name, "labels": {"sluicegate.dev/policy": policy}}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": {"containers": [container]}}


class Namespace:
    """A new namespace, which enforces the restricted Pod Security level."""

    def __init__(self, api: Api) -> None:
        self.api = api
        self.name = f"test-{uuid.uuid4().hex[:8]}"
        api.call("POST", "/api/v1/namespaces", restricted_namespace(self.name))

    def path(self, kind: str, name: str = "") -> str:
        group, plural = COLLECTIONS[kind]
        return f"{group}/namespaces/{self.name}/{plural}/{name}".rstrip("/")

    def create(self, *objects: Object) -> None:
        for it in objects:
            self.api.call("POST", self.path(it["kind"]), it)

    def get(self, kind: str, name: str) -> Object:
        return dict(self.api.call("GET", self.path(kind, name)))

    def items(self, kind: str) -> list[Object]:
        return list(self.api.call("GET", self.path(kind))["items"])

    def patch(self, kind: str, name: str, patch: Object) -> None:
        self.api.call("PATCH", self.path(kind, name), patch)

    def edit(self, kind: str, name: str, **fields: object) -> None:
        """Merges these fields into the spec. None removes one."""
        self.patch(kind, name, {"spec": fields})

    def delete(self, kind: str, name: str) -> None:
        self.api.call("DELETE", self.path(kind, name))

    def expect(self, kind: str, name: str, seconds: float = PATIENCE, **wanted: str | None) -> Object:
        """Waits for conditions at the current generation, such as Ready="True" or Accepted="False Invalid".

        None waits for the condition to be absent. Gives the status, with its conditions keyed by type.
        """
        status: Object = {}

        def holds() -> bool:
            stored = self.get(kind, name)
            status.clear()
            status.update(stored["status"], conditions={c["type"]: c for c in stored["status"].get("conditions", [])})
            states = {type_: (c["status"], f"{c['status']} {c['reason']}") for type_, c in status["conditions"].items()}
            is_current = status["observedGeneration"] == stored["metadata"]["generation"]
            return is_current and all(state in states.get(type_, [None]) for type_, state in wanted.items())

        try:
            wait_for(holds, f"{kind} {name} has {wanted}", seconds)
        except AssertionError as error:
            error.add_note(json.dumps(status | {"lastValidSpec": "..."}, indent=1))
            raise
        return status

    def add_pod(self, name: str, policy: str, admin_port: int) -> None:
        """A running pod whose admin port is a process of ours. No kubelet is there to disagree."""
        self.create(gateway_pod(name, policy, admin_port))
        self.patch("Pod", f"{name}/status", {"status": {"phase": "Running", "podIP": "127.0.0.1"}})

    def start_gateway(self, binary: str, policy: str, await_ready: bool = True, **env: str) -> Gateway:
        arguments = ("--policy", policy, "--namespace", self.name)
        return Gateway(binary, *arguments, env=self.api.cluster.env | env, await_ready=await_ready)
