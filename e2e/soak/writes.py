"""Callers who edit the same few records at once, through a DataPolicy."""

import contextlib
import http.client
import json
import random
import uuid
from collections.abc import Callable

from harness import Object
from records import OURS, THEIRS, Records

_GRANT = {
    "roles": ["viewer"],
    "actions": ["read", "create", "update", "delete"],
    "where": "row.tenant == request.claims.tenant",
    "write": ["note", "profile.bio"],
}
# The two DataPolicies that take turns.
DATA_POLICIES = (
    {"grants": [{**_GRANT, "hide": ["salary", "pin"]}]},
    {"grants": [{**_GRANT, "hide": ["profile.pin"], "mask": {"salary": "redact"}}]},
)
ENDPOINT = {"collection": "/records/{id}", "upstream": "records", "data": {"policy": "record"}}
# After these, nobody can tell whether the API has made the write.
UNANSWERED = {502, 504}


class Writer:
    def __init__(
        self,
        connect: Callable[[], http.client.HTTPConnection],
        credential: tuple[str, str],
        api: Records,
        inspect: Callable[[bytes], None],
        count: Callable[[str], None],
    ) -> None:
        self.connect, self.credential, self.api, self.inspect, self.count = connect, credential, api, inspect, count

    def step(self) -> None:
        random.choice([self.patch, self.read_and_put, self.create_and_delete, self.overstep])()

    def patch(self) -> None:
        self.write("PATCH", f"/records/{random.choice(OURS)}", {"profile": {"bio": str(random.random())}}, {200, 412})

    def read_and_put(self) -> None:
        path = f"/records/{random.choice(OURS)}"
        status, seen = self.send("GET", path, None, "read")
        if status == 200:
            # If the policy is swapped in between, a mask that is sent back is a change to a hidden field.
            self.write(
                "PUT", path, seen | {"note": str(random.random())}, {200, 412} | ({403} if "salary" in seen else set())
            )
        elif status not in UNANSWERED:
            self.api.wrong(f"{status} to a GET of a record")

    def create_and_delete(self) -> None:
        if key := self.write("POST", "/records", {"note": "new"}, {200}).get("id"):
            self.write("DELETE", f"/records/{key}", None, {200})

    def overstep(self) -> None:
        self.write("PATCH", f"/records/{random.choice(OURS)}", {"salary": 1}, {403})
        self.write("PUT", f"/records/{random.choice(THEIRS)}", {"note": "mine"}, {404})

    def write(self, method: str, path: str, body: Object | None, right: set[int]) -> Object:
        """Returns the record, if the write was made and answered."""
        write = uuid.uuid4().hex
        status, answer = self.send(method, path, body, write)
        is_made = write in self.api.writes_made
        if status in UNANSWERED:
            self.count("Writes cut off by a fault, and made at most once")
        elif status not in right or is_made != (status == 200):
            self.api.wrong(f"{status} to a {method} that was {'made' if is_made else 'not made'}")
        else:
            self.count("Writes made once" if is_made else "Writes refused, and not made")
        return answer if status == 200 else {}

    def send(self, method: str, path: str, body: Object | None, request_id: str) -> tuple[int, Object]:
        headers = dict([self.credential, ("X-Request-Id", request_id), ("Content-Type", "application/json")])
        with contextlib.closing(self.connect()) as connection:
            connection.request(method, path, None if body is None else json.dumps(body), headers)
            reply = connection.getresponse()
            answer = reply.read()
        self.inspect(answer + reply.headers.as_bytes())
        return reply.status, json.loads(answer)
