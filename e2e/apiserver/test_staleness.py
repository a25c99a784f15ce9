"""Faults after which a revoked caller could go on getting 200, with nothing to show for it."""

import socket
import socketserver
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import kube
import pytest
from harness import wait_for
from offers_site import ACL, BUNDLE, LIST, POLICY, READ, Site, await_quiet, rule
from operated import Account, Api


@pytest.fixture
def own_site(binary, issuer, upstream):
    with kube.api_server() as cluster, ExitStack() as running:
        api = Api(cluster)
        api.install_crds(binary)
        yield Site(api, binary, issuer, upstream, running)


@pytest.mark.parametrize("restarts", [True, False], ids=["API server restarted", "API server left running"])
def test_a_restore_of_etcd_is_noticed(own_site, restarts):
    site, cluster = own_site, own_site.api.cluster
    site.start_operator()
    site.serve_offers()
    cluster.snapshot_etcd()
    for number in range(600):
        site.patch(*LIST, {"metadata": {"annotations": {"write": str(number)}}})
    # The edit after the restore gets this one's generation.
    site.set_roles("offer-viewer offer-admin clerk")
    site.create(rule("lost", "true"))
    site.expect(*LIST, Ready="True")

    if restarts:
        cluster.stop_apiserver()
    cluster.restore_etcd()
    if restarts:
        cluster.start_apiserver()
    site.api.connection.close()
    site.set_roles("offer-admin")
    wait_for(lambda: site.ask().start == 403, "the role is revoked", seconds=120, pause=0.2)
    site.expect(*LIST, seconds=120, Ready="True")
    for process in (site.operator, site.gateway):
        assert "as it does when etcd is restored" in process.stderr()

    writes = await_quiet(site.api)
    for _ in range(110):  # Long enough for each watch to check the cluster's revision again.
        assert site.ask().start == 403
        time.sleep(0.2)
    assert site.api.writes() == writes


@contextmanager
def relay(address):
    """A TCP relay's port, and a function that makes it drop all that comes on the connections that are open."""
    host, port = address.rsplit(":", 1)
    opened, dead = set(), set()

    class Relay(socketserver.BaseRequestHandler):
        def pump(self, source, sink):
            with suppress(OSError):
                while data := source.recv(65536):
                    if self not in dead:
                        sink.sendall(data)

        def handle(self):
            opened.add(self)
            with socket.create_connection((host, int(port))) as server:
                threading.Thread(target=self.pump, args=(server, self.request), daemon=True).start()
                self.pump(self.request, server)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as listener:
        listener.daemon_threads = True
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        try:
            yield listener.server_address[1], lambda: dead.update(opened.copy())
        finally:
            listener.shutdown()


def test_a_gateway_leaves_a_connection_that_has_gone_silent(site, api):
    site.start_operator()
    site.create_offers()
    site.expect(*LIST, Ready="True")
    with relay(api.address) as (port, silence):
        site.add_gateway("gateway", **api.env_for(site.name, server=f"https://127.0.0.1:{port}"))
        site.set_roles("clerk offer-viewer")
        site.await_answer(200, "clerk")

        silence()
        site.set_roles("offer-admin")
        site.expect(*LIST, Ready="False Pending")
        wait_for(lambda: site.ask().start == 403, "the role is revoked", seconds=60, pause=0.2)


@pytest.mark.parametrize(
    ("target", "revoking", "broken"),
    [
        (READ, {"expression": "false"}, {"expression": "1 +"}),
        (READ, {"expression": "false"}, {"expression": "nobodySuppliesThis"}),
        (LIST, {"permission": {"roles": "offer-admin"}}, {"endpoint": "/offers"}),
        (ACL, {"deny": ["offer-viewer"]}, {"deyn": ["banned"]}),
        (POLICY, {"acls": [ACL[1], "absent"]}, {"trustedProxies": ["everyone"]}),
    ],
)
def test_a_spec_that_was_published_outlives_a_crash_before_its_status(site, api, target, revoking, broken):
    account = Account(api)
    site.start_operator(**account.env)
    site.serve_offers()
    recorded = site.get(*target)["status"]

    account.allow_all_but(f"{site.path(target[0]).rsplit('/', 1)[1]}/status")
    site.edit(*target, **revoking)
    site.await_answer(403)
    site.operator.close()
    assert site.get(*target)["status"] == recorded
    published = site.bundle()

    site.edit(*target, **broken)
    site.start_operator()
    assert site.expect(*target, Accepted="False Invalid")["lastValidSpec"] != recorded["lastValidSpec"]
    await_quiet(api)
    assert (site.bundle(), site.ask().start) == (published, 403)


def test_a_published_spec_is_not_taken_for_that_of_a_new_resource_of_the_same_name(offers):
    offers.edit(*READ, expression="true")
    offers.expect(*READ, Ready="True")
    offers.operator.close()
    assert offers.get(*READ)["metadata"]["uid"] in str(offers.get(*BUNDLE)["metadata"]["annotations"])

    offers.delete(*READ)
    offers.create(rule(READ[1], "1 +"))
    for expression in ("2 +", "3 +"):
        offers.edit(*READ, expression=expression)
    offers.start_operator()
    assert "lastValidSpec" not in offers.expect(*READ, Accepted="False Invalid")
    offers.await_answer(403)
