"""`sluicegate import caddy`."""

from pathlib import Path

import pytest
from importing import TOKENS

SAMPLE = {"Caddyfile": (Path(__file__).parent / "samples/caddy/Caddyfile").read_bytes()}


def policy(*lines: str) -> dict:
    """The first of `lines` is line 4."""
    return {"Caddyfile": "\n".join(["{", "security {", "authorization policy p {", *lines, "}", "}", "}"])}


def rule(*lines: str) -> str:
    return "\n".join(["acl rule {", *lines, "}"])


def test_the_sample(workshop):
    wiki = workshop.imported("caddy", SAMPLE, *TOKENS)
    assert wiki.status("GET /drafts", {"roles": ["editor"], "org": "oslo-east"}) == 200
    assert wiki.status("GET /team/drafts/1", {"roles": ["editor"], "org": "bergen"}) == 303
    assert (wiki.status("GET /page", {}), wiki.status("POST /page", {}), wiki.status("GET /page")) == (200, 303, 401)
    assert (wiki.policy["defaultDeny"], wiki.policy["forbiddenUrl"]) == (False, "/sorry.html")
    assert wiki.specs("AclPolicy")["wiki-acl"]["rules"][0] == {
        "comment": "Editors of the Oslo offices may do anything",
        "conditions": [
            {"field": "roles", "values": ["editor"]},
            {"field": "org", "values": ["oslo"], "strategy": "prefix"},
        ],
        "action": "allow",
        "stop": True,
        "counter": True,
        "log": "debug",
        "tag": "oslo",
    }
    assert "Caddyfile:5:4: `set auth url` is left out" in wiki.stderr
    assert "Caddyfile:20:1: `wiki.example.com` is left out" in wiki.stderr


@pytest.mark.parametrize(
    ("lines", "request_line", "allowed", "denied"),
    [
        ("allow roles a", "GET /", {"realm_access": {"roles": ["a"]}}, {"grp": "a"}),
        ("allow group a", "GET /", {"app_metadata": {"authorization": {"roles": ["a"]}}}, {"roles": ["b"]}),
        ("allow role a", "GET /", {"groups": ["a"]}, {}),
        ("allow roles anonymous guest", "GET /", {}, {"roles": ["a"]}),
        ("allow audience https://a/ https://b/", "GET /", {"aud": ["https://b/"]}, {"aud": "https://c/"}),
        ("allow mail any", "GET /", {"email": "a@b"}, {}),
        ("allow scope read:all", "GET /", {"scope": "write read:all"}, {"scope": "read:allx"}),
        ("allow scopes read", "GET /", {"scopes": ["read"]}, {"scopes": ["unread"]}),
        ("allow roles a\ndeny scopes trial", "GET /", {"role": "a"}, {"role": "a", "scopes": "read trial"}),
        ("allow roles a\ndeny scopes trial", "GET /", {"role": "a"}, {"role": "a", "scope": ["trial"], "scopes": "x"}),
        ("allow roles a\ndeny org x", "GET /", {"role": "a", "org": ["w x"]}, {"role": "a", "org": "w x"}),
        ("allow roles a\ndeny email e@x", "GET /", {"role": "a", "mail": "f@x"}, {"role": "a", "mail": "e@x"}),
        ("allow name Ada", "GET /", {"name": ["Ada", "a@b"], "email": "a@b"}, {"name": "Ada a@b"}),
        ("allow roles a", "GET /", {"roles": "b a"}, {"roles": "b,a"}),
        (rule("no match scopes a", "allow"), "GET /", {"scope": "b c"}, {"scope": "b a"}),
        (rule("match any roles a b", "allow"), "GET /", {"role": "b"}, {"role": "c"}),
        (rule("match roles a", "field email exists", "allow any"), "GET /", {"mail": "e@x"}, {"role": "a"}),
        (
            rule("match roles a", "match org x", "field email not exists", "allow any"),
            "GET /",
            {"org": "x"},
            {"role": "a", "email": "e@x"},
        ),
        (rule(r"regex match name ^\d{id}\<$", "allow"), "GET /", {"name": "1{id}<"}, {"name": "\u0663{id}<"}),
        ("allow roles a with method get /x\nallow roles b with post", "GET /y/x/z", {"role": "a"}, {"role": "b"}),
        ("allow roles a with get to /x\nallow roles b to /z", "GET /x", {"role": "a"}, {"role": "b"}),
        ("deny roles guest with method post\nacl default allow", "POST /", {"role": "a"}, {}),
        ("allow roles a b\ndeny roles b", "GET /", {"role": "a"}, {"role": "b"}),
        (rule("match roles a", "match org x", "allow"), "GET /", {"role": "a", "org": "x"}, {"role": "a"}),
        (rule("match roles a", "match org x", "allow any log"), "GET /", {"org": "x"}, {"org": "y"}),
        (rule("no suffix match email @b", "allow"), "GET /", {"email": "a@c"}, {"email": "a@b"}),
        (rule('regex match name "^\\w+ \\d$"', "allow"), "GET /", {"name": "ab 1"}, {"name": "ab c"}),
        (rule("field hold not exists", "partial match http_path ag", "allow"), "GET /page", {}, {"hold": 1}),
        (rule("field subject exists", "allow"), "GET /", {}, {"sub": None}),
        (rule("match role a", "allow stop") + "\n" + rule("match any", "deny stop"), "GET /", {"role": "a"}, {}),
    ],
)
def test_rules_decide_as_written(workshop, lines, request_line, allowed, denied):
    imported = workshop.imported("caddy", policy(lines), *TOKENS)
    assert (imported.status(request_line, allowed), imported.status(request_line, denied)) == (200, 403)


