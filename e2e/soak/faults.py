"""An upstream that misbehaves in whichever way a request's path names."""

import gzip
import json
import socket
import time

from serving import chunk, head, read_to_end, read_until, reset

# The policy hides every margin, and every row that is not open.
ROWS = [
    {"id": number, "open": number % 3 > 0, "title": "offer" if number % 3 else "SECRET", "margin": "SECRET"}
    for number in range(300)
]
BODY = json.dumps(ROWS).encode()
LARGE_BODY = json.dumps(ROWS * 100).encode()
HALF = BODY[: len(BODY) // 2]
CHUNKED = "Transfer-Encoding: chunked"


def whole(body: bytes, *headers: str, status: int = 200) -> bytes:
    return head(f"Content-Length: {len(body)}", *headers, status=status) + body


# What is sent on a connection that stays open.
ANSWERS = {
    "whole": whole(BODY),
    "large": whole(LARGE_BODY),
    "chunked": head(CHUNKED) + chunk(HALF) + chunk(BODY[len(HALF) :]) + chunk(b""),
    "gzip": whole(gzip.compress(BODY), "Content-Encoding: gzip"),
    "broken-json": whole(HALF),
    "broken-gzip": whole(gzip.compress(BODY)[:-9], "Content-Encoding: gzip"),
    "error-page": whole(b"<p>SECRET</p>", status=500),
}
# What is sent before the connection is closed, reset, or left silent.
FRAGMENTS = {
    "nothing": b"",
    "half": ANSWERS["whole"][: -len(HALF)],
    "chunk": head(CHUNKED) + chunk(BODY),
}
GOOD = ["whole", "chunked", "gzip"]
# The status that the caller must get for each fault.
FAULTS = {
    **{f"{ending}-{fragment}": 502 for ending in ("close", "reset", "stall") for fragment in FRAGMENTS},
    **{"stall-nothing": 504, "broken-json": 502, "broken-gzip": 502, "error-page": 500},
}


def misbehave(connection: socket.socket) -> None:
    while (name := read_until(connection).split()[1].decode().rsplit("/", 1)[1]) in ANSWERS:
        connection.sendall(ANSWERS[name])
    ending, fragment = name.split("-")
    connection.sendall(FRAGMENTS[fragment])
    if ending == "stall":
        read_to_end(connection)
    elif ending == "reset":
        time.sleep(0.01)  # Lets the fragment arrive first.
        reset(connection)
