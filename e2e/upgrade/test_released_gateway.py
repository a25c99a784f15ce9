"""The gateway of 0.1.0 beside today's operator. `make upgrade` builds it, and names it in SLUICEGATE_RELEASED_BIN."""

import json
import os
import subprocess

import pytest
from case_files import load_suites
from harness import ROOT, Gateway, free_port, replace_file, wait_for

FIXTURES = ROOT / "e2e/fixtures"
# 0.1.0 accepts these, but would decide them differently.
NEW_MEANINGS = {"claims: a nested audience"}


@pytest.fixture(scope="session")
def released():
    assert "SLUICEGATE_RELEASED_BIN" in os.environ, "run these tests with `make upgrade`"
    return os.environ["SLUICEGATE_RELEASED_BIN"]


def test_it_refuses_format_2_whole_and_keeps_what_it_had(released, tmp_path):
    replace_file(tmp_path / "bundle.json", (FIXTURES / "v1/bundle.json").read_bytes())
    with Gateway(released, "--bundle", tmp_path) as gateway:
        before = gateway.status()["revision"]
        replace_file(tmp_path / "bundle.json", (FIXTURES / "v2/bundle.json").read_bytes())
        wait_for(lambda: not gateway.status()["lastReload"]["ok"], "the bundle is refused")
        assert gateway.status()["revision"] == before
        assert "formatVersion 2" in gateway.status()["lastReload"]["errors"][0]


@pytest.mark.parametrize("suite", load_suites(), ids=lambda suite: suite.name)
def test_a_policy_that_it_can_serve_keeps_its_revision(released, binary, issuer, tmp_path, suite):
    """The revision covers the format, so an equal revision means format 1."""
    closed = f"http://127.0.0.1:{free_port()}"
    policy = suite.write(tmp_path, issuer, dict.fromkeys(("api", "other", "side"), closed))

    def explain(program):
        command = [program, "explain", "-o", "json", "-f", policy, "GET", "/"]
        return json.loads(subprocess.run(command, capture_output=True).stdout)

    then, now = explain(released), explain(binary)
    if suite.name in NEW_MEANINGS:
        assert now["revision"] != then["revision"]
    else:
        assert now["revision"] == then.get("revision", now["revision"])
