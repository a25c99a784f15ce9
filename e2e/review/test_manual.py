"""The tutorial, the examples of reviewing.md and the pull-request job run as they stand."""

import os
import re
import signal
import subprocess
from pathlib import Path

import kube
import pytest
import yaml
from commands import TIMEOUT
from harness import ROOT, free_port, wait_for
from operated import Api
from reviewing import STAFF, edited

BLOCKS = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
END = "--- the command has ended ---"


def blocks(page):
    return BLOCKS.findall((ROOT / "docs" / page).read_text())


def with_binary(binary, env, **more):
    return {**env, "PATH": f"{Path(binary).parent}{os.pathsep}{env['PATH']}", **more}


@pytest.fixture
def terminal(binary, django_api, tmp_path):
    """Runs commands in one shell, which has what the tutorial's first two blocks set up, on free ports."""
    with kube.api_server() as cluster:
        Api(cluster).install_crds(binary)
        addresses = {"GATEWAY": f"127.0.0.1:{free_port()}", "SLUICEGATE_ADMIN_LISTEN": f"127.0.0.1:{free_port()}"}
        env = with_binary(binary, cluster.env, API=django_api.url, **addresses)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(["bash"], cwd=tmp_path, env=env, text=True, start_new_session=True, **pipes) as shell:

            def run(command):
                print(f"{command}\necho; echo {END}", file=shell.stdin, flush=True)
                return "".join(iter(lambda: shell.stdout.readline() or f"{END}\n", f"{END}\n")).strip()

            try:
                yield run
            finally:
                os.killpg(shell.pid, signal.SIGKILL)


def test_the_tutorial(terminal, tmp_path):
    policy = tmp_path / "policies/staff.yaml"
    assert [language for language, _ in blocks("tutorial.md")].count("sh") == 2
    for language, text in blocks("tutorial.md"):
        if language == "diff":
            lines = text.splitlines(keepends=True)
            old, new = ("".join(line[1:] for line in lines if line[0] in kept) for kept in (" -", " +"))
            policy.write_text(edited(policy.read_text(), (old, new)))
        elif language == "console":
            for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, _, shown = step.partition("\n")
                assert terminal(command) == shown.strip(), command
    own_row = 'curl -s -H "x-api-key: $KEY" $GATEWAY/api/employees/5/'
    wait_for(lambda: '"salary":7500' in terminal(own_row), "the gateway has taken the change up")


def test_the_examples_of_reviewing(tool):
    demo = (
        (ROOT / "cli/src/demo/policy.yaml").read_text().replace("$API", "http://api").replace("$ISSUER", "https://id")
    )
    edits = [
        ("      hide: [salary]\n", ""),
        ("[read, create, update, delete]", "[read, create, update]"),
        ("write: [name]", "write: [name]\n      where: row.active"),
    ]
    tool.write("approved.yaml", demo)
    tool.write("policy.yaml", edited(demo, *edits))
    printed = [tool("matrix", "-f", "approved.yaml").stdout, tool("diff", "approved.yaml", "policy.yaml").stdout]
    assert [text for language, text in blocks("reviewing.md") if language == "text"] == printed


@pytest.mark.parametrize(
    ("base", "proposed", "comment"),
    [
        (STAFF, edited(STAFF, ("      hide: [salary]\n", "")), "| **gains** | `member` |"),
        (STAFF, f"# A remark.\n{STAFF}", "Nobody gains or loses anything."),
        (None, STAFF, "| **gains** | `hr, member` |"),
        (STAFF, edited(STAFF, ("hide: [salary]", "hide: [salery]")), None),
    ],
    ids=["a gain", "no change", "a first policy", "a slip"],
)
def test_the_pull_request_job(tool, binary, staff_description, base, proposed, comment):
    repository, temporary = tool.folder / "repository", tool.folder / "temporary"
    (repository / "policies").mkdir(parents=True)
    temporary.mkdir()
    tool.write("repository/openapi.yaml", staff_description)
    (tool.folder / tool.write("gh", '#!/bin/sh\ncat > "$RUNNER_TEMP/comment"\n')).chmod(0o755)
    env = with_binary(binary, {"PATH": f"{tool.folder}{os.pathsep}{os.environ['PATH']}"}, NUMBER="1")
    env |= {"RUNNER_TEMP": str(temporary), "GITHUB_STEP_SUMMARY": str(temporary / "summary")}

    def succeeds(script):
        return subprocess.run(["bash", "-ec", script], cwd=repository, env=env, timeout=TIMEOUT).returncode == 0

    for text in (base, proposed):
        if text:
            tool.write("repository/policies/staff.yaml", text)
        assert succeeds("git init -q; git add -A; git -c user.name=test -c user.email=test@example.com commit -qm edit")
    [job] = [yaml.safe_load(text) for _, text in blocks("gitops.md") if "pull_request" in text]
    passed = all(succeeds(step["run"]) for step in job["jobs"]["review"]["steps"] if "name" in step)
    assert passed == (comment is not None)
    assert not passed or comment in (temporary / "comment").read_text()
