"""Restrictions that are easy to lose on the way: each fails the import, or is named."""

import json

import pytest
from importing import TOKENS, UPSTREAM

FLAGS = (*TOKENS, *UPSTREAM)
POLICIES = """{
  security {
    authorization policy users {
      allow roles user
    }
    authorization policy admins {
      allow roles admin
    }
  }
}
"""
GUARDED = "a.test {{\n {}\n route /app* {{\n authorize with users\n }}\n}}"
MODEL = """
[request_definition]
r = {0}
[policy_definition]
p = {0}, eft
[policy_effect]
e = !some(where (p.eft == deny))
[matchers]
m = r.sub == p.sub && keyMatch(r.obj, p.obj)
"""


def cel(expression, **config):
    return {"name": "cel", "config": {"expression": expression, **config}}


def api(*chain, **more):
    operation = {"x-barbacane-middlewares": chain, **more}
    return {"api.json": json.dumps({"openapi": "3.1.0", "paths": {"/a": {"get": operation}}})}


@pytest.mark.parametrize(
    ("sites", "said"),
    [
        ("a.test {\n authorize /admin* with admins\n authorize with users\n}", "several policies"),
        ("(adm) {\n authorize /a* with admins\n}\na.test {\n import adm\n authorize with users\n}", "several policies"),
        ("(lock) {\n abort /admin*\n}\na.test {\n import lock\n authorize with users\n}", "`abort`"),
        ("(auth) {\n authorize with users\n}\na.test {\n import auth\n abort /admin*\n}", "`abort`"),
        ("a.test\nauthorize with users\nrespond /admin* 403", "`respond`"),
        ("a.test {\n route {\n authorize with users\n respond /x 403\n }\n}", "`respond`"),
        ("a.test {\n handle @far {\n respond 403\n }\n handle {\n authorize with users\n }\n}", "`respond`"),
        ("a.test {\n authorize with users\n respond /old* 410\n}", "`respond`"),
        ("(no) {\n route {args[0]} {\n respond 403\n }\n}\n" + GUARDED.format("import no /app/x"), "`respond`"),
        ("(no) {\n route /app/{args[0]} {\n respond 403\n }\n}\n" + GUARDED.format("import no x"), "`respond`"),
        ("(no) {\n respond /app/x {args[0]}\n}\na.test {\n authorize with users\n import no 403\n}", "`respond`"),
        ("(wrap) {\n {block}\n}\n" + GUARDED.format("import wrap {\n abort\n }"), "`abort`"),
        pytest.param(
            "(big) {\n" + "log\n" * 400 + "}\n" + GUARDED.format("route {\n import big\n}\n" * 400),
            "over 100000 lines",
            id="snippets that multiply",
        ),
    ],
)
def test_what_a_caddy_site_refuses_by_itself(workshop, sites, said):
    assert said in workshop.refused("caddy", {"Caddyfile": POLICIES + sites}, "--name", "users", *FLAGS)


@pytest.mark.parametrize(
    ("routes", "closed"),
    [
        ("route /icon {\n respond gone 404\n}\nroute /app* {\n authorize with users\n}", []),
        ("handle /app* {\n authorize with users\n}\nhandle {\n respond 404\n}", []),
        ("route /app* {\n authorize with users\n}\nrespond 400", []),
        ("authorize /app* with users\nrespond /icon 410", []),
        ("route /app/old* {\n respond 410\n}\nroute {\n authorize with users\n}", ["/app/old/1", "/APP/Old"]),
    ],
)
def test_a_response_on_another_caddy_route(workshop, routes, closed):
    site = workshop.imported("caddy", {"Caddyfile": f"{POLICIES}a.test {{\n{routes}\n}}"}, "--name", "users", *FLAGS)
    paths = ["/app", "/app/old/1", "/APP/Old"]
    assert [path for path in paths if site.status(f"GET {path}", {"role": "user"}) != 200] == closed


def test_a_caddy_snippet_counts_at_each_import(workshop):
    snippets = "(no) {\n respond 403\n import again\n}\n(again) {\n import no\n}\n"
    routes = "\n".join(f"route {path} {{\n import no\n}}" for path in ["/icon", "/app/a*", "/app/b*"])
    files = {"Caddyfile": POLICIES + snippets + GUARDED.format(routes)}
    site = workshop.imported("caddy", files, "--name", "users", *FLAGS)
    assert [site.status(f"GET /app/{name}", {"role": "user"}) for name in "abc"] == [403, 403, 200]


