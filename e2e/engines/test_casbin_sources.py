"""A Casbin policy in a mounted file or at a URL, as it changes and breaks."""

import json

import pytest
from harness import Message, Server, free_port, wait_for
from serving import refusal

MODEL = """
[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = g(r.sub, p.sub) && keyMatch(r.obj, p.obj) && r.act == p.act
"""
ALLOWED, DENIED, UNAVAILABLE = (200, None), (403, "casbin-denied"), (503, "casbin-unavailable")


def spec(policy, **more):
    source = {"model": MODEL, "policy": policy, "request": ["principal", "request.path", "request.method"]}
    return {
        "rules": {"rbac": {"conditionLanguage": "casbin", "casbin": source}},
        "endpoints": [{"endpoint": "/@*", "reqAcc": ["rbac"]}],
        **more,
    }


def granting(user, syntax="csv"):
    """A policy under which this user alone may read."""
    lines = [("p", "reader", "/*", "GET"), ("g", user, "reader")]
    entries = [dict(zip(("pType", "v0", "v1", "v2"), line, strict=False)) for line in lines]
    elements = ["".join(f"<{key}>{value}</{key}>" for key, value in entry.items()) for entry in entries]
    return {
        "csv": "# readers\n" + "".join(", ".join(line) + "\n" for line in lines),
        "json": json.dumps(entries, indent=1, ensure_ascii=False),
        "yaml": "".join("-\n" + "".join(f"  {key}: {value}\n" for key, value in entry.items()) for entry in entries),
        "xml": "<policies>\n" + "".join(f"<policy>{element}</policy>\n" for element in elements) + "</policies>\n",
    }[syntax]


def verdict(gateway, user):
    return refusal(gateway.get("/books", gateway.issuer.bearer({"sub": user})))


def await_grant(gateway, user):
    wait_for(lambda: verdict(gateway, user) == ALLOWED, f"{user} is let in")


def await_polls(server, count=3):
    """Returns once the server's present reply has been fetched and dealt with."""
    target = len(server.seen) + count
    wait_for(lambda: len(server.seen) >= target, "the policy is polled")


def document(text, content_type="text/csv", *headers):
    return Message(200, [("Content-Type", content_type), *headers], text.encode())


@pytest.fixture
def publisher():
    with Server() as server:
        server.reply = document(granting("ada"))
        yield server


def polling(url, **more):
    return spec({"url": f"{url}/policy?v=1", "refreshInterval": "100ms"}, **more)


@pytest.mark.parametrize("name", ["policy.csv", "POLICY.JSON", "policy.yml", "policy.v2.Xml"])
def test_a_file_is_read_in_any_encoding(name, serve):
    syntax = name.rsplit(".")[-1].lower().replace("yml", "yaml")
    gateway = serve(spec({"file": f"rbac/{name}"}, files={f"rbac/{name}": granting("ada", syntax)}))
    assert [verdict(gateway, user) for user in ("ada", "bob")] == [ALLOWED, DENIED]
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be"):
        user = f"zoë-{encoding}"
        gateway.mount(f"rbac/{name}", granting(user, syntax).replace("\n", "\r\n").encode(encoding))
        await_grant(gateway, user)
    assert verdict(gateway, "ada") == DENIED


def test_a_file_may_come_late_and_a_bad_one_changes_nothing(serve):
    gateway = serve(spec({"file": "policy.csv"}))
    assert verdict(gateway, "ada") == UNAVAILABLE
    gateway.mount("policy.csv", granting("ada"))
    await_grant(gateway, "ada")

    gateway.mount("policy.csv", granting("bob") + "p, too, short\n")
    wait_for(lambda: "line 4, column 1" in gateway.stderr(), "the bad line is named")
    assert [verdict(gateway, user) for user in ("ada", "bob")] == [ALLOWED, DENIED]

    gateway.mount("policy.csv", "")
    wait_for(lambda: verdict(gateway, "ada") == DENIED, "an empty policy grants nothing")


def test_a_url_takes_its_format_from_the_content_type(serve, publisher):
    gateway = serve(polling(publisher.url))
    for syntax, content_type in [
        ("json", "application/json; charset=utf-8"),
        ("yaml", "text/yml"),
        ("xml", "Application/XML"),
        ("csv", "application/csv"),
    ]:
        publisher.reply = document(granting(syntax, syntax), content_type)
        await_grant(gateway, syntax)
    assert {request.start for request in publisher.seen} == {"GET /policy?v=1"}


def test_a_url_is_polled_with_its_etag(serve, publisher):
    def publish(user):
        def reply(request):
            if request.header("if-none-match") == f'"{user}"':
                return Message(304)
            return document(granting(user), "text/csv", ("ETag", f'"{user}"'))

        publisher.reply = reply

    publish("ada")
    gateway = serve(polling(publisher.url))
    await_polls(publisher)
    assert [request.header("if-none-match") for request in publisher.seen[:3]] == [None, '"ada"', '"ada"']
    assert verdict(gateway, "ada") == ALLOWED

    publish("bob")
    await_grant(gateway, "bob")
    await_polls(publisher)
    assert publisher.seen[-1].header("if-none-match") == '"bob"'
    assert verdict(gateway, "ada") == DENIED


def test_a_bad_answer_keeps_the_current_policy(serve, publisher):
    gateway = serve(polling(publisher.url))
    await_grant(gateway, "ada")
    for reply in [
        Message(500, [("Content-Type", "text/csv")], granting("bob").encode()),
        Message(204, [("Content-Type", "text/csv")]),
        document(granting("bob"), "text/html"),
        document(granting("bob") + 'p, "open'),
        document(granting("bob", "xml").removesuffix("</policies>\n"), "text/xml"),
    ]:
        publisher.reply = reply
        await_polls(publisher)
        assert [verdict(gateway, user) for user in ("ada", "bob")] == [ALLOWED, DENIED], reply
    publisher.reply = document(granting("bob"))
    await_grant(gateway, "bob")


def test_a_url_that_is_down_at_first_is_an_outage_until_it_answers(serve):
    port = free_port()
    gateway = serve(polling(f"http://127.0.0.1:{port}"))
    assert verdict(gateway, "ada") == UNAVAILABLE
    with Server(port) as publisher:
        publisher.reply = document(granting("ada"))
        await_grant(gateway, "ada")
    assert verdict(gateway, "ada") == ALLOWED


def test_editing_the_rule_while_the_url_is_down_keeps_the_policy(serve, publisher):
    gateway = serve(polling(publisher.url))
    await_grant(gateway, "ada")
    publisher.reply = Message(503)
    edited = polling(publisher.url)
    edited["rules"]["rbac"]["denyMessage"] = "Ask for the reader role"
    gateway.apply(edited)
    assert verdict(gateway, "ada") == ALLOWED
