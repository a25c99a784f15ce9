"""The packaged charts and the image, on real pods. Each test leaves the sample as it found it."""

import json
import re
import ssl
import time
import urllib.request

import pytest
from harness import resource
from kube import GATEWAY_CHART, OPERATOR_CHART, ROOT
from shop import ADMIN, BANNED, SYSTEM, VIEWER, VIEWERS_OFFERS, Shop, get, load, running_cluster

POLICY, ENDPOINT, RULE = "accesscontrolpolicy/offers", "endpointrule/list-offers", "rulebody/allow-offer-read"
GATEWAY = "offers-sluicegate-gateway"
BROKEN_RULE = resource("RuleBody", "allow-offer-read", {"ruleType": "req-acc", "expression": "true &&\n  1 + )"})


def install_operator(cluster, *values):
    cluster.helm("upgrade", "--install", "sluicegate-operator", OPERATOR_CHART, "-n", SYSTEM, "--wait", *values)
    cluster.kubectl("rollout", "status", "-n", SYSTEM, "deployment/sluicegate-operator", "--timeout=5m")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    cluster, folder = running_cluster(), tmp_path_factory.mktemp("charts")
    shop = Shop(cluster, "shop", GATEWAY)
    for namespace in (SYSTEM, shop.namespace):
        cluster.create_namespace(namespace)
    cluster.helm("package", OPERATOR_CHART, GATEWAY_CHART, "-d", folder)
    gateway, operator = sorted(folder.iterdir())
    try:
        cluster.helm("install", "sluicegate-operator", operator, "-n", SYSTEM, "--wait")
        shop.kubectl("apply", "-k", ROOT / "config/samples")
        cluster.helm("install", "offers", gateway, "-n", "shop", "--set=policy=offers,secrets={offers-keys}", "--wait")
        yield shop, shop.expose()
    finally:
        shop.remove_helm_install()


@pytest.fixture
def shop(installed):
    shop, _ = installed
    shop.await_gateways(total=2, current=2)
    yield shop
    shop.report()
    shop.kubectl("replace", "--save-config", "-f", ROOT / "config/samples/offers-policy.yaml")
    for name in (RULE, ENDPOINT, POLICY):
        shop.await_condition(name)


@pytest.fixture
def service(installed):
    return installed[1]


def test_the_offers_example_works_on_both_replicas(shop, service):
    assert shop.await_condition(POLICY, "Enforced")
    with shop.forward(*shop.gateways()) as replicas:
        assert len(replicas) == 2
        for address in (service, *replicas):
            assert get(address, VIEWER) == (200, VIEWERS_OFFERS)
            assert [offer["margin"] for offer in get(address, ADMIN)[1]] == [0.12, 0.04, 0.15]
            assert get(address, {})[0] == 401
            assert get(address, BANNED)[1]["code"] == "acl-denied"


def test_a_token_is_filtered_as_a_key_is(shop, service, issuer):
    shop.patch(POLICY, {"authentication": {"jwt": [issuer.provider]}})
    shop.await_condition(POLICY)
    assert get(service, dict([issuer.bearer({"role": "offer-viewer"})])) == (200, VIEWERS_OFFERS)
    assert get(service, dict([issuer.bearer({"role": "clerk"})]))[0] == 403


def test_an_edit_that_is_ready_is_enforced_by_both_replicas(shop, service):
    with shop.forward(*shop.gateways()) as replicas:
        for roles, status in [(["offer-admin"], 403), (["offer-admin", "offer-viewer"], 200)] * 5:
            shop.admit(*roles)
            shop.await_condition(ENDPOINT)
            assert [get(address, VIEWER)[0] for address in (*replicas, service)] == [status] * 3


def test_an_edit_is_not_ready_while_a_replica_is_stale(shop, service):
    def copy_bundle():
        data = shop.read("configmap", "sluicegate-offers")["data"]
        copy = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "copy"}, "data": data}
        shop.cluster.apply(shop.namespace, copy)

    # A third gateway serves a copy of the bundle, so it lags for as long as the test leaves the copy alone.
    copy_bundle()
    spec = shop.read("deployment", GATEWAY)["spec"]["template"]["spec"]
    container = spec["containers"][0]
    container["args"] = [a for a in container["args"] if not a.startswith(("--policy", "--namespace"))]
    container["args"].append("--bundle=/copy")
    container["volumeMounts"].append({"name": "copy", "mountPath": "/copy"})
    spec["volumes"].append({"name": "copy", "configMap": {"name": "copy"}})
    metadata = {"name": "stale", "labels": {"sluicegate.dev/policy": "offers"}}
    shop.cluster.apply(shop.namespace, {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec})
    try:
        shop.await_gateways(total=3, current=3)
        shop.admit("offer-admin")
        shop.await_condition(ENDPOINT, status="False")
        shop.await_gateways(total=3, current=2)
        with shop.forward("pod/stale") as (stale,):
            for _ in range(10):
                assert (get(service, VIEWER)[0], get(stale, VIEWER)[0]) == (403, 200)
                assert [shop.condition(name, "Ready")["status"] for name in (ENDPOINT, POLICY)] == ["False"] * 2
                assert shop.condition(POLICY, "Enforced")["reason"] == "Pending"
                time.sleep(0.3)

            copy_bundle()
            # A change to the pod makes the kubelet refresh its volumes now, rather than within a minute.
            shop.kubectl("annotate", "pod/stale", "refresh=now")
            shop.await_condition(ENDPOINT)
            assert get(stale, VIEWER)[0] == 403
    finally:
        shop.kubectl("delete", "pod/stale")


