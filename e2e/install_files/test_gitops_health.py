"""What Argo CD and Flux make of the statuses that a real operator writes. The examples come from the manual."""

import json
import re
import subprocess

import pytest
import yaml
from harness import Server, json_reply, resource, wait_for
from kube import ROOT, api_server
from operated import Api, Operator, gateway_pod

BLOCKS = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/gitops.md").read_text(), re.DOTALL)
DOCUMENTS = [each for block in BLOCKS for each in yaml.safe_load_all(block)]
# The page also has a workflow for pull requests, which is no Kubernetes resource.
EXAMPLES = {each["metadata"]["name"]: each for each in DOCUMENTS if "jobs" not in each}
HEALTH = yaml.safe_load(EXAMPLES["argocd-cm"]["data"]["resource.customizations"])["sluicegate.dev/*"]["health.lua"]
HEALTHY, PROGRESSING, DEGRADED = ("Healthy", "Current"), ("Progressing", "InProgress"), ("Degraded", "Failed")


def lua(value):
    if isinstance(value, dict):
        return "{" + ",".join(f"[{lua(key)}]={lua(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "{" + ",".join(map(lua, value)) + "}"
    if isinstance(value, str):
        return '"' + "".join(f"\\{byte:03}" for byte in value.encode()) + '"'
    return "nil" if value is None else json.dumps(value)


def argo(found):
    """Runs the check as Argo CD does: with `obj` set, and without Lua's libraries."""
    script = f"""local health = setfenv(assert(loadstring({lua(HEALTH)})), {{obj = {lua(found)}, ipairs = ipairs}})()
                 io.write(health.status, " ", health.message or "")"""
    done = subprocess.run(["lua5.1", "-"], input=script, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.split(" ", 1)


def kstatus(found):
    """The rules of kstatus for a kind that it does not know. What has no sign of trouble is Current."""
    status, generation = found.get("status", {}), found["metadata"]["generation"]
    if status.get("observedGeneration", generation) != generation:
        return "InProgress"
    conditions = [(each["type"], each["status"]) for each in status.get("conditions", [])]
    for condition in conditions:
        if condition in (("Reconciling", "True"), ("Stalled", "True")):
            return "InProgress" if condition[0] == "Reconciling" else "Failed"
    return "InProgress" if ("Ready", "False") in conditions or ("Ready", "Unknown") in conditions else "Current"


def verdicts(found):
    return argo(found)[0], kstatus(found)


@pytest.fixture(scope="module")
def operated(binary):
    with api_server() as cluster:
        cluster.kubectl("apply", "-k", ROOT / "config/crd")
        cluster.kubectl("wait", "--for=condition=Established", "crd", "--all", "--timeout=120s")
        with Operator(binary, Api(cluster).operator_env):
            yield cluster


@pytest.fixture
def namespace(operated, request):
    name = request.node.name.replace("_", "-")[:60].strip("-")
    operated.create_namespace(name)
    operated.kubectl("apply", "-n", name, *(f"--filename={file}" for file in ROOT.glob("config/samples/*-policy.yaml")))
    return name


@pytest.fixture
def settles(operated, namespace):
    def settles(name, expected):
        def arrived():
            found = operated.get("-n", namespace, name)
            seen[:] = [found]
            current = found.get("status", {}).get("observedGeneration") == found["metadata"]["generation"]
            return current and verdicts(found) == expected

        seen = []
        wait_for(arrived, f"{name} is {expected}", 120, 0.1)
        return seen[0]

    return settles


def test_each_kind_goes_from_progressing_to_healthy(operated, namespace, settles):
    for name in operated.kubectl("get", "sluicegate", "-n", namespace, "-o", "name").split():
        settles(name, HEALTHY)

    # A write's own answer shows the resource before the operator has seen it: new, and then edited.
    for expression in ("true", "false"):
        rule = json.dumps(resource("RuleBody", "new", {"ruleType": "req-acc", "expression": expression}))
        written = operated.kubectl("apply", "-n", namespace, "-f", "-", "-o", "json", stdin=rule)
        assert verdicts(json.loads(written)) == PROGRESSING
        settles("rulebody/new", HEALTHY)


def test_what_needs_a_person_is_degraded_and_says_why(operated, namespace, settles):
    def endpoint(name, key, rule):
        return resource("EndpointRule", name, {"policyRef": {"name": "offers"}, "endpoint": key, "reqAcc": [rule]})

    failing = {"name": "lets a stranger in", "request": {"method": "GET", "path": "/"}, "expect": {"allowed": True}}
    operated.apply(
        namespace,
        resource("RuleBody", "open", {"ruleType": "req-acc", "expression": "true"}),
        resource("RuleBody", "broken", {"ruleType": "req-acc", "expression": "1 +"}),
        resource("DataPolicy", "nesting", {"grants": [], "nested": {"owner": "nobody"}}),
        endpoint("dangling", "/a@get", "absent"),
        endpoint("second", "/offers@get", "open"),
        resource("AccessControlPolicy", "tested", {"tests": [failing]}),
    )
    for name, cause in [
        ("rulebody/broken", "line 1"),
        ("datapolicy/nesting", "nobody"),
        ("endpointrule/dangling", "absent"),
        ("endpointrule/second", "list-offers"),
        ("accesscontrolpolicy/tested", "lets a stranger in"),
        ("accesscontrolpolicy/offers", "dangling"),
    ]:
        settles(name, DEGRADED)
        wait_for(lambda n=name, c=cause: c in argo(settles(n, DEGRADED))[1], f"{name} mentions {cause}", 60, 0.1)


def test_a_policy_is_progressing_until_its_gateway_has_it(operated, namespace, settles):
    revision = settles("accesscontrolpolicy/offers", HEALTHY)["status"]["revision"]
    with Server() as gateway:
        gateway.reply = json_reply({"policy": "offers", "revision": "older", "loaded": True})
        operated.apply(namespace, gateway_pod("gateway", "offers", gateway.port))
        pod = operated.get("-n", namespace, "pod/gateway")
        pod["status"] = {"phase": "Running", "podIP": "127.0.0.1", "podIPs": [{"ip": "127.0.0.1"}]}
        path = f"/api/v1/namespaces/{namespace}/pods/gateway/status"
        operated.kubectl("replace", "--raw", path, "-f", "-", stdin=json.dumps(pod))
        settles("accesscontrolpolicy/offers", PROGRESSING)

        gateway.reply = json_reply({"policy": "offers", "revision": revision, "loaded": True})
        settles("accesscontrolpolicy/offers", HEALTHY)
        operated.kubectl("delete", "-n", namespace, "pod/gateway")


def test_the_flux_example_names_paths_and_values_that_exist(operated):
    for name in ("sluicegate-operator", "offers-policy"):
        assert "kind: Deployment" in operated.kubectl("kustomize", ROOT / EXAMPLES[name]["spec"]["path"])
    release = EXAMPLES["offers-gateway"]["spec"]
    chart = ROOT / release["chart"]["spec"]["chart"]
    assert "--policy=offers" in operated.helm("template", chart, "-f", "-", stdin=json.dumps(release["values"]))
