"""An API of records that fails at any step of a write, and checks each write that reaches it."""

import itertools
import json
import random
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from http.client import parse_headers

from faults import whole
from harness import Object
from serving import read_to_end, reset

OURS, THEIRS = range(8), range(8, 12)
# Of 1,000 requests. A fault comes before or after the request has taken effect.
FAULT_WEIGHTS = {None: 900, "reset": 30, "close": 30, "half": 20, "close-when-idle": 17, "stall": 3}


def new_record(key: int, tenant: str, note: str) -> Object:
    return {
        "id": key,
        "tenant": tenant,
        "note": note,
        "salary": f"SECRET-{key}",
        "profile": {"bio": "", "pin": "SECRET"},
    }


class Records:
    """A PUT replaces a record, and a PATCH each field that it names. So a hidden value that is not sent back is lost."""

    def __init__(self, wrong: Callable[[str], None]) -> None:
        self.wrong, self.lock = wrong, threading.Lock()
        self.records = {key: new_record(key, "acme", "") for key in OURS}
        self.records |= {key: new_record(key, "SECRET", "SECRET") for key in THEIRS}
        self.keys, self.versions = itertools.count(len(self.records)), Counter[int]()
        # By their X-Request-Id.
        self.writes_received: set[str] = set()
        self.writes_made: set[str] = set()

    def serve(self, connection: socket.socket) -> None:
        with connection.makefile("rb") as stream:
            while start := stream.readline().decode():
                (method, path, _), headers = start.split(), parse_headers(stream)
                body = stream.read(int(headers.get("content-length", 0)))
                fault = random.choices(list(FAULT_WEIGHTS), list(FAULT_WEIGHTS.values()))[0]
                if method != "GET":
                    self.receive(headers["x-request-id"])
                answer = b""
                if fault in (None, "half", "close-when-idle") or random.random() < 0.5:
                    with self.lock:
                        answer = self.answer(method, path, headers["if-match"], headers["x-request-id"], body)
                if not fault or fault in ("half", "close-when-idle"):
                    connection.sendall(answer[:-20] if fault == "half" else answer)
                if fault:
                    break
            else:
                return
        if fault == "stall":
            read_to_end(connection)
        elif fault == "reset":
            reset(connection)
        elif fault == "close-when-idle":
            time.sleep(random.uniform(0, 0.005))  # About when the write follows its lookup.

    def receive(self, write: str) -> None:
        with self.lock:
            if write in self.writes_received:
                self.wrong("a write was sent twice")
            self.writes_received.add(write)

    def answer(self, method: str, path: str, version: str | None, write: str, body: bytes) -> bytes:
        key = next(self.keys) if method == "POST" else int(path.rsplit("/", 1)[1])
        if method == "POST":
            self.records[key] = new_record(key, **json.loads(body))
        if key not in self.records:
            return whole(b'{"detail":"SECRET"}', status=404)
        if method in ("PUT", "PATCH", "DELETE") and version != f'"{self.versions[key]}"':
            if version is None:
                self.wrong("a write came without If-Match")
            return whole(b'{"detail":"SECRET"}', status=412)
        if method in ("PUT", "PATCH"):
            self.records[key] = (self.records[key] if method == "PATCH" else {}) | json.loads(body)
        if method != "GET":
            self.versions[key] += 1
            self.writes_made.add(write)
            self.inspect(key)
        record = self.records.pop(key) if method == "DELETE" else self.records[key]
        return whole(json.dumps(record).encode(), "Content-Type: application/json", f'ETag: "{self.versions[key]}"')

    def inspect(self, key: int) -> None:
        record, original = self.records[key], new_record(key, "acme", "")
        if record.get("tenant") != "acme":
            self.wrong("a write reached a hidden row")
        if (record.get("salary"), record.get("profile", {}).get("pin")) != (original["salary"], "SECRET"):
            self.wrong("a hidden value was lost")
