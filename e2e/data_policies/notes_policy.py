"""A small policy for tests that script the API's answers themselves."""

import json
from collections.abc import Callable

from harness import JSON_TYPE, Issuer, Message, Object, json_reply

ROWS: dict[str, Object] = {
    "/notes/1": {"id": 1, "tenant": "TENANT-A", "owner": "ada", "title": "VALUE", "cost": "VALUE", "card": "VALUE1234"},
    "/notes/2": {"id": 2, "tenant": "TENANT-A", "owner": "VALUE"},
    "/notes/9": {"id": 9, "tenant": "VALUE"},
}

GRANTS: list[Object] = [
    {
        "name": "tenant",
        "roles": ["member"],
        "actions": ["read"],
        "where": "row.tenant == request.claims.tenant",
        "hide": ["cost"],
        "mask": {"card": "last4"},
    },
    {
        "name": "own",
        "roles": ["member"],
        "actions": ["create", "update", "delete", "print"],
        "where": "row.owner == principal",
        "write": ["title", "parent", "meta"],
    },
]


def notes(grants: list[Object] = GRANTS, **policy: object) -> Object:
    """The collection /notes/{id}, and /notes/{id}/print, which requires its row."""
    data = {"policy": "note", "references": {"parent": "notes"}, "query": {"pin": {"tenant": "org"}}}
    return {
        "policy": policy,
        "data": {"note": {"grants": grants, "nested": {"replies": "note"}}},
        "endpoints": [
            {"name": "notes", "collection": "/notes/{id}", "data": data},
            {"endpoint": "/notes/{id}/print@post", "requireRow": {"collection": "notes", "action": "print"}},
        ],
    }


def notes_api(request: Message) -> Message:
    """Answers from `ROWS`, which no write changes."""
    path = str(request.start).split()[1].split("?")[0].removesuffix("/print")
    if path == "/notes":
        return json_reply([ROWS["/notes/1"], ROWS["/notes/2"]] if str(request.start).startswith("GET") else {})
    return json_reply(ROWS[path]) if path in ROWS else json_reply({}, 404)


def member(issuer: Issuer, send: Callable[[Message], Message], **claims: object) -> Callable[..., Message]:
    """ask(start, body, *headers) sends a request as ada. A body of bytes goes as it is."""
    token = issuer.bearer({"role": "member", "tenant": "TENANT-A", **claims})

    def ask(start: str, body: object = b"", *headers: tuple[str, str]) -> Message:
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        return send(Message(start, [token, *headers, *[JSON_TYPE] * bool(content)], content))

    return ask
