"""What the charts and the kustomize bases render, before any cluster sees it."""

import json
import re
import shutil

import kubernetes_validate
import pytest
import yaml
from harness import replace_file
from kube import GATEWAY_CHART, OPERATOR_CHART, ROOT

CURRENT_KUBERNETES = "1.37"
EVERY_OPTION = (
    "policy=offers,autoscaling.enabled=true,serviceMonitor.enabled=true,dashboard.enabled=true,authz.enabled=true,"
    "tls.secretName=tls,secrets={keys},configMaps={rules},workers=2,nodeSelector.disk=ssd,podLabels.team=a,"
    "podAnnotations.owner=a,priorityClassName=high,imagePullSecrets[0].name=pull,tolerations[0].operator=Exists,"
    "extraEnv[0].name=A,extraEnv[0].value=b,service.annotations.a=b,podDisruptionBudget.maxUnavailable=25%"
)
RENDERINGS = {
    "operator": ["helm", "template", "sluicegate-operator", OPERATOR_CHART, "-n", "sluicegate-system"],
    "narrow operator": [
        *("helm", "template", "a", OPERATOR_CHART, "--kube-version", CURRENT_KUBERNETES, "--set"),
        "watchNamespace=shop,serviceMonitor.enabled=true,crds.install=false",
    ],
    "gateway": ["helm", "template", "offers", GATEWAY_CHART, "--set", "policy=offers"],
    "full gateway": ["helm", "template", "offers", GATEWAY_CHART, "--set", EVERY_OPTION],
    **{
        f"config/{folder}": ["kubectl", "kustomize", ROOT / "config" / folder]
        for folder in ("default", "gateway", "samples", "overlays/pdb", "overlays/hpa", "overlays/monitoring")
    },
}
CHARTS = [name for name in RENDERINGS if not name.startswith("config/")]

# PyYAML alone takes a bare = for something other than text.
yaml.SafeLoader.add_constructor("tag:yaml.org,2002:value", yaml.SafeLoader.construct_yaml_str)


@pytest.fixture(scope="module")
def render(cluster):
    return lambda name, *more: [o for o in yaml.safe_load_all(cluster.run(*RENDERINGS[name], *more).stdout) if o]


def of_kind(objects, *kinds):
    return [o for o in objects if o["kind"] in kinds]


def pod_of(objects):
    (deployment,) = of_kind(objects, "Deployment")
    return deployment["spec"]["template"]


@pytest.mark.parametrize("name", RENDERINGS)
def test_a_current_kubernetes_knows_every_field(render, name):
    for each in render(name):
        # The validator has no schema for custom resources, and misreads the schema of schemas.
        if each["apiVersion"].split("/")[0] not in ("sluicegate.dev", "monitoring.coreos.com", "apiextensions.k8s.io"):
            assert kubernetes_validate.validate(each, CURRENT_KUBERNETES, strict=True) == CURRENT_KUBERNETES


@pytest.mark.parametrize("name", RENDERINGS)
def test_pods_are_restricted_with_a_read_only_root(render, name):
    pod = pod_of(render(name))["spec"]
    assert pod["securityContext"] == {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}}
    assert not {"hostNetwork", "hostPID", "hostIPC", "initContainers"} & pod.keys()
    assert all(volume.keys() <= {"name", "secret", "configMap", "emptyDir"} for volume in pod.get("volumes", []))
    for container in pod["containers"]:
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert all(port.keys() == {"name", "containerPort", "protocol"} for port in container["ports"])


@pytest.mark.parametrize("name", CHARTS)
def test_a_chart_renders_the_same_twice_with_the_standard_labels(render, name):
    objects = render(name)
    assert objects == render(name)
    parts = ("name", "instance", "version", "component", "part-of", "managed-by")
    for each in [*objects, pod_of(objects)]:
        assert {f"app.kubernetes.io/{part}" for part in parts} <= each["metadata"]["labels"].keys()


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("gateway", "policy=", "policy"),
        ("gateway", "policy=Not A Name", "policy"),
        ("gateway", "replica=3", "replica"),
        ("gateway", "replicas=many", "replicas"),
        ("gateway", "decisionLog=some", "decisionLog"),
        ("gateway", "secrets={../keys}", "secrets"),
        ("gateway", "secrets={a},configMaps={a}", "a is in both secrets and configMaps"),
        ("gateway", "autoscaling.enabled=true,autoscaling.minReplicas=11", "minReplicas is above"),
        ("operator", "webhook.enable=false", "enable"),
        ("operator", "image.digest=latest", "digest"),
    ],
)
def test_a_wrong_value_is_refused_by_name(cluster, name, values, message):
    done = cluster.run(*RENDERINGS[name], "--set", values, check=False)
    assert done.returncode != 0 and message in done.stderr


def test_names_that_look_like_other_yaml_stay_text(render):
    objects = render("gateway", "-n", "123", "--set-string", "policy=456,secrets={true},fullnameOverride=no")
    assert {(o["metadata"]["namespace"], o["metadata"]["name"]) for o in objects} == {("123", "no")}
    assert pod_of(objects)["metadata"]["labels"]["sluicegate.dev/policy"] == "456"
    assert pod_of(objects)["spec"]["volumes"][0]["secret"] == {"secretName": "true"}
    for each in objects:
        kubernetes_validate.validate(each, CURRENT_KUBERNETES, strict=True)


