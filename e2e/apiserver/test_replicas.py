"""Several operators, several namespaces, and an API server that goes away."""

import json
import os
import signal
import subprocess
import threading
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from harness import free_port, resource, wait_for
from offers_site import BUNDLE, LIST, POLICY, READ, rule
from operated import Namespace, Operator

LEASE = ("Lease", "sluicegate-operator")


def start_pair(site):
    leader = site.start_operator("--lease-name", LEASE[1], POD_NAME="first")
    wait_for(lambda: leader.metric("leader") == 1, "the first leads")
    follower = site.start_operator("--lease-name", LEASE[1], POD_NAME="second")
    site.serve_offers()
    assert (follower.metric("leader"), follower.metric("writes_total")) == (0, 0)
    return leader, follower


def test_a_leader_that_is_stopped_hands_over(site):
    leader, follower = start_pair(site)
    assert leader.stop() == 0
    assert site.get(*LEASE)["spec"].get("holderIdentity") != "first"
    site.set_roles("offer-admin")
    site.expect(*LIST, Ready="True")
    assert site.ask().start == 403
    assert (site.get(*LEASE)["spec"]["holderIdentity"], follower.metric("leader")) == ("second", 1)


def test_a_leader_that_freezes_is_replaced_and_writes_nothing_when_it_wakes(site):
    leader, _ = start_pair(site)
    site.edit(*READ, expression="1 +")
    site.expect(*POLICY, Ready="False MembersInvalid")
    wait_for(lambda: any(it["reason"] == "MembersInvalid" for it in site.items("Event")), "the last write is done")
    leader.process.send_signal(signal.SIGSTOP)

    site.set_roles("clerk")
    site.set_roles("offer-admin")
    site.expect(*LIST, seconds=60, Ready="True")
    assert [site.ask(role).start for role in ("offer-viewer", "offer-admin")] == [403, 200]
    published = site.get(*BUNDLE)["metadata"]["resourceVersion"]

    leader.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "leading=false" in leader.stderr(), "the old leader has seen the new one")
    assert site.get(*BUNDLE)["metadata"]["resourceVersion"] == published
    assert site.get(*LEASE)["spec"]["holderIdentity"] == "second"


def test_a_replica_whose_lease_has_no_namespace_says_so_and_is_unready(site, api):
    namespace = f"{site.name}-leases"
    operator = site.start_operator("--lease-name", LEASE[1], "--lease-namespace", namespace, await_ready=False)
    wait_for(lambda: f"the namespace {namespace} does not exist" in operator.stderr(), "the log names the cause")
    wait_for(lambda: b"Lease" in operator.get("/readyz").body, "it waits for the Lease")
    assert operator.get("/readyz").start == 503

    api.cluster.create_namespace(namespace)
    wait_for(lambda: (operator.metric("leader"), operator.get("/readyz").start) == (1, 200), "it leads")


@contextmanager
def lagging_api(api, kubeconfig):
    """A relay to the API server, and an event. While that is clear, the watch of EndpointRules delivers nothing."""
    flowing = threading.Event()
    flowing.set()

    class Relay(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            with suppress(OSError), closing(api.connect()) as connection:
                connection.request(self.command, self.path, body, dict(self.headers) | api.headers)
                response = connection.getresponse()
                self.send_response_only(response.status)
                self.end_headers()
                for line in response:
                    if "/endpointrules?" in self.path and "watch=true" in self.path:
                        flowing.wait()
                    self.wfile.write(line)

        do_GET = do_POST = do_PUT = do_PATCH = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        config = {
            "clusters": [{"name": "relay", "cluster": {"server": f"http://127.0.0.1:{server.server_port}"}}],
            "contexts": [{"name": "relay", "context": {"cluster": "relay"}}],
            "current-context": "relay",
        }
        kubeconfig.write_text(json.dumps(config))
        try:
            yield flowing
        finally:
            flowing.set()
            server.shutdown()


def test_an_operator_whose_watch_lags_never_overwrites_a_newer_bundle(site, api, tmp_path):
    """No Lease keeps these two apart. The stale one sees the new ConfigMap, and not the edit that led to it."""
    with lagging_api(api, tmp_path / "kubeconfig") as flowing:
        stale = site.start_operator(KUBECONFIG=str(tmp_path / "kubeconfig"))
        site.serve_offers()
        writes = stale.metric("writes_total", 'object="configmap"')
        flowing.clear()

        site.set_roles("offer-admin")
        fresh = site.start_operator()
        site.await_answer(403)
        fresh.close()
        newer = site.bundle()
        # Even with the ConfigMap gone, it publishes nothing. An unrelated status shows that it is at work.
        site.delete(*BUNDLE)
        site.create(rule("sign-of-life", "true"))
        site.expect("RuleBody", "sign-of-life", Ready="True")
        assert stale.metric("writes_total", 'object="configmap"') == writes

        flowing.set()
        wait_for(lambda: site.items("ConfigMap"), "it publishes once it has caught up")
        assert site.bundle() == newer


def test_one_operator_serves_every_namespace_and_no_reference_crosses_them(site, api, binary):
    site.create_offers()
    other = Namespace(api)
    with Operator(binary, api.operator_env) as operator:
        other.create(resource(*POLICY, {"acls": ["no-banned"]}))
        site.expect(*POLICY, Ready="True")
        other.expect(*POLICY, ResolvedRefs="False RefNotFound")

        # A namespace that was emptied is served again.
        other.delete(*POLICY)
        other.delete(*BUNDLE)
        wait_for(lambda: other.name not in operator.get("/metrics").body.decode(), "the policy is forgotten")
        other.create(resource(*POLICY, {}))
        other.expect(*POLICY, Ready="True")


def test_a_narrowed_operator_leaves_other_namespaces_alone(site, api):
    other = Namespace(api)
    other.create(rule("r", "true"))
    site.start_operator()
    site.create(rule("r", "true"))
    site.expect("RuleBody", "r", Ready="True")
    assert other.get("RuleBody", "r")["status"] == {"observedGeneration": -1}


def test_everything_outlasts_the_api_server(site, api):
    running = site.start_operator("--lease-name", LEASE[1])
    site.serve_offers()
    api.cluster.stop_apiserver()
    try:
        late = site.start_operator("--lease-name", LEASE[1], await_ready=False)
        wait_for(lambda: running.metric("leader") == 0, "the Lease runs out")
        assert site.ask().start == 200
        assert running.get("/healthz").start == late.get("/healthz").start == 200
        assert (late.get("/readyz").start, late.get("/readyz").body) == (
            503,
            b"waiting for the first list of resources\n",
        )
        # Six watches, for ten seconds or so. With no backoff there would be thousands.
        assert 6 <= late.metric("watch_errors_total") < 200
    finally:
        api.cluster.start_apiserver()
        api.connection.close()

    wait_for(lambda: late.get("/readyz").start == 200, "the late operator is ready")
    site.set_roles("offer-admin")
    site.expect(*LIST, seconds=90, Ready="True")
    assert site.ask().start == 403


def test_with_no_cluster_the_operator_says_so(binary, tmp_path):
    env = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "KUBECONFIG": str(tmp_path / "missing")}
    command = [binary, "operator", "--admin-listen", f"127.0.0.1:{free_port()}"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert "cannot find a Kubernetes cluster: set KUBECONFIG" in done.stderr
