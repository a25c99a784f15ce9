"""From the released charts to these, and on to a DataPolicy.

The pods run today's image throughout, so at first the operator lacks the DataPolicy CRD and the right to read it.
"""

import tomllib

import pytest
from kube import GATEWAY_CHART, OPERATOR_CHART, ROOT
from shop import ADMIN, SYSTEM, VIEWER, VIEWERS_OFFERS, Shop, get, load, running_cluster

RELEASED, SAMPLES = ROOT / "e2e/fixtures/charts-0.1.0", ROOT / "config/samples"
TODAYS_IMAGE = "--set=image.tag=" + tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]


@pytest.fixture
def shop():
    cluster = running_cluster()
    shop = Shop(cluster, "upgraded", "offers-sluicegate-gateway")
    for namespace in (SYSTEM, shop.namespace):
        cluster.create_namespace(namespace)
    try:
        operator = RELEASED / "sluicegate-operator-0.1.0.tgz"
        cluster.helm("install", "sluicegate-operator", operator, "-n", SYSTEM, TODAYS_IMAGE, "--wait")
        shop.kubectl("apply", *(f"--filename={file}" for file in SAMPLES.glob("offers-*.yaml")))
        gateway, values = (
            RELEASED / "sluicegate-gateway-0.1.0.tgz",
            "--set=policy=offers,secrets={offers-keys},service.type=NodePort",
        )
        cluster.helm("install", "offers", gateway, "-n", shop.namespace, values, TODAYS_IMAGE, "--wait")
        yield shop
        shop.report()
    finally:
        shop.remove_helm_install()


def test_an_upgrade_loses_no_request_and_brings_data_policies(shop):
    cluster, service = shop.cluster, shop.expose()
    shop.await_gateways(total=2, current=2)
    assert "cannot read DataPolicies" in cluster.kubectl("logs", "-n", SYSTEM, "deployment/sluicegate-operator")
    revision = shop.read("accesscontrolpolicy/offers")["status"]["revision"]

    with load(service) as outcomes:
        for release, chart, namespace in [
            ("sluicegate-operator", OPERATOR_CHART, SYSTEM),
            ("offers", GATEWAY_CHART, shop.namespace),
        ]:
            # A new annotation replaces the pods, as a new image would.
            values = ("--reset-then-reuse-values", "--set=podAnnotations.release=next")
            cluster.helm("upgrade", release, chart, "-n", namespace, *values, "--wait")
        shop.await_gateways(total=2, current=2)
    assert outcomes.keys() == {"ok"}
    assert shop.read("accesscontrolpolicy/offers")["status"]["revision"] == revision

    assert get(service, VIEWER, "/partners")[1]["code"] == "access-denied"
    shop.kubectl("apply", "-k", SAMPLES)
    for name in ("datapolicy/partner", "endpointrule/list-partners"):
        shop.await_condition(name)
    own = {"id": 1, "name": "Acme", "manager": "vera", "email": "s***@acme.example"}
    assert get(service, VIEWER, "/partners") == (200, [own])
    assert [partner["discount"] for partner in get(service, ADMIN, "/partners")[1]] == [0.1, 0.25]
    assert get(service, VIEWER, "/partners?sort=discount")[1]["code"] == "query-denied"
    assert get(service, VIEWER) == (200, VIEWERS_OFFERS)

    shop.patch("datapolicy/partner", {"grants": [{"roles": ["offer-admin"], "actions": ["read"]}]})
    shop.await_condition("datapolicy/partner")
    assert get(service, VIEWER, "/partners")[1]["code"] == "data-denied"

    broken = '{"spec": {"grants": [{"roles": ["*"], "actions": ["read"], "where": "1 +"}]}}'
    patch = (
        "kubectl",
        "patch",
        "-n",
        shop.namespace,
        "datapolicy/partner",
        "--type=merge",
        "--dry-run=server",
        "-p",
        broken,
    )
    shop.wait(lambda: "spec.grants[0].where" in cluster.run(*patch, check=False).stderr, "the webhook refuses it")