def test_another_caddy_site_may_refuse_what_it_likes(workshop):
    sites = "a.test {\n authorize with users\n handle_errors {\n respond 502\n }\n}\nb.test {\n import log\n abort\n}"
    assert list(
        workshop.imported("caddy", {"Caddyfile": POLICIES + sites}, "--name", "users", *FLAGS).specs("AclPolicy")
    )


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (api({"name": "request-transformer"}, cel("'x-admin' in request.headers")), "`request-transformer`"),
        (api(**{"x-barbacane-dispatch": {"name": "mock", "config": {"status": 403}}}), "`x-barbacane-dispatch`"),
        (api(**{"x-barbacan-middlewares": []}), "did you mean `x-barbacane-middlewares`?"),
        (api({"name": "acl", "config": {"deny_consumers": ["env://BANNED"]}}), "filled when Barbacane starts"),
    ],
)
def test_what_barbacane_refuses_in_other_ways(workshop, files, said):
    assert said in workshop.refused("barbacane", files, *FLAGS)


def test_head_does_not_pass_a_guard_on_get(workshop):
    workshop.imported("barbacane", api(cel("request.method == 'GET'", on_match={"deny": {"code": "no"}})), *FLAGS)
    explained = workshop.run("explain", "-f", "imported.yaml", "HEAD", "/a", "--claims", "{}", "-o", "json")
    assert json.loads(explained.stdout)["status"] == 403


@pytest.mark.parametrize(
    ("format", "files"),
    [
        ("barbacane", api(cel("!request.path.startsWith('/a/')"))),
        ("barbacane", api(cel("request.path.matches('^/a/.*') ? false : true"))),
        ("casbin", {"model.conf": MODEL.format("sub, obj, act"), "policy.csv": "p, ada, /a/*, GET, deny"}),
        (
            "casbin",
            {
                "model.conf": MODEL.format("sub, obj, act").replace("r.sub ==", "r.sub.Method =="),
                "policy.csv": "p, GET, /a/, GET, deny",
            },
        ),
    ],
)
def test_a_denial_that_depends_on_a_final_slash_holds(workshop, format, files):
    imported = workshop.imported(format, files, *FLAGS)
    assert "final slash" in imported.stderr
    assert [imported.status(f"GET {path}", {}) for path in ("/a", "/a/", "/a/.", "/%61//")] == [200, 403, 403, 403]


def test_another_bext_plugin_may_be_a_restriction(workshop):
    table = '[plugins.authz_policy]\ntype = "cel"\npolicy_file = "a.cel"\n[plugins.ip_filter]\n'
    assert "`plugins.ip_filter` cannot be" in workshop.refused("bext", {"bext.toml": table, "a.cel": "true"}, *FLAGS)


def test_a_casbin_request_is_filled_by_name(workshop):
    files = {"model.conf": MODEL.format("sub, act, obj"), "policy.csv": "p, ada, GET, /secret, deny"}
    (rule,) = workshop.imported("casbin", files, *FLAGS).specs("RuleBody").values()
    assert rule["casbin"]["request"] == ["principal", "request.method", "request.path"]
    files["model.conf"] = MODEL.format("sub, dom, obj")
    assert "`r.dom`" in workshop.refused("casbin", files, *FLAGS)


def test_an_empty_file_is_refused(workshop):
    files = {"model.conf": MODEL.format("sub, obj, act"), "policy.csv": ""}
    assert "policy.csv:1:1: the file is empty" in workshop.refused("casbin", files, *FLAGS)
    files = {"rule.yml": "endpointRules: {}", "access-control.yml": ""}
    assert "access-control.yml:1:1: the file is empty" in workshop.refused("light-fabric", files, *FLAGS)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("{enabled: false, defaultDeny: false}", "would override the policy"),
        ("{endpointrules: {}}", "did you mean `endpointRules`?"),
        ("{apiVersion: v1, kind: List, Items: []}", "has no `items`"),
        ("{items: [{apiVersion: sluicegate.dev/v1alpha1, kind: RuleBody}]}", "has no `metadata.name`"),
        ("{apiVersion: v2, name: chart, version: 1.0.0}", None),
    ],
)
def test_a_stray_file_beside_the_manifests(workshop, text, said):
    policy = "{apiVersion: sluicegate.dev/v1alpha1, kind: AccessControlPolicy, metadata: {name: p}, spec: {}}"
    workshop.write({"policy.yaml": policy, "other/app.yaml": text})
    checked = workshop.run("check", "-f", ".")
    assert checked.returncode == (1 if said else 0)
    assert (said or "ok") in checked.stdout + checked.stderr
