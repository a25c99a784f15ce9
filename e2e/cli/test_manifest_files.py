"""Files as people save them give the same policy, and files that could mean anything give a finding."""

import json

import pytest
import yaml
from authoring import OFFERS, POLICY, RULES
from commands import Cli
from harness import Gateway, manifest, resource, wait_for
from kube import api_server

RESOURCES = list(yaml.safe_load_all(OFFERS))


def as_kubectl_prints(item):
    metadata = {
        **item["metadata"],
        "namespace": "shop",
        "creationTimestamp": "2026-01-01T00:00:00Z",
        "annotations": {"kubectl.kubernetes.io/last-applied-configuration": json.dumps(item) + "\n"},
        "generation": 1,
        "resourceVersion": "7",
        "uid": "0d5c",
    }
    return {**item, "metadata": metadata, "status": {"conditions": [{"type": "Ready", "status": "True"}]}}


LIST = {"apiVersion": "v1", "items": [as_kubectl_prints(item) for item in RESOURCES], "kind": "List", "metadata": {}}

SAME = {
    "byte-order mark": {"p.yaml": OFFERS.encode("utf-8-sig")},
    "two marked files joined": {"p.yaml": f"\ufeff{RULES}\ufeff---\n{POLICY}"},
    "UTF-16 from PowerShell": {"p.yaml": OFFERS.replace("\n", "\r\n").encode("utf-16")},
    "UTF-16 with no mark": {"p.yaml": OFFERS.encode("utf-16-be")},
    "CRLF": {"p.yaml": OFFERS.replace("\n", "\r\n")},
    "comments and blank lines": {"p.yaml": "# a\n\n---\n" + OFFERS.replace("spec:\n", "\nspec: # b\n") + "---\n# c"},
    "tabs between words": {"p.yaml": OFFERS.replace("kind: ", "kind:\t").replace("[trim]", "[trim]\t# d")},
    "anchors and a merge key": {
        "p.yaml": OFFERS.replace("[viewer]", "[&role viewer]")
        .replace("{viewer: [id", "{*role : [id")
        .replace("  policyRef: {name: offers}", "  <<: {policyRef: {name: offers}, reqAcc: [overridden]}")
    },
    "an explicit null": {"p.yaml": OFFERS + "  acls: null\n  paths: ~\n"},
    "a whole number with a point": {"p.yaml": OFFERS.replace("1048576", "1048576.0")},
    "upper-case extensions": {"A.YAML": RULES, "B.Yml": POLICY},
    "nested folders": {"rules/offers/a.yaml": RULES, "b.yaml": POLICY},
    "editors' leftovers": {"p.yaml": OFFERS, ".p.yaml.swp": b"\0\1", "p.yaml~": OFFERS, ".git/x.json": "{"},
    "other kinds": {"p.yaml": f"apiVersion: v1\nkind: Service\n---\n{OFFERS}", "kustomization.yaml": "resources: []"},
    "JSON indented with tabs": {"p.json": json.dumps(LIST, indent="\t")},
    "a JSON array": {"p.json": json.dumps(RESOURCES)},
    "JSON objects in a row": {"p.json": "\n".join(map(json.dumps, RESOURCES))},
    "kubectl get -o yaml": {"p.yaml": yaml.safe_dump(LIST)},
}


def expression(source):
    return OFFERS.replace("statusCode == 200", json.dumps(source))


BOMB = "a0: &a0 x\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 30))

REFUSED = {
    "a 3,000-deep expression": (expression("(" * 3000 + "true" + ")" * 3000), "levels deep"),
    "a 4,000-term sum": (expression("+".join("1" * 4000) + " > 0"), "levels deep"),
    "an expression over 16 KiB": (expression(f"'{'x' * 17000}' != ''"), "16 KiB"),
    "an alias bomb": (f"{OFFERS}---\n{BOMB}", "the aliases in this file expand to too much"),
    "deep YAML": (OFFERS + "  tests: " + "[" * 100_000, "limit|levels deep"),
    "deep JSON": ('{"a":' * 100_000 + "1" + "}" * 100_000, "limit|levels deep"),
    "a file over 16 MiB": (OFFERS + "#" * (16 << 20), "over 16 MiB"),
    "a duplicate key": (OFFERS + "  authentication: {}\n", "duplicate key `authentication`"),
    "a forgotten ---": (RULES + POLICY, "put `---` between two resources"),
    "a tab for indentation": (OFFERS.replace("  reqAcc", "\treqAcc"), "indented with a tab"),
    "a Windows code page": (OFFERS.encode("cp1252"), "line 7 has the byte 0xE9"),
    "a negation that YAML would drop": (OFFERS.replace("statusCode == 200", "! has(request.claims.x)"), "as a tag"),
    "a file that ends after a key": (OFFERS[: OFFERS.index("    jwt:")], "the file may have been cut short"),
    "a file that ends in zeros": (OFFERS[: OFFERS.index("  authentication:")] + "\0" * 50, "NUL byte"),
}


