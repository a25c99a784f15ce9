"""Policies that change on disk, however they are written."""

import gzip
import hashlib
import http.client
import itertools
import json
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from case_files import resources
from harness import PATIENCE, Gateway, Server, free_port, json_reply, manifest, replace_file, resource, wait_for
from serving import OPEN, hiding, refusal

ROW = {"a": 1, "b": 2, "c": 3}


def bundle(objects, version=1, name="p"):
    """What the operator would publish for these resources."""

    def canonical(value):
        return json.dumps(value, sort_keys=True, separators=(",", ":"))

    def specs(kind):
        return {item["metadata"]["name"]: item["spec"] for item in objects if item["kind"] == kind}

    content = {
        "formatVersion": version,
        "name": name,
        "policy": specs("AccessControlPolicy")["p"],
        "ruleBodies": specs("RuleBody"),
        "aclPolicies": specs("AclPolicy"),
        "endpointRules": specs("EndpointRule"),
        "closedEndpoints": {},
    }
    return canonical({**content, "revision": hashlib.sha256(canonical(content).encode()).hexdigest()[:12]})


def in_place(path, text):
    path.write_text(text)


def as_the_kubelet_does(path, text):
    """The file is a link into ..data, which is a link to a folder that is replaced as a whole."""
    data, draft = path.with_name("..data"), path.with_name("..data_tmp")
    earlier = data.resolve() if data.exists() else None
    folder = path.with_name(f"..{hashlib.sha256(text.encode()).hexdigest()[:8]}")
    folder.mkdir()
    (folder / path.name).write_text(text)
    draft.symlink_to(folder.name)
    draft.replace(data)
    if earlier:
        shutil.rmtree(earlier)
    else:
        path.symlink_to(f"..data/{path.name}")


@pytest.fixture
def without(issuer, upstream):
    """The resources of a policy that hides one column of ROW."""
    upstream.reply = json_reply([ROW])
    return lambda column: resources(hiding(column), issuer, {"api": upstream.url})


def hidden(gateway):
    reply = gateway.get("/")
    assert reply.start == 200
    return "".join(sorted(ROW.keys() - reply.json()[0].keys()))


def await_hidden(gateway, column):
    wait_for(lambda: hidden(gateway) == column, f"the policy that hides {column} is served")


def await_errors(gateway, word):
    wait_for(lambda: word in str(gateway.status()["lastReload"]["errors"]), f"/status reports {word}")
    assert gateway.status()["lastReload"]["ok"] is False


@pytest.mark.parametrize("write", [in_place, replace_file, as_the_kubelet_does])
@pytest.mark.parametrize("source", ["file", "folder", "bundle"])
def test_a_change_is_served_and_a_broken_one_is_not(binary, without, tmp_path, source, write):
    path, render = (tmp_path / "bundle.json", bundle) if source == "bundle" else (tmp_path / "policy.yaml", manifest)
    flags = {"file": ["-f", path], "folder": ["-f", tmp_path], "bundle": ["--bundle", tmp_path]}[source]
    write(path, render(without("a")))
    with Gateway(binary, *flags) as gateway:
        assert hidden(gateway) == "a"
        write(path, render(without("b")))
        await_hidden(gateway, "b")
        good = gateway.status()

        broken = without("c")
        broken[1]["spec"]["expression"] = "1 +"
        write(path, render(broken))
        await_errors(gateway, "columns")
        assert (hidden(gateway), gateway.probe("/readyz"), gateway.status()["revision"]) == ("b", 200, good["revision"])
        assert gateway.metric("sluicegate_reloads_total") >= 2

        write(path, render(without("c")))
        await_hidden(gateway, "c")
        wait_for(lambda: gateway.status()["lastReload"]["ok"], "/status reports the recovery")


def test_files_come_and_go_in_a_folder(binary, without, tmp_path):
    (tmp_path / "policy.yaml").write_text(manifest(without("a")))
    shut = [
        resource("AclPolicy", "nobody", {"defaultAction": "deny"}),
        resource("EndpointRule", "shut", {"policyRef": {"name": "p"}, "endpoint": "/shut@get", "acls": ["nobody"]}),
    ]
    with Gateway(binary, "-f", tmp_path) as gateway:
        replace_file(tmp_path / "more" / "shut.yaml", manifest(shut))
        wait_for(lambda: gateway.get("/shut").start == 403, "the new file is served")
        (tmp_path / "more" / "shut.yaml").unlink()
        wait_for(lambda: gateway.get("/shut").start == 200, "the deleted file is forgotten")


def test_a_file_that_goes_away_leaves_its_policy_serving(binary, without, tmp_path):
    path = tmp_path / "folder" / "policy.yaml"
    replace_file(path, manifest(without("a")))
    with Gateway(binary, "-f", path) as gateway:
        shutil.rmtree(path.parent)
        await_errors(gateway, "policy.yaml")
        assert hidden(gateway) == "a"
        replace_file(path, manifest(without("b")))
        await_hidden(gateway, "b")