def assert_the_webhook_refuses_broken_cel(shop):
    def apply(*options):
        command = ["kubectl", "apply", "-n", shop.namespace, "-f", "-", *options]
        return shop.cluster.run(*command, stdin=json.dumps(BROKEN_RULE), check=False)

    # The webhook is ignored until the Service's endpoints reach the node.
    shop.wait(lambda: "denied the request" in apply("--dry-run=server").stderr, "the webhook answers")
    for _ in range(10):
        refusal = apply().stderr
        assert "spec.expression" in refusal and "line 2, column 7" in refusal


def test_the_webhook_refuses_broken_cel_with_its_place(shop):
    generation = shop.read(RULE)["metadata"]["generation"]
    assert_the_webhook_refuses_broken_cel(shop)
    assert shop.read(RULE)["metadata"]["generation"] == generation


def test_with_the_webhook_off_broken_cel_shows_in_status_and_the_last_rule_serves(shop, service):
    install_operator(shop.cluster, "--set=webhook.enabled=false")
    try:
        with load(service) as outcomes:
            shop.cluster.apply(shop.namespace, BROKEN_RULE)
            accepted = shop.await_condition(RULE, "Accepted", "False")
            assert accepted["reason"] == "Invalid" and "line 2, column 7" in accepted["message"]
            shop.await_condition(POLICY, status="False")
        assert outcomes.keys() == {"ok"}
        # It is the last valid rule that serves, role check and all, and other changes still go out.
        revision = shop.read(POLICY)["status"]["revision"]
        shop.admit("offer-admin")
        shop.wait(lambda: shop.read(POLICY)["status"]["revision"] != revision, "the edit is published")
        shop.await_gateways(total=2, current=2)
        assert (get(service, VIEWER)[0], get(service, ADMIN)[0]) == (403, 200)
    finally:
        install_operator(shop.cluster, "--reset-values")
    shop.kubectl("replace", "--save-config", "-f", ROOT / "config/samples/offers-policy.yaml")
    assert_the_webhook_refuses_broken_cel(shop)


def test_a_rolling_restart_under_load_fails_no_request(shop, service):
    old = set(shop.gateways())
    with load(service) as outcomes:
        shop.kubectl("rollout", "restart", "deployment", GATEWAY)
        shop.kubectl("rollout", "status", "deployment", GATEWAY, "--timeout=5m")
        shop.wait(lambda: not old & set(shop.gateways()), "the old pods are gone")
    print(outcomes)
    assert outcomes.keys() == {"ok"} and outcomes["ok"] > 200


def test_killing_the_leading_operator_loses_nothing(shop, service):
    def leader():
        return shop.cluster.get("lease", "sluicegate-operator", "-n", SYSTEM)["spec"].get("holderIdentity")

    def operators():
        return [pod["metadata"]["name"] for pod in shop.cluster.get("pods", "-n", SYSTEM)["items"]]

    shop.wait(lambda: len(operators()) == 2 and leader() in operators(), "one of two replicas leads")
    first, bundle = leader(), shop.read("configmap", "sluicegate-offers")
    with load(service) as outcomes:
        shop.cluster.kubectl("delete", "pod", first, "-n", SYSTEM, "--grace-period=0", "--force")
        shop.wait(lambda: leader() in set(operators()) - {first}, "another replica leads")
        shop.cluster.kubectl("rollout", "status", "-n", SYSTEM, "deployment/sluicegate-operator", "--timeout=5m")
    assert outcomes.keys() == {"ok"}
    assert shop.read("configmap", "sluicegate-offers") == bundle

    shop.admit("offer-admin")
    shop.await_condition(ENDPOINT)
    assert get(service, VIEWER)[0] == 403


def test_a_policy_that_is_deleted_as_an_orphan_and_applied_again_is_enforced(shop, service):
    shop.kubectl("delete", POLICY, "--cascade=orphan")
    assert "ownerReferences" not in shop.read("configmap", "sluicegate-offers")["metadata"]
    assert shop.await_condition(RULE, status="False")["reason"] == "PolicyNotFound"
    shop.kubectl("apply", "-f", ROOT / "config/samples/offers-policy.yaml")
    shop.admit("offer-admin")
    shop.await_condition(ENDPOINT)
    assert get(service, VIEWER)[0] == 403

    shop.kubectl("delete", "configmap", "sluicegate-offers")
    shop.wait(lambda: "owner" not in shop.condition(POLICY, "Published")["message"], "it is made again with an owner")