@pytest.mark.parametrize("name", SAME)
def test_gives_the_same_policy(binary, tmp_path, name):
    cli = Cli(binary, tmp_path)
    for file, content in SAME[name].items():
        cli.write(f"saved/{file}", content)
    assert cli("check", "-f", "saved").stdout == "ok: 4 resources\n"
    request = ["GET", "/shops/1/offers", "--claims", '{"sub": "josé", "role": "viewer"}']
    clean = cli.json("explain", "-f", "-", *request, stdin=OFFERS)
    assert clean["code"] == "cel-denied"
    assert cli.json("explain", "-f", "saved", *request) == clean


@pytest.mark.parametrize("name", REFUSED)
def test_is_refused_with_its_cause(binary, tmp_path, name):
    content, causes = REFUSED[name]
    cli = Cli(binary, tmp_path)
    done = cli("check", "-f", cli.write("p.yaml", content))
    assert done.returncode == 1
    assert any(cause in done.stdout for cause in causes.split("|")), done.stdout
    assert "--> p.yaml" in done.stdout
    assert len(done.stdout) < 2000


def test_twenty_thousand_documents_load_and_each_keeps_its_line(binary, tmp_path):
    specs = [{"policyRef": {"name": "offers" if n % 100 else "gone"}, "endpoint": f"/{n}@get"} for n in range(20_000)]
    endpoints = [resource("EndpointRule", f"e{n}", spec) for n, spec in enumerate(specs)]
    report = Cli(binary, tmp_path).json("check", "-f", "-", stdin=f"{manifest(endpoints)}---\n{POLICY}", exit_code=1)
    assert [finding["line"] for finding in report["findings"]] == list(range(1, 40_000, 200))


def test_emptying_a_file_does_not_lift_what_it_forbids(binary, tmp_path, upstream):
    policy = resource(
        "AccessControlPolicy", "p", {"defaultDeny": False, "upstreams": [{"name": "a", "url": upstream.url}]}
    )
    closed = [
        resource("RuleBody", "never", {"expression": "false"}),
        resource("EndpointRule", "admin", {"policyRef": {"name": "p"}, "endpoint": "/admin@*", "reqAcc": ["never"]}),
    ]
    (tmp_path / "policy.yaml").write_text(manifest([policy]))
    (tmp_path / "closed.yaml").write_text(manifest(closed))
    with Gateway(binary, "-f", tmp_path) as gateway:
        (tmp_path / "closed.yaml").write_text("")
        wait_for(lambda: not gateway.status()["lastReload"]["ok"], "the reload is refused")
        assert "has become empty" in gateway.status()["lastReload"]["errors"][0]
        assert gateway.get("/admin").start == 403
        (tmp_path / "closed.yaml").unlink()
        wait_for(lambda: gateway.get("/admin").start == 200, "deleting the file takes effect")


def test_what_a_cluster_gives_back_is_the_same_policy(binary, tmp_path):
    cli = Cli(binary, tmp_path)
    with api_server() as cluster:
        cluster.kubectl("create", "-f", "-", stdin=cli("crds").stdout)
        cluster.kubectl("wait", "--for=condition=Established", "--timeout=120s", "crd", "--all")
        cluster.kubectl("create", "namespace", "shop")
        cluster.kubectl("apply", "-n", "shop", "-f", "-", stdin=OFFERS)
        printed = [cluster.kubectl("get", "sluicegate", "-n", "shop", "-o", output) for output in ("yaml", "json")]
    request = ["explain", "-f", "-", "GET", "/shops/1/offers"]
    for stored in printed:
        assert cli("check", "-f", "-", stdin=stored).stdout == "ok: 4 resources\n"
        assert cli.json(*request, stdin=stored) == cli.json(*request, stdin=OFFERS)
