"""Envoy, nginx, Caddy and Traefik, each run on the configuration that the manual gives for it."""

import contextlib
import os
import re
import socket
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import PATIENCE, ROOT, Message, free_port, program, send, wait_for

MANUAL = ROOT / "docs/external-authorization.md"


def configuration(proxy: str, ports: dict[str, int]) -> str:
    """The first code block under the proxy's heading, with our ports in place of the manual's."""
    block = re.search(rf"^### {proxy}\n.*?^```\w+\n(.*?)^```", MANUAL.read_text(), re.MULTILINE | re.DOTALL)
    assert block, f"{MANUAL} has no configuration for {proxy}"
    return re.sub(rf"\b({'|'.join(ports)})\b", lambda port: str(ports[port[0]]), block[1])


def command(proxy: str, text: str, folder: Path, port: int) -> list[str]:
    """Adds only what keeps the proxy in the foreground, and its files and ports to itself."""
    path = folder / "config.yaml"
    if proxy == "Envoy":
        path.write_text(text)
        return [program("envoy"), "-c", str(path), "--concurrency", "1", "--disable-hot-restart", "-l", "warn"]
    if proxy == "nginx":
        temporary = "".join(f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        main = "daemon off; master_process off; pid nginx.pid; events {}"
        path.write_text(f"{main}\nhttp {{ access_log off; {temporary}\n{text}}}")
        return [program("nginx"), "-p", str(folder), "-c", str(path), "-e", "stderr"]
    if proxy == "Traefik":
        path.write_text(text)
        return [
            program("traefik"),
            f"--providers.file.filename={path}",
            f"--entrypoints.web.address=127.0.0.1:{port}",
            # As behind a load balancer. This is the harder case, since callers' X-Forwarded-* headers are kept.
            "--entrypoints.web.forwardedheaders.trustedips=127.0.0.1/32",
            "--global.checknewversion=false",
            "--global.sendanonymoususage=false",
        ]
    path.write_text("{\n\tadmin off\n}\n" + text)
    return [program("caddy"), "run", "--adapter", "caddyfile", "--config", str(path)]


@contextlib.contextmanager
def running(proxy: str, folder: Path, sluicegate: int, api: int, edit: Callable[[str], str] = str) -> Iterator[int]:
    """Gives the port on which the proxy listens. `edit` changes the manual's configuration."""
    port = free_port()
    text = configuration(proxy, {"8000": port, "9191": sluicegate, "3000": api})
    env = {**os.environ, "XDG_CONFIG_HOME": str(folder), "XDG_DATA_HOME": str(folder)}
    process = subprocess.Popen(command(proxy, edit(text), folder, port), env=env)

    def is_up() -> bool:
        assert process.poll() is None, f"{proxy} exited"
        socket.create_connection(("127.0.0.1", port), PATIENCE).close()
        # Traefik listens before it has read its routes.
        return proxy != "Traefik" or send(port, Message("GET /")).start != 404

    try:
        wait_for(is_up, f"{proxy} listens")
        yield port
    finally:
        process.kill()
        process.wait()