def test_gateways_that_have_no_policy_do_not_block_a_drain(shop):
    ours = "app.kubernetes.io/instance=absent"
    shop.cluster.helm("install", "absent", GATEWAY_CHART, "-n", shop.namespace, "--set=policy=absent")
    node = shop.cluster.get("nodes")["items"][0]["metadata"]["name"]
    try:
        # A pending pod may always be evicted.
        shop.wait(
            lambda: [it["status"]["phase"] for it in shop.read("pods", "-l", ours)["items"]] == ["Running"] * 2,
            "both run",
        )
        drained = shop.kubectl("drain", node, "--pod-selector", ours, "--timeout=90s")
        assert drained.count(" evicted") == 2
    finally:
        shop.kubectl("uncordon", node)
        shop.uninstall("absent")


def test_the_running_pods_have_no_more_access_than_they_need(shop):
    def account(namespace, deployment):
        pod = shop.cluster.get("deployment", deployment, "-n", namespace)["spec"]["template"]["spec"]
        return f"system:serviceaccount:{namespace}:{pod['serviceAccountName']}"

    operator, gateway = account(SYSTEM, "sluicegate-operator"), account(shop.namespace, GATEWAY)
    for user, what, refused in [
        (operator, "secret/offers-keys", True),
        (operator, "secrets", True),
        (gateway, "configmap/sluicegate-offers", False),
        (gateway, "configmap/offers-api", True),
        (gateway, "configmaps", True),
        (gateway, "secret/offers-keys", True),
    ]:
        assert shop.cluster.refuses(user, "get", what, "-n", shop.namespace) == refused, (user, what)

    # Nor less: nothing that they tried was refused, and the operator could record its Events.
    for namespace in (SYSTEM, shop.namespace):
        for pod in shop.cluster.get("pods", "-n", namespace)["items"]:
            if "deletionTimestamp" not in pod["metadata"]:
                assert "is forbidden" not in shop.cluster.kubectl("logs", "-n", namespace, pod["metadata"]["name"])
    assert shop.read("events", "--field-selector=involvedObject.kind=AccessControlPolicy")["items"]


def test_the_dashboard_asks_for_metrics_that_a_gateway_has(shop, issuer):
    pod = shop.gateways()[0]
    with shop.forward(pod) as (proxy,), shop.forward(pod, port=9090) as (admin,):
        assert get(proxy, VIEWER)[0] == 200
        # A metric with labels appears with its first sample, so there has to be an issuer, and a rule that fails.
        shop.patch(POLICY, {"authentication": {"jwt": [issuer.provider]}})
        shop.await_condition(POLICY)
        shop.patch(RULE, {"expression": "!('x-number' in headers) || int(headers['x-number']) > 0"})
        shop.await_condition(RULE)
        assert get(proxy, {**VIEWER, "x-number": "one"})[1]["code"] == "cel-evaluation"
        with urllib.request.urlopen("http://{}:{}/metrics".format(*admin), timeout=30) as response:
            served = set(re.findall(r"^sluicegate_\w+", response.read().decode(), re.MULTILINE))
    asked = set(re.findall(r"sluicegate_\w+", (GATEWAY_CHART / "dashboards/sluicegate-gateway.json").read_text()))
    assert asked and not asked - served


def test_a_release_can_serve_tls_and_external_authorization(shop, tmp_path):
    certificate, key = tmp_path / "tls.crt", tmp_path / "tls.key"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=offers -addext subjectAltName=IP:127.0.0.1"
    shop.cluster.run(*request.split(), "-out", certificate, "-keyout", key)
    shop.kubectl("create", "secret", "tls", "edge", "--cert", certificate, "--key", key)
    values = (
        "policy=offers,secrets={offers-keys},replicas=1,fullnameOverride=edge,tls.secretName=edge,authz.enabled=true"
    )
    shop.cluster.helm("install", "edge", GATEWAY_CHART, "-n", shop.namespace, "--set", values, "--wait")
    try:
        shop.await_gateways(total=3, current=3)
        with shop.forward("service/edge", port=80) as (proxy,):
            call = urllib.request.Request("https://{}:{}/offers".format(*proxy), headers=VIEWER)
            with urllib.request.urlopen(
                call, timeout=30, context=ssl.create_default_context(cafile=certificate)
            ) as got:
                assert json.load(got) == VIEWERS_OFFERS
        with shop.forward("service/edge-authz", port=9191) as (authz,):
            assert get(authz, BANNED)[1]["code"] == "acl-denied"
    finally:
        shop.uninstall("edge")
