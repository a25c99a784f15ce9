"""What the tests of `check`, `explain` and their kin share."""

import re
import textwrap
from pathlib import Path

from harness import ROOT, Object

POLICY = """\
apiVersion: sluicegate.dev/v1alpha1
kind: AccessControlPolicy
metadata:
  name: offers
spec:
  upstreams:
    - {name: api, url: "http://offers:8080"}
  limits: {requestBodyBytes: 1048576}
  authentication:
    jwt:
      - {issuer: "https://login.example.com", audiences: [offers]}
"""

RULES = """\
apiVersion: sluicegate.dev/v1alpha1
kind: RuleBody
metadata:
  name: by-role
spec:
  expression: |
    request.consumer != "josé"
      && size(identity.roles) > 0
  actions:
    - actionClassName: RoleBasedAccessControlAction
---
apiVersion: sluicegate.dev/v1alpha1
kind: RuleBody
metadata:
  name: trim
spec:
  ruleType: res-fil
  expression: statusCode == 200
  actions:
    - actionClassName: ResponseRowFilterAction
    - actionClassName: ResponseColumnFilterAction
---
apiVersion: sluicegate.dev/v1alpha1
kind: EndpointRule
metadata:
  name: list
spec:
  policyRef: {name: offers}
  endpoint: /shops/{shop}/offers@get
  reqAcc: [by-role]
  resFil: [trim]
  permission:
    roles: [viewer]
    row: {role: {viewer: [{colName: priority, operator: "<", colValue: 50}]}}
    col: {role: {viewer: [id, priority]}}
"""

OFFERS = f"{RULES}---\n{POLICY}"


def marked(text: str, finding: Object) -> str:
    """What the finding's caret underlines, as far as the end of its first line."""
    line = text.splitlines()[finding["line"] - 1]
    end = finding["endColumn"] - 1 if finding["endLine"] == finding["line"] else len(line)
    return line[finding["column"] - 1 : end]


FENCED = re.compile(r"^( *)```ya?ml\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
OURS = re.compile(r"^apiVersion: sluicegate\.dev/", re.MULTILINE)


def manifests_in(page: Path) -> str:
    """The manifests that a page of the manual shows."""
    blocks = (textwrap.dedent(block) for _, block in FENCED.findall(page.read_text()))
    return "---\n".join(block for block in blocks if OURS.search(block))


PAGES = [page for page in [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))] if manifests_in(page)]
