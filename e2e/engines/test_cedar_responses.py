"""What the annotations of a Cedar `permit` do to a response."""

import pytest
from harness import Message, json_reply, replace_file, wait_for
from serving import refusal

POLICIES = r"""
@header("X-Notice: first")
@header_2("X-Notice: second: with a colon")
permit (principal in Role::"reader", action, resource);

@redact("draft, author.email")
@header("X-Redacted: yes")
permit (principal in Role::"guest", action, resource);

@body("{\"teaser\": true}")
permit (principal in Role::"trial", action, resource);

@id("suspended")
forbid (principal in Group::"suspended", action, resource);
"""
POST = {"id": 1, "draft": "SECRET", "author": {"name": "Ada", "email": "SECRET"}}


@pytest.fixture
def gateway(serve, upstream):
    upstream.reply = json_reply([POST])
    upstream.reply.headers.append(("X-Notice", "the upstream's"))
    return serve(
        {
            "rules": {"site": {"conditionLanguage": "cedar", "cedar": {"policies": POLICIES}}},
            "endpoints": [{"endpoint": "/posts@get", "reqAcc": ["site"]}],
        }
    )


def read(gateway, *roles, **claims):
    return gateway.get("/posts", gateway.issuer.bearer({"roles": roles, **claims}))


def test_headers_are_appended_in_order_and_the_body_is_left_alone(gateway, upstream):
    upstream.reply.body = b"not JSON"
    reply = read(gateway, "reader")
    assert reply.header("x-notice") == "the upstream's, first, second: with a colon"
    assert (reply.body, reply.header("x-redacted")) == (b"not JSON", None)


def test_every_permit_that_matches_has_its_say(gateway):
    reply = read(gateway, "reader", "guest")
    assert reply.json() == [{"id": 1, "author": {"name": "Ada"}}]
    assert reply.header("x-redacted") == "yes"
    assert "first" in reply.header("x-notice")


def test_a_body_that_cannot_be_redacted_is_withheld(gateway, upstream):
    upstream.reply = Message(200, [("Content-Type", "text/plain")], b"draft: SECRET")
    reply = read(gateway, "guest")
    assert refusal(reply) == (502, "response-unfilterable")
    assert b"SECRET" not in reply.body


def test_the_body_is_replaced(gateway):
    reply = read(gateway, "trial")
    assert (reply.start, reply.json()) == (200, {"teaser": True})


def test_a_refusal_names_the_policy_and_gets_no_headers(gateway, upstream):
    reply = read(gateway, "reader", groups=["suspended"])
    assert refusal(reply) == (403, "cedar-denied")
    assert "suspended" in reply.json()["detail"]
    assert (reply.header("x-notice"), upstream.seen) == (None, [])


def test_policies_that_do_not_compile_leave_the_last_good_ones_serving(gateway):
    replace_file(gateway.policy_file, gateway.policy_file.read_text().replace("forbid", "forbid forbid"))
    wait_for(lambda: not gateway.status()["lastReload"]["ok"], "the edit is refused")
    assert "spec.cedar.policies" in str(gateway.status()["lastReload"]["errors"])
    assert [read(gateway, "reader", groups=[group]).start for group in ("staff", "suspended")] == [200, 403]