def test_a_pod_label_cannot_replace_ours(render):
    pod = pod_of(render("gateway", "--set", r"podLabels.sluicegate\.dev/policy=other,podLabels.team=a"))
    assert pod["metadata"]["labels"].items() >= {"sluicegate.dev/policy": "offers", "team": "a"}.items()


@pytest.mark.parametrize("name", ["full gateway", "config/overlays/hpa"])
def test_an_autoscaled_deployment_leaves_the_count_alone(render, name):
    objects = render(name)
    (deployment,), (autoscaler,) = of_kind(objects, "Deployment"), of_kind(objects, "HorizontalPodAutoscaler")
    assert "replicas" not in deployment["spec"]
    assert autoscaler["spec"]["scaleTargetRef"]["name"] == deployment["metadata"]["name"]


@pytest.mark.parametrize("name", ["operator", "gateway"])
@pytest.mark.parametrize(("version", "policy"), [("1.20.2", None), ("1.26.9", None), ("1.27.1-eks-1", "AlwaysAllow")])
def test_an_unready_pod_may_be_evicted_where_the_cluster_knows_how(render, name, version, policy):
    (budget,) = of_kind(render(name, "--kube-version", version), "PodDisruptionBudget")
    assert budget["spec"].get("unhealthyPodEvictionPolicy") == policy


def test_the_overlay_lets_an_unready_pod_be_evicted(render):
    (budget,) = of_kind(render("config/overlays/pdb"), "PodDisruptionBudget")
    assert budget["spec"]["unhealthyPodEvictionPolicy"] == "AlwaysAllow"


def test_kustomize_warns_of_nothing(cluster):
    files = list(ROOT.glob("config/**/kustomization.yaml"))
    assert {cluster.run("kubectl", "kustomize", file.parent).stderr for file in files} == {""}


def test_the_manuals_overlay_serves_another_policy(cluster, tmp_path):
    shutil.copytree(ROOT / "config/gateway", tmp_path / "gateway")
    (overlay,) = re.findall(r"```yaml\n(resources:.*?)```", (ROOT / "docs/install.md").read_text(), re.DOTALL)
    replace_file(tmp_path / "orders/kustomization.yaml", overlay)
    done = cluster.run("kubectl", "kustomize", tmp_path / "orders")
    objects = list(yaml.safe_load_all(done.stdout))
    labels, (service,), (role,) = (
        pod_of(objects)["metadata"]["labels"],
        of_kind(objects, "Service"),
        of_kind(objects, "Role"),
    )
    assert (done.stderr, labels["sluicegate.dev/policy"]) == ("", "orders")
    assert (
        service["spec"]["selector"].items() <= labels.items() and "offers" not in service["spec"]["selector"].values()
    )
    assert role["rules"][0]["resourceNames"] == ["sluicegate-orders"]


def test_a_load_balancer_exposes_only_the_proxy(render):
    services = of_kind(render("full gateway", "--set", "service.type=LoadBalancer"), "Service")
    exposed = [port["targetPort"] for s in services if "type" in s["spec"] for port in s["spec"]["ports"]]
    assert exposed == ["proxy"] and len(services) == 3


def test_the_webhook_needs_no_certificate_and_never_blocks(render):
    objects = render("operator")
    ((webhook,),) = [o["webhooks"] for o in of_kind(objects, "ValidatingWebhookConfiguration")]
    assert webhook["failurePolicy"] == "Ignore" and "caBundle" not in webhook["clientConfig"]
    assert not of_kind(objects, "Secret")


def test_kustomize_and_helm_install_the_same(render):
    def essentials(objects):
        ours = [o for o in objects if "aggregate-to" not in json.dumps(o["metadata"])]
        pod = pod_of(objects)["spec"]
        return {
            "rules": sorted(json.dumps(o["rules"], sort_keys=True) for o in of_kind(ours, "Role", "ClusterRole")),
            "crds": {o["metadata"]["name"]: o["spec"] for o in of_kind(ours, "CustomResourceDefinition")},
            "webhooks": [o["webhooks"] for o in of_kind(ours, "ValidatingWebhookConfiguration")],
            "grace": pod.get("terminationGracePeriodSeconds"),
            **{key: pod["containers"][0][key] for key in ("image", "ports", "readinessProbe", "resources")},
        }

    assert len(of_kind(render("operator"), "CustomResourceDefinition")) == 5
    assert essentials(render("operator")) == essentials(render("config/default")), "run `make generate`"
    assert essentials(render("gateway")) == essentials(render("config/gateway"))


def test_kustomize_and_helm_hold_the_same_dashboard(render):
    dashboards = [
        json.loads(of_kind(render(name), "ConfigMap")[0]["data"]["sluicegate-gateway.json"])
        for name in ("full gateway", "config/overlays/monitoring")
    ]
    assert dashboards[0] == dashboards[1], "run `make generate`"


@pytest.mark.parametrize("chart", [OPERATOR_CHART, GATEWAY_CHART], ids=lambda chart: chart.name)
def test_a_chart_has_the_version_of_the_binary(cluster, binary, chart):
    version = cluster.run(binary, "--version").stdout.split()[1]
    metadata = yaml.safe_load((chart / "Chart.yaml").read_text())
    assert metadata["version"] == metadata["appVersion"] == version
