"""`kubectl apply -k`, on real pods."""

import pytest
from kube import ROOT
from shop import ADMIN, SYSTEM, VIEWER, VIEWERS_OFFERS, Shop, get, running_cluster


@pytest.fixture
def shop():
    shop = Shop(running_cluster(), "kustomized", "sluicegate-gateway")
    shop.cluster.create_namespace(shop.namespace)
    yield shop
    shop.report()
    shop.cluster.kubectl("delete", "namespace", shop.namespace, "--wait=false")
    shop.cluster.kubectl("delete", "--ignore-not-found", "-k", ROOT / "config/default")


def test_the_bases_give_a_working_install(shop):
    shop.cluster.kubectl("apply", "-k", ROOT / "config/default")
    shop.cluster.kubectl("rollout", "status", "-n", SYSTEM, "deployment/sluicegate-operator", "--timeout=5m")
    shop.kubectl("apply", "-k", ROOT / "config/samples")
    shop.kubectl("apply", "-k", ROOT / "config/gateway")
    shop.await_gateways(total=2, current=2)
    service = shop.expose()
    assert get(service, VIEWER) == (200, VIEWERS_OFFERS)

    shop.admit("offer-admin")
    shop.await_condition("endpointrule/list-offers")
    assert (get(service, VIEWER)[0], get(service, ADMIN)[0]) == (403, 200)

    broken = ["patch", "rulebody/allow-offer-read", "--type=merge", "-p", '{"spec": {"expression": "1 +"}}']
    assert "denied the request" in shop.cluster.run("kubectl", "-n", shop.namespace, *broken, check=False).stderr
