"""Every manifest that the project shows to users passes `check`."""

import re
import shlex

import pytest
import yaml
from authoring import PAGES, manifests_in
from commands import Cli
from harness import ROOT


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(binary, tmp_path, page):
    done = Cli(binary, tmp_path)("check", "-f", "-", stdin=manifests_in(page))
    assert done.returncode == 0, done.stdout


def test_the_tutorial_has_no_warning_and_runs_its_tests(binary, tmp_path):
    report = Cli(binary, tmp_path).json("check", "-f", "-", stdin=manifests_in(ROOT / "docs/writing-policies.md"))
    assert (report["findings"], report["tests"]) == ([], {"run": 3, "failed": 0})


def test_the_samples(binary, tmp_path):
    done = Cli(binary, tmp_path)("check", "-f", ROOT / "config/samples", "--deny-warnings")
    assert done.returncode == 0, done.stdout


def test_the_readme_shows_what_the_demo_prints(binary, tmp_path):
    assert f"```text\n{Cli(binary, tmp_path)('demo', '--once').stdout}```" in (ROOT / "README.md").read_text()


def test_the_readme_shows_grants_of_the_demo():
    demo = next(yaml.safe_load_all((ROOT / "cli/src/demo/policy.yaml").read_text()))["spec"]["grants"]
    shown = yaml.safe_load(manifests_in(ROOT / "README.md"))["spec"]["grants"]
    assert shown == [{key: value for key, value in grant.items() if key != "name"} for grant in demo[::2]]


def test_the_pages_on_data_policies_have_no_warning_and_show_what_explain_prints(binary, tmp_path):
    cli, page = Cli(binary, tmp_path), ROOT / "docs/data-policies.md"
    for each in [page, page.with_stem("data-policies-recipes")]:
        assert cli.json("check", "-f", "-", stdin=manifests_in(each))["findings"] == []
    cli.write("policies/tickets.yaml", manifests_in(page))
    [(command, output)] = re.findall(r"```console\n\$ sluicegate (.*?)\n(.*?)```", page.read_text(), re.DOTALL)
    assert cli(*shlex.split(command)).stdout == output


@pytest.mark.parametrize("page", [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], path