@pytest.mark.parametrize(
    ("lines", "status"),
    [("", 403), ("acl default deny", 403), ("acl default allow", 200), ("deny roles *\nacl default allow", 403)],
)
def test_the_default(workshop, lines, status):
    assert workshop.imported("caddy", policy(lines), *TOKENS).status("GET /", {}) == status


def test_the_lines_of_a_policy_may_stand_alone(workshop):
    excerpt = workshop.imported("caddy", {"acl.txt": rule("match roles a", "allow") + "\nallow roles b"}, *TOKENS)
    assert [excerpt.status("GET /", {"role": role}) for role in "abc"] == [200, 200, 403]


def test_several_policies_stay_apart_and_name_picks_one(workshop):
    files = {"Caddyfile": "authorization policy a {\nallow roles a\n}\nauthorization policy b {\nallow roles b\n}"}
    policies = workshop.imported("caddy", files, *TOKENS).specs("AccessControlPolicy")
    assert {name: spec["acls"] for name, spec in policies.items()} == {"a": ["a-acl"], "b": ["b-acl"]}
    picked = workshop.imported("caddy", files, *TOKENS, "--name", "b")
    assert [picked.status("GET /", {"role": role}) for role in "ab"] == [403, 200]
    assert "picks one of `a`, `b`" in workshop.refused("caddy", files, *TOKENS, "--name", "c")


@pytest.mark.parametrize(
    "lines",
    [rule("match any", "deny"), "acl default allow", rule("match method GET", "allow"), "deny roles a with method get"],
)
def test_what_the_manual_promises_and_the_code_does_not_do_is_named(workshop, lines):
    assert (
        "never matches; here it does what the manual says" in workshop.imported("caddy", policy(lines), *TOKENS).stderr
    )


def test_lines_that_name_a_cookie_or_a_header(workshop):
    lines = [
        "set access_token cookie name pass spare",
        "set session_id cookie name visit",
        "with api key header name X-Key",
        "with auth realm header name X-Realm",
    ]
    named = workshop.imported("caddy", policy(*lines), *TOKENS)
    assert named.policy["authentication"]["jwt"][0]["cookie"] == "pass"
    assert "only `pass` is read" in named.stderr and named.stderr.count("is left out") == 3
    headers_only = workshop.imported("caddy", policy(*lines, "set token sources header"), *TOKENS)
    assert "cookie" not in headers_only.policy["authentication"]["jwt"][0]


def test_a_shared_key_is_not_printed(workshop):
    keyed = workshop.imported("caddy", policy("crypto key verify hunter2", "allow roles a"), *TOKENS)
    assert "Caddyfile:4:1: `crypto` is left out" in keyed.stderr and "hunter2" not in keyed.stderr + keyed.text


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (policy("validate source address"), "4:1: `validate source address` cannot be carried over"),
        (policy("import more-rules"), "4:1: `import` cannot be carried over"),
        (policy("deny roles {$BANNED}"), "4:1: `{$BANNED}` is filled when Caddy starts"),
        (policy("allow roles a with method"), "4:1: expected `allow` or `deny`"),
        (policy("allow roles a with get /x /y"), "4:1: expected `allow` or `deny`"),
        (policy("allow roles"), "4:1: expected `allow` or `deny`"),
        (policy(rule("match roles a")), "4:1: this rule has no `allow` or `deny`"),
        (policy(rule("allow")), "4:1: this rule has no condition"),
        (policy(rule("mtach roles a", "allow")), "5:1: this is no condition"),
        (policy(rule("match any", "allow sotp")), "did you mean `stop`?"),
        (policy(rule("regex match org (", "deny")), "Caddyfile:4"),
        (policy("allow tier any"), "4:1: caddy-security shows its rules no claim `tier`"),
        (policy(rule("field tier not exists", "deny")), "5:1: caddy-security shows its rules no claim `tier`"),
        (policy(rule("no regex match any roles a", "deny")), "just one value fails to match"),
        (policy("acl rule {"), "this `{` is never closed"),
        ({"Caddyfile": "example.com {\nrespond ok\n}"}, "no `authorization policy`"),
        (
            {"Caddyfile": policy()["Caddyfile"] + "\na.example {\nauthorize with p\nbasicauth {\n}\n}"},
            "9:1: `basicauth`",
        ),
    ],
)
def test_what_would_widen_access_fails(workshop, files, message):
    assert message in workshop.refused("caddy", files, *TOKENS)
