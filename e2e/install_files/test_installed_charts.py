"""The packaged charts on a real API server: that they install, and what their accounts may then do."""

import re

import pytest
from kube import GATEWAY_CHART, OPERATOR_CHART, ROOT, api_server

OPERATOR = "system:serviceaccount:sluicegate-system:sluicegate-operator"
GATEWAY = "system:serviceaccount:shop:offers-sluicegate-gateway"
NARROW = "system:serviceaccount:narrow:narrow-sluicegate-operator"
CONFIG_MAPS = "/api/v1/namespaces/shop/configmaps"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("charts")
    with api_server() as cluster:
        cluster.helm("package", OPERATOR_CHART, GATEWAY_CHART, "-d", folder)
        gateway, operator = sorted(folder.iterdir())
        for release, chart, namespace, values in [
            ("sluicegate-operator", operator, "sluicegate-system", "replicas=2"),
            ("offers", gateway, "shop", "policy=offers,autoscaling.enabled=true,dashboard.enabled=true"),
            ("narrow", operator, "narrow", "watchNamespace=shop,crds.install=false,webhook.enabled=false"),
        ]:
            cluster.helm("install", release, chart, "-n", namespace, "--create-namespace", "--set", values)
        cluster.kubectl("wait", "--for=condition=Established", "crd", "--all", "--timeout=120s")
        for namespace in ("shop", "default"):
            cluster.kubectl("create", "secret", "generic", "keys", "-n", namespace)
            for name in ("sluicegate-offers", "sluicegate-other"):
                cluster.kubectl("create", "configmap", name, "-n", namespace)
        yield cluster


@pytest.fixture(scope="module")
def empty():
    """Nothing of ours is installed but the CRDs."""
    with api_server() as cluster:
        cluster.kubectl("apply", "-k", ROOT / "config/crd")
        cluster.kubectl("wait", "--for=condition=Established", "crd", "--all", "--timeout=120s")
        yield cluster


def test_api_versions_follow_the_cluster(installed):
    found = installed.get("poddisruptionbudgets,horizontalpodautoscalers", "-n", "shop")["items"]
    assert [each["kind"] for each in found] == ["PodDisruptionBudget", "HorizontalPodAutoscaler"]


@pytest.mark.parametrize(
    ("user", "command", "allowed"),
    [
        (OPERATOR, "get rulebodies -A", True),
        (OPERATOR, "get datapolicies -A", True),
        (OPERATOR, "get configmaps -A", True),
        (OPERATOR, "get validatingwebhookconfiguration sluicegate-operator", True),
        (OPERATOR, "get secrets -A", False),
        (OPERATOR, "get secret keys -n shop", False),
        (OPERATOR, "get secrets -n sluicegate-system", False),
        (OPERATOR, "get validatingwebhookconfiguration other", False),
        (OPERATOR, "get lease other -n sluicegate-system", False),
        (OPERATOR, "delete rulebody any -n shop", False),
        (OPERATOR, "delete configmap sluicegate-other -n shop", False),
        (OPERATOR, "run any --image any -n shop", False),
        (NARROW, "get rulebodies -n shop", True),
        (NARROW, "get rulebodies -n default", False),
        (NARROW, "get configmaps -A", False),
        (NARROW, "get secret keys -n shop", False),
        (GATEWAY, "get configmap sluicegate-offers -n shop", True),
        (GATEWAY, f"get --raw {CONFIG_MAPS}?fieldSelector=metadata.name=sluicegate-offers", True),
        (GATEWAY, f"get --raw {CONFIG_MAPS}?fieldSelector=metadata.name=sluicegate-other", False),
        (GATEWAY, "get configmaps -n shop", False),
        (GATEWAY, "get configmap sluicegate-other -n shop", False),
        (GATEWAY, "get configmap sluicegate-offers -n default", False),
        (GATEWAY, "label configmap sluicegate-offers a=b -n shop", False),
        (GATEWAY, "delete configmap sluicegate-offers -n shop", False),
        (GATEWAY, "get secret keys -n shop", False),
        (GATEWAY, "get accesscontrolpolicies -n shop", False),
    ],
    ids=lambda value: str(value).removeprefix("system:serviceaccount:"),
)
def test_an_account_may_do_only_its_job(installed, user, command, allowed):
    assert installed.refuses(user, *command.split()) != allowed


def test_uninstalling_keeps_the_policies_and_installing_again_adopts_the_crds():
    with api_server() as cluster:
        cluster.helm("install", "sluicegate-operator", OPERATOR_CHART, "--set", "webhook.enabled=false")
        cluster.kubectl("wait", "--for=condition=Established", "crd", "--all", "--timeout=120s")
        cluster.kubectl("apply", "-f", ROOT / "config/samples/offers-policy.yaml")
        cluster.helm("uninstall", "sluicegate-operator")
        assert len(cluster.get("sluicegate")["items"]) == 5
        cluster.helm("install", "sluicegate-operator", OPERATOR_CHART)
        assert len(cluster.get("sluicegate")["items"]) == 5


@pytest.mark.parametrize("folder", ["default", "gateway", "samples", "overlays/pdb", "overlays/hpa"])
def test_what_was_applied_from_the_client_can_be_applied_on_the_server(empty, folder):
    namespace = folder.replace("/", "-")
    empty.create_namespace(namespace)
    where = [] if folder == "default" else ["-n", namespace]
    for options in ([], ["--server-side"], ["--server-side"], []):
        done = empty.run("kubectl", "apply", "-k", ROOT / "config" / folder, *where, *options)
        assert done.stderr == ""


def test_turning_autoscaling_on_never_lowers_the_count_below_its_minimum(empty):
    def upgrade(values):
        arguments = ("offers", GATEWAY_CHART, "-n", "scaled", "--create-namespace", "--set", f"policy=offers,{values}")
        empty.helm("upgrade", "--install", *arguments)
        return empty.get("deployment", "offers-sluicegate-gateway", "-n", "scaled")["spec"]["replicas"]

    assert upgrade("replicas=2") == 2
    assert upgrade("autoscaling.enabled=true,autoscaling.minReplicas=3") == 3
    # No controller runs here, so the test does the autoscaler's work.
    empty.kubectl("scale", "deployment", "offers-sluicegate-gateway", "-n", "scaled", "--replicas=5")
    assert upgrade("autoscaling.enabled=true,autoscaling.minReplicas=3,workers=2") == 5
    assert upgrade("autoscaling.enabled=true,autoscaling.minReplicas=6") == 5


def test_the_manuals_switch_to_the_autoscaling_overlay_keeps_the_count(empty):
    empty.create_namespace("switched")
    empty.kubectl("apply", "-n", "switched", "-k", ROOT / "config/gateway")
    (command,) = re.findall(r"`kubectl (annotate .*?)`", (ROOT / "docs/install.md").read_text())
    empty.kubectl("-n", "switched", *command.split())
    empty.kubectl("apply", "-n", "switched", "-k", ROOT / "config/overlays/hpa")
    assert empty.get("deployment", "sluicegate-gateway", "-n", "switched")["spec"]["replicas"] == 2
