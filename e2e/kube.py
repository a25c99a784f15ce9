"""A real Kubernetes for a test: `Cluster` drives it, and the `cluster` fixture is an API server that tests share."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytest

ROOT = Path(__file__).resolve().parent.parent
SCRIPT = ROOT / "e2e/cluster"
OPERATOR_CHART, GATEWAY_CHART = ROOT / "charts/sluicegate-operator", ROOT / "charts/sluicegate-gateway"

# Runs inside the cluster script. It ends when its input closes, so the cluster goes even if the tests are killed.
HOLD = "import json, os, sys; print(json.dumps(dict(os.environ)), flush=True); sys.stdin.read()"


def restricted_namespace(name: str) -> dict[str, Any]:
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    return {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}}


class Cluster:
    """The cluster that `env` names. Give `env` to any process that should use it."""

    def __init__(self, env: dict[str, str]) -> None:
        self.env = env
        self.kubeconfig = Path(env["KUBECONFIG"])
        self.host = env.get("CLUSTER_HOST", "127.0.0.1")

    def run(self, *command: object, stdin: str | None = None, check: bool = True) -> subprocess.CompletedProcess[str]:
        words = [str(word) for word in command]
        done = subprocess.run(words, env=self.env, input=stdin or "", capture_output=True, text=True, timeout=600)
        assert not check or done.returncode == 0, f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}"
        return done

    def kubectl(self, *arguments: object, stdin: str | None = None) -> str:
        return self.run("kubectl", *arguments, stdin=stdin).stdout

    def helm(self, *arguments: object, stdin: str | None = None) -> str:
        return self.run("helm", *arguments, stdin=stdin).stdout

    def get(self, *arguments: object) -> Any:
        return json.loads(self.kubectl("get", *arguments, "-o", "json"))

    def apply(self, namespace: str, *objects: dict[str, Any]) -> None:
        items = {"apiVersion": "v1", "kind": "List", "items": objects}
        self.kubectl("apply", "-n", namespace, "-f", "-", stdin=json.dumps(items))

    def refuses(self, user: str, *arguments: object) -> bool:
        """Whether RBAC refuses this kubectl command from `user`. Any other failure is the test's."""
        done = self.run("kubectl", "--as", user, *arguments, check=False)
        assert done.returncode == 0 or "forbidden" in done.stderr.lower(), done.stderr
        return done.returncode != 0

    def stop_apiserver(self) -> None:
        self.run(SCRIPT, "stop-apiserver")

    def start_apiserver(self) -> None:
        """Returns once it is ready again, with the same address and data."""
        self.run(SCRIPT, "start-apiserver")

    def snapshot_etcd(self) -> None:
        self.run(SCRIPT, "snapshot-etcd")

    def restore_etcd(self) -> None:
        self.run(SCRIPT, "restore-etcd")

    def create_namespace(self, name: str) -> None:
        self.apply("default", restricted_namespace(name))


@contextmanager
def api_server() -> Iterator[Cluster]:
    """An empty API server of the caller's own, with RBAC on and no controllers."""
    command = [str(SCRIPT), "--", sys.executable, "-c", HOLD]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        assert holder.stdout
        line = holder.stdout.readline()
        assert line, "e2e/cluster did not start; its standard error says why"
        yield Cluster(json.loads(line))


@pytest.fixture(scope="session")
def cluster() -> Iterator[Cluster]:
    """Shared by the whole run. A test that stops the server, or changes it for all, takes its own `api_server()`."""
    with api_server() as started:
        yield started