def test_an_invalid_set_stops_the_gateway_at_start(binary, without, tmp_path):
    (tmp_path / "policy.yaml").write_text(manifest(without("a")).replace('"true"', '"1 +"'))
    listeners = ["--listen", f"127.0.0.1:{free_port()}", "--admin-listen", f"127.0.0.1:{free_port()}"]
    command = [binary, "gateway", "-f", tmp_path, *listeners]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout) == (1, "")
    assert "policy.yaml:3" in done.stderr


def test_one_of_several_policies_is_picked_by_name(binary, without, upstream, tmp_path):
    other = resource("AccessControlPolicy", "q", {"upstreams": [{"name": "api", "url": upstream.url}]})
    (tmp_path / "policy.yaml").write_text(manifest([*without("a"), other]))
    with pytest.raises(AssertionError, match="--policy"):
        Gateway(binary, "-f", tmp_path)
    with Gateway(binary, "-f", tmp_path, "--policy", "q") as gateway:
        assert (gateway.status()["policy"], gateway.get("/").start) == ("q", 403)


def test_a_bundle_may_come_late_change_its_key_and_go(binary, without, tmp_path):
    with Gateway(binary, "--bundle", tmp_path, await_ready=False) as gateway:
        assert (gateway.probe("/readyz"), gateway.status()["loaded"]) == (503, False)
        assert refusal(gateway.get("/")) == (503, "not-ready")
        replace_file(tmp_path / "bundle.json", bundle(without("a")))
        wait_for(lambda: gateway.probe("/readyz") == 200, "the gateway is ready")

        (tmp_path / "bundle.json").unlink()
        wait_for(lambda: gateway.status()["sourceMissing"], "/status says that the bundle is gone")
        assert (hidden(gateway), gateway.probe("/readyz")) == ("a", 200)

        replace_file(tmp_path / "bundle.json.gz", gzip.compress(bundle(without("b")).encode()))
        await_hidden(gateway, "b")
        wait_for(lambda: not gateway.status()["sourceMissing"], "/status says that the bundle is back")


@pytest.mark.parametrize("policy", ["p", "shop/p"])
def test_the_bundle_of_another_policy_is_refused(binary, without, tmp_path, policy):
    replace_file(tmp_path / "bundle.json", bundle(without("a")))
    with Gateway(binary, "--bundle", tmp_path, "--policy", policy) as gateway:
        replace_file(tmp_path / "bundle.json", bundle(without("b"), name="q"))
        await_errors(gateway, "the policy q, not p")
        assert hidden(gateway) == "a"
    with pytest.raises(AssertionError, match="the policy q, not p"):
        Gateway(binary, "--bundle", tmp_path, "--policy", policy)


def test_a_bundle_that_cannot_be_trusted_is_refused(binary, without, tmp_path):
    replace_file(tmp_path / "bundle.json", bundle(without("a")))
    with Gateway(binary, "--bundle", tmp_path) as gateway:
        for text, word in [
            (bundle(without("b"), version=3), "formatVersion"),
            (bundle(without("b")).replace("!b", "!c"), "digest"),
            (bundle(without("b"))[:-20], "cannot be read"),
        ]:
            replace_file(tmp_path / "bundle.json", text)
            await_errors(gateway, word)
            assert hidden(gateway) == "a"


def test_twenty_swaps_under_load_lose_no_request_and_mix_no_policies(serve):
    """Each policy pairs an upstream with a column, so a mix of the two would show a secret."""
    with Server() as left, Server() as right:
        left.reply, right.reply = (
            json_reply([{"a": "SECRET", "b": "left"}]),
            json_reply([{"a": "right", "b": "SECRET"}]),
        )
        specs = [hiding(c, upstreams=[{"name": "api", "url": s.url}]) for c, s in [("a", left), ("b", right)]]
        gateway, done, answers = serve(specs[0], "--workers", 4), threading.Event(), []

        def load():
            connection = http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=PATIENCE)
            while not done.is_set():
                connection.request("GET", "/")
                reply = connection.getresponse()
                answers.append((reply.status, reply.read().replace(b" ", b"")))
                assert not reply.will_close
            connection.close()

        with ThreadPoolExecutor(6) as pool:
            callers = [pool.submit(load) for _ in range(6)]
            try:
                for spec in itertools.islice(itertools.cycle(specs), 1, 21):
                    gateway.apply(spec)
                    enough = len(answers) + 20
                    wait_for(lambda enough=enough: len(answers) > enough, "the callers go on")
            finally:
                done.set()
        assert [caller.result() for caller in callers] == [None] * 6
        assert set(answers) == {(200, b'[{"b":"left"}]'), (200, b'[{"a":"right"}]')}
        assert len(answers) == len(left.seen) + len(right.seen)


def test_a_failing_policy_test_keeps_the_last_good_set(serve):
    gateway = serve({"policy": OPEN})
    test = {"name": "nobody gets in", "request": {"method": "GET", "path": "/"}, "expect": {"allowed": False}}
    spec = {"policy": {**OPEN, "tests": [test]}}
    replace_file(gateway.policy_file, manifest(resources(spec, gateway.issuer, {"api": gateway.upstream})))
    await_errors(gateway, "nobody gets in")
    assert gateway.get("/").start == 200
