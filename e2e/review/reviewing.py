"""What the tests of `init`, `check --openapi`, `matrix` and `diff` share."""

import copy
import json
import os
import subprocess
from typing import Any

import yaml
from commands import Cli
from harness import Object, manifest, resource

ISSUER = ("--issuer", "https://login.example.com", "--audience", "staff")

STAFF = """\
apiVersion: sluicegate.dev/v1alpha1
kind: DataPolicy
metadata: {name: employee}
spec:
  nested: {manager: employee}
  grants:
    - name: colleagues
      roles: [member]
      actions: [read]
      where: row.tenant == request.claims.tenant
      hide: [salary]
    - name: own-record
      roles: [member]
      actions: [read, update]
      where: row.tenant == request.claims.tenant && row.login == principal
      write: [email]
    - roles: [hr]
      actions: [read, create, update, delete]
      where: row.tenant == request.claims.tenant
      write: [login, name, email, salary, manager_id]
    - {roles: [support], actions: [read], hide: [salary], mask: {email: email}}
---
apiVersion: sluicegate.dev/v1alpha1
kind: EndpointRule
metadata: {name: employees}
spec:
  policyRef: {name: staff}
  collection: /api/employees/{id}/
  data:
    policy: employee
    rowsAt: /results
    keep: [next, previous]
    totals: [count]
    references: {manager_id: employees}
    query:
      pin: {tenant: tenant}
      allow: [page]
      filter: {name: name, salary__gte: salary, search: "login,name,email"}
      sort: ordering
      sortBy: [name, salary]
---
apiVersion: sluicegate.dev/v1alpha1
kind: AccessControlPolicy
metadata: {name: staff}
spec:
  upstreams: [{name: api, url: "http://staff:8000"}]
  authentication:
    jwt: [{issuer: "https://login.example.com", audiences: [staff]}]
"""


