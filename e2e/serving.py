"""A gateway that serves a policy written in the compact form of `case_files`, and servers that misbehave to order."""

import contextlib
import socket
import struct
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from socketserver import BaseRequestHandler, ThreadingTCPServer
from typing import Any, Self

from case_files import resources
from harness import PATIENCE, Gateway, Issuer, Message, Object, encode_request, manifest, replace_file, wait_for

# Lets everyone through, with no credentials.
OPEN: Object = {"authentication": None, "defaultDeny": False}


def hiding(column: str, **policy: object) -> Object:
    """An open policy under which every path but /plain loses this column."""
    columns = {"ruleType": "res-fil", "expression": "true"}
    return {
        "policy": {**OPEN, **policy},
        "rules": {"columns": {**columns, "actions": [{"actionClassName": "ResponseColumnFilterAction"}]}},
        "endpoints": [
            {"endpoint": "/@*", "resFil": ["columns"], "permission": {"col": {"role": {"*": f"!{column}"}}}},
            {"endpoint": "/plain@*"},
        ],
    }


def asking(expression: str, **policy: object) -> Object:
    """An open policy under which every path but /plain needs this expression to hold."""
    return {
        "policy": {**OPEN, **policy},
        "rules": {"asked": {"expression": expression}},
        "endpoints": [{"endpoint": "/@*", "reqAcc": ["asked"]}, {"endpoint": "/plain@*"}],
    }


def refusal(reply: Message) -> tuple[str | int, str | None]:
    """The status, and the code if the body is a problem document."""
    return reply.start, reply.json()["code"] if reply.header("content-type") == "application/problem+json" else None


class FileGateway(Gateway):
    """`gateway -f` on a file in `folder`. Unless `spec` names its own upstreams, requests go to `upstream`."""

    def __init__(
        self, binary: str, issuer: Issuer, folder: Path, upstream: str, spec: Object, *flags: object, **options: Any
    ) -> None:
        self.issuer, self.upstream = issuer, upstream
        self.policy_file, self.mount_dir = folder / "policy" / "policy.yaml", folder / "mount"
        self.mount_dir.mkdir(parents=True, exist_ok=True)
        for path, content in spec.get("files", {}).items():
            self.mount(path, content)
        replace_file(self.policy_file, self._manifest(spec))
        super().__init__(binary, "-f", self.policy_file, "--mount-dir", self.mount_dir, *flags, **options)

    def _manifest(self, spec: Mapping[str, Any]) -> str:
        return manifest(resources(spec, self.issuer, {"api": self.upstream}))

    def mount(self, path: str, content: str | bytes) -> None:
        replace_file(self.mount_dir / path, content)

    def apply(self, spec: Mapping[str, Any]) -> None:
        """Returns once this policy, which must differ from the present one, is served."""
        before = self.status()["revision"]
        replace_file(self.policy_file, self._manifest(spec))
        wait_for(lambda: self.status()["revision"] != before, "the new policy is served")


def begin(port: int, request: Message) -> socket.socket:
    """A connection on which the request has been sent, for a test that goes on by itself."""
    connection = socket.create_connection(("127.0.0.1", port), PATIENCE)
    connection.sendall(encode_request(port, request))
    return connection


def read_until(connection: socket.socket, end: bytes = b"\r\n\r\n") -> bytes:
    """Reads up to and including `end`, and not a byte more."""
    data = bytearray()
    while not data.endswith(end):
        byte = connection.recv(1)
        if not byte:
            raise ConnectionError(f"closed before {end!r}, after {bytes(data[-200:])!r}")
        data += byte
    return bytes(data)


def read_to_end(connection: socket.socket) -> bytes:
    parts = []
    with contextlib.suppress(ConnectionResetError):
        while part := connection.recv(1 << 16):
            parts.append(part)
    return b"".join(parts)


def reset(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def head(*headers: str, status: int = 200) -> bytes:
    return "\r\n".join([f"HTTP/1.1 {status} Scripted", *headers, "", ""]).encode()


def chunk(data: bytes) -> bytes:
    return b"%x\r\n%s\r\n" % (len(data), data)


class Scripted(ThreadingTCPServer):
    """A server that hands each connection to `script`, and closes it when that returns."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = 256

    def __init__(self, script: Callable[[socket.socket], object]) -> None:
        class Handler(BaseRequestHandler):
            def handle(self) -> None:
                self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with contextlib.suppress(OSError):
                    script(self.request)

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
