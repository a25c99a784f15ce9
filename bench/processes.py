"""Starts a server on a CPU of its own, asks it single questions, and reads what it has used."""

import gzip
import http.client
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lab import PLAIN_GET, Ask, BenchError

CPUS = sorted(os.sched_getaffinity(0))
LOAD_CPU, PROXY_CPU = CPUS[0], CPUS[-1]
START_SECONDS = 120


@dataclass(frozen=True)
class Launch:
    """A command, and the loopback ports on which it will listen."""

    name: str
    command: list[str]
    port: int
    admin_port: int | None = None


def get(port: int, path: str, token: str = "", ask: Ask = PLAIN_GET) -> tuple[int, bytes]:
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(ask.method, path, ask.body, {"Authorization": f"Bearer {token}", **ask.headers})
        response = connection.getresponse()
        return response.status, response.read()


@dataclass(frozen=True)
class Server:
    launch: Launch
    pid: int
    start_seconds: float

    @property
    def port(self) -> int:
        return self.launch.port

    def must_answer(
        self,
        path: str,
        token: str,
        expected: object,
        ask: Ask = PLAIN_GET,
        as_compared: Callable[[object], object] | None = None,
    ) -> bytes:
        """Returns the body as it was sent. One who accepts gzip must get it."""
        status, body = get(self.port, path, token, ask)
        normal = as_compared or (lambda value: value)
        decode = gzip.decompress if "Accept-Encoding" in ask.headers else bytes
        if status != 200 or normal(json.loads(decode(body))) != normal(expected):
            raise BenchError(f"{self.launch.name} gave a wrong answer to {path}: {status} {body[:200]!r}")
        return body

    def must_refuse(self, path: str, token: str, what: str, ask: Ask = PLAIN_GET) -> None:
        status, _ = get(self.port, path, token, ask)
        if status not in (401, 403):
            raise BenchError(f"{self.launch.name} answered {status} to {what} on {path}")

    def cpu_seconds(self) -> float:
        """User and system time."""
        return sum(int(fields[11]) + int(fields[12]) for fields in self._stats()) / os.sysconf("SC_CLK_TCK")

    def resident_mib(self) -> float:
        return sum(int(fields[21]) for fields in self._stats()) * os.sysconf("SC_PAGE_SIZE") / 2**20

    def anonymous_mib(self) -> float:
        """What is resident and is no page of a file. The kernel can neither share it nor take it back."""
        return self._status_mib("RssAnon")

    def peak_mib(self) -> float:
        """The most that was resident since the start, or since `forget_peak`."""
        return self._status_mib("VmHWM")

    def forget_peak(self) -> None:
        Path(f"/proc/{self.pid}/clear_refs").write_text("5")

    def _status_mib(self, name: str) -> float:
        status = dict(line.split(":", 1) for line in Path(f"/proc/{self.pid}/status").read_text().splitlines())
        return int(status[name].split()[0]) / 1024

    def _stats(self) -> Iterator[list[str]]:
        """The fields after the name in /proc/PID/stat, for each process of the server's group."""
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                fields = stat.read_text().rsplit(")", 1)[1].split()
                if int(fields[2]) == self.pid:
                    yield fields


@contextmanager
def running(launch: Launch, cpu: int = PROXY_CPU) -> Iterator[Server]:
    started = time.perf_counter()
    command = ["taskset", "-c", str(cpu), *launch.command]
    with tempfile.NamedTemporaryFile() as log:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log, start_new_session=True)
        try:
            while not _forwards(launch.port):
                if process.poll() is not None or time.perf_counter() - started > START_SECONDS:
                    raise BenchError(f"{launch.name} did not come up")
                time.sleep(0.002)
            yield Server(launch, process.pid, time.perf_counter() - started)
        except BenchError as error:
            raise BenchError(f"{error}\n{Path(log.name).read_text(errors='replace')[-2000:]}".rstrip()) from None
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _forwards(port: int) -> bool:
    try:
        return get(port, "/open/small")[0] == 200
    except OSError:
        return False
