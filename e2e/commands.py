"""Runs the commands of the binary."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Generous for a debug build on a busy machine. Only a hang takes this long.
TIMEOUT = 300


@dataclass(frozen=True)
class Cli:
    """Runs the binary in a folder of the test's own."""

    binary: str
    folder: Path

    def __call__(self, *arguments: object, stdin: str = "") -> subprocess.CompletedProcess[str]:
        command = [self.binary, *map(str, arguments)]
        done = subprocess.run(command, cwd=self.folder, input=stdin, capture_output=True, text=True, timeout=TIMEOUT)
        assert done.returncode in (0, 1, 2), f"it crashed with {done.returncode}: {done.stderr[-2000:]}"
        return done

    def json(self, *arguments: object, exit_code: int = 0, stdin: str = "") -> Any:
        done = self(*arguments, "-o", "json", stdin=stdin)
        assert done.returncode == exit_code, (done.stdout + done.stderr)[:4000]
        return json.loads(done.stdout)

    def write(self, name: str, content: str | bytes) -> str:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return name