class Tool(Cli):
    """Runs the commands that draft and review a policy."""

    def write(self, name: str, content: str | bytes | Object) -> str:
        return super().write(name, json.dumps(content, indent=1) if isinstance(content, dict) else content)

    def init(self, description: str | bytes | Object, *flags: str) -> subprocess.CompletedProcess[str]:
        file = self.write("openapi.txt", description)
        return self("init", "--openapi", file, *(flags or ("--upstream", "http://api", *ISSUER)))

    def drafted(self, description: Object, *flags: str) -> dict[str, list[Object]]:
        """The specs that `init` prints, by kind."""
        done = self.init(description, *flags)
        assert done.returncode == 0, done.stderr
        specs: dict[str, list[Object]] = {}
        for document in yaml.safe_load_all(done.stdout):
            specs.setdefault(document["kind"], []).append(document["spec"])
        return specs

    def findings(self, policy: str, description: str | bytes | Object) -> list[Object]:
        files = "-f", self.write("policy.yaml", policy), "--openapi", self.write("openapi.txt", description)
        done = self("check", *files, "-o", "json")
        found = json.loads(done.stdout)["findings"]
        assert done.returncode == any(finding["severity"] == "error" for finding in found)
        return list(found)

    def diff(self, old: str, new: str) -> list[tuple[str, str, str, str]]:
        """Each change's kind, role, operation and detail. The exit status must agree with them."""
        done = self("diff", self.write("old.yaml", old), self.write("new.yaml", new), "-o", "json")
        assert done.returncode != 2, done.stderr
        changes = [
            (it["change"], it["role"], it["operation"], it["detail"]) for it in json.loads(done.stdout)["changes"]
        ]
        assert done.returncode == any(change in ("gains", "may-gain") for change, *_ in changes)
        return changes

    def peak_mib(self, *arguments: str) -> float:
        """The most memory that a command takes, which must succeed."""
        process = subprocess.Popen([self.binary, *arguments], cwd=self.folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        assert process.returncode == 0
        return usage.ru_maxrss / 1024


def edited(text: str, *edits: tuple[str, str]) -> str:
    """`text` with the first of each old part replaced."""
    for old, new in edits:
        assert old in text, old
        text = text.replace(old, new, 1)
    return text


def policy(endpoints: dict[str, Object], acls: Object | None = None, rules: Object | None = None, **spec: Any) -> str:
    """A policy with an issuer, and the rules `by-role`, `rows` and `columns`."""
    shared = {
        "by-role": {"expression": "true", "actions": [{"actionClassName": "RoleBasedAccessControlAction"}]},
        "rows": {
            "ruleType": "res-fil",
            "expression": "true",
            "actions": [{"actionClassName": "ResponseRowFilterAction"}],
        },
        "columns": {
            "ruleType": "res-fil",
            "expression": "true",
            "actions": [{"actionClassName": "ResponseColumnFilterAction"}],
        },
    }
    used = {name for each in endpoints.values() for name in [*each.get("reqAcc", []), *each.get("resFil", [])]}
    settings = {
        "upstreams": [{"name": "api", "url": "http://api"}],
        "authentication": {"jwt": [{"issuer": "https://login.example.com", "audiences": ["api"]}]},
        **({"acls": spec.pop("policy_acls")} if "policy_acls" in spec else {}),
        **spec,
    }
    resources = [resource("AccessControlPolicy", "api", settings)]
    resources += [resource("AclPolicy", name, each) for name, each in (acls or {}).items()]
    resources += [resource("RuleBody", name, each) for name, each in (shared | (rules or {})).items() if name in used]
    for number, (key, each) in enumerate(endpoints.items()):
        target = {"endpoint" if "@" in key else "tool": key}
        resources.append(resource("EndpointRule", f"e{number}", {"policyRef": {"name": "api"}, **target, **each}))
    return manifest(resources)


def governed(grants: list[Object], data: Object | None = None, **spec: Any) -> str:
    """To follow a `policy`: the collection `c` at /c/{id}, and its DataPolicy."""
    rule = {"policyRef": {"name": "api"}, "collection": "/c/{id}", "data": {"policy": "d", **(data or {})}, **spec}
    return "---\n" + manifest([resource("DataPolicy", "d", {"grants": grants}), resource("EndpointRule", "c", rule)])


def grant(*actions: str, **more: Any) -> Object:
    """A grant to the role `a`."""
    return {"roles": ["a"], "actions": ["read", *actions], **more}


def denying_requests(**condition: Any) -> Object:
    return {"rules": [{"conditions": [condition], "action": "deny"}], "defaultAction": "allow"}


def for_roles(*roles: str, **permission: Any) -> Object:
    filters = [name for name, block in [("rows", "row"), ("columns", "col")] if block in permission]
    return {"reqAcc": ["by-role"], "resFil": filters, "permission": {"roles": list(roles), **permission}}


def ref(name: str) -> Object:
    return {"$ref": f"#/components/schemas/{name}"}


def record(*scalars: str, **others: Object) -> Object:
    return {"type": "object", "properties": {name: {"type": "string"} for name in scalars} | others}


def array(items: Object) -> Object:
    return {"type": "array", "items": items}


def answering(schema: Object, *parameters: str, body: Object | None = None) -> Object:
    operation: Object = {"responses": {"200": {"description": "", "content": {"application/json": {"schema": schema}}}}}
    operation["parameters"] = [{"name": name, "in": "query", "schema": {"type": "string"}} for name in parameters]
    if body:
        operation["requestBody"] = {"content": {"application/json": {"schema": body}}}
    return operation


def described(paths: Object, **schemas: Object) -> Object:
    top = {"openapi": "3.1.0", "info": {"title": "Shop", "version": "1"}}
    return copy.deepcopy({**top, "paths": paths, "components": {"schemas": schemas}})


def collection(path: str, name: str, *parameters: str) -> Object:
    return {path: {"get": answering(array(ref(name)), *parameters)}, f"{path}/{{id}}": {"get": answering(ref(name))}}
