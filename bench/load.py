"""The two kinds of load: as fast as the server answers, from wrk, and at a fixed rate."""

import re
import select
import socket
import statistics
import subprocess
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass

from lab import PLAIN_GET, Ask, BenchError, Figures, Lab
from processes import LOAD_CPU, Server

CONNECTIONS = 32
_MILLISECONDS = {"us": 0.001, "ms": 1, "s": 1000}
_STALL_SECONDS = 30


def script(lab: Lab, requests: Iterable[tuple[str, str]], repeat: bool = True, ask: Ask = PLAIN_GET) -> str:
    """A wrk script that sends these paths and tokens in turn: over and over, or none of them twice."""
    listing = lab.write("requests.txt", "\n".join(f"{path} {token}" for path, token in requests))
    # wrk finishes its turn over the connections before it stops, so it is told while some requests are left.
    stop = "" if repeat else f"if at > #all - {2 * CONNECTIONS} then wrk.thread:stop() end"
    headers = "".join(f', ["{name}"] = "{value}"' for name, value in ask.headers.items())
    body = "nil" if ask.body is None else f"[==[{ask.body}]==]"
    return lab.write(
        "load.lua",
        f"""
        local all, at = {{}}, 0
        function init()
          for line in io.lines("{listing}") do
            local path, token = line:match("(%S+) (%S+)")
            all[#all + 1] = wrk.format("{ask.method}", path, {{Authorization = "Bearer " .. token{headers}}}, {body})
          end
        end
        function request()
          at = at % #all + 1
          {stop}
          return all[at]
        end""",
    )


def every_caller(lab: Lab, path: str, ask: Ask = PLAIN_GET) -> str:
    return script(lab, ((path, token) for token in lab.tokens), ask=ask)


def saturate(server: Server, lua: str, seconds: int) -> Figures:
    """Keeps every connection busy, and reports what a request cost the server."""
    wrk = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--latency", "--timeout", f"{_STALL_SECONDS}s", "-s", lua]
    command = ["taskset", "-c", str(LOAD_CPU), *wrk, f"http://127.0.0.1:{server.port}"]
    before = server.cpu_seconds()
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    cpu = server.cpu_seconds() - before
    answered, p99 = re.search(r"([1-9]\d*) requests in", report), re.search(r"99%\s+([\d.]+)(\w+)", report)
    if not answered or not p99 or "Non-2xx" in report or "Socket errors" in report:
        raise BenchError(f"requests to {server.launch.name} failed under load:\n{report}")
    requests = int(answered[1])
    return {
        "cpu_us": cpu * 1e6 / requests,
        "per_second": requests / seconds,
        "p99_ms": float(p99[1]) * _MILLISECONDS[p99[2]],
        "resident_mib": server.resident_mib(),
    }


def warm_then_saturate(lab: Lab, server: Server, lua: str) -> Figures:
    saturate(server, lua, 1)
    return saturate(server, lua, lab.settings.seconds)


@dataclass
class _Exchange:
    due: float
    received: bytes = b""


def at_fixed_rate(lab: Lab, port: int, path: str, body: bytes, per_second: int) -> Figures:
    """Sends on a schedule that does not wait for answers, each of which must be `body`.

    A latency runs from when its request was due, so a stall counts against every request that it held up.
    """
    heads = [f"GET {path} HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {t}\r\n\r\n".encode() for t in lab.tokens]
    total, sent = per_second * lab.settings.seconds, 0
    latencies: list[float] = []
    busy: dict[socket.socket, _Exchange] = {}
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(CONNECTIONS)]
        start = time.perf_counter() + 0.05
        while len(latencies) < total:
            due = start + sent / per_second
            can_send = sent < total and bool(idle)
            if can_send and due <= time.perf_counter():
                connection = idle.pop(0)
                connection.sendall(heads[sent % len(heads)])
                busy[connection], sent = _Exchange(due), sent + 1
                continue
            # select, unlike epoll, takes a timeout finer than a millisecond.
            wait = max(due - time.perf_counter(), 0) if can_send else _STALL_SECONDS
            readable = select.select(list(busy), [], [], wait)[0]
            if not readable and not can_send:
                raise BenchError(f"no answer to {path} in {_STALL_SECONDS} s")
            for connection in readable:
                if _receive(connection, busy[connection], body):
                    latencies.append(time.perf_counter() - busy.pop(connection).due)
                    idle.append(connection)
    percentiles = statistics.quantiles(latencies, n=100)
    return {"p50_ms": percentiles[49] * 1000, "p99_ms": percentiles[98] * 1000}


def _receive(connection: socket.socket, exchange: _Exchange, body: bytes) -> bool:
    """Reads what has come, and says whether the answer is complete."""
    chunk = connection.recv(65536)
    exchange.received += chunk
    head, separator, rest = exchange.received.partition(b"\r\n\r\n")
    if not chunk or (separator and not (head.startswith(b"HTTP/1.1 200") and body.startswith(rest))):
        raise BenchError(f"a wrong answer at a fixed rate: {exchange.received[:300]!r}")
    return rest == body
