"""Runs `sluicegate import` on files in a folder, and asks what the result decides."""

import json
import subprocess
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from harness import AUDIENCE, ISSUER, Object

TOKENS = ("--issuer", ISSUER, "--audience", AUDIENCE)
UPSTREAM = ("--upstream", "http://127.0.0.1:1")

Files = Mapping[str, str | bytes]


@dataclass
class Workshop:
    binary: str
    folder: Path

    def run(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        command = [self.binary, *map(str, arguments)]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)

    def write(self, files: Files) -> None:
        """Text loses its common indentation and its first line break, so that line 1 is the first that has words."""
        for name, content in files.items():
            path = self.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode())

    def imported(self, format: str, files: Files, *flags: str) -> "Imported":
        """An import that must succeed, and whose output must pass `check`."""
        self.write(files)
        result = self.run("import", format, *files, *flags)
        assert result.returncode == 0, result.stderr
        (self.folder / "imported.yaml").write_text(result.stdout)
        checked = self.run("check", "-f", "imported.yaml")
        assert checked.returncode == 0, checked.stdout + checked.stderr
        return Imported(self, ["imported.yaml"], result.stdout, result.stderr)

    def refused(self, format: str, files: Files, *flags: str) -> str:
        """The stderr of an import that must fail and print nothing."""
        self.write(files)
        result = self.run("import", format, *files, *flags)
        assert (result.returncode, result.stdout) == (1, ""), result.stderr
        return result.stderr


@dataclass
class Imported:
    workshop: Workshop
    paths: Sequence[str]
    text: str = ""
    stderr: str = ""

    def specs(self, kind: str) -> dict[str, Object]:
        return {
            each["metadata"]["name"]: each["spec"] for each in yaml.safe_load_all(self.text) if each["kind"] == kind
        }

    @property
    def policy(self) -> Object:
        (only,) = self.specs("AccessControlPolicy").values()
        return only

    @property
    def path(self) -> Path:
        return self.workshop.folder / self.paths[0]

    def explain(self, line: str, claims: Object | None = None, reply: object = None, **request: object) -> Any:
        method, path = line.split()
        case: Object = {"request": {"method": method, "path": path, **request}}
        if claims is not None:
            case["request"]["claims"] = {"sub": "ada", "exp": 4102444800, **claims}
        if reply is not None:
            case["response"] = {"body": reply}
        (self.workshop.folder / "case.json").write_text(json.dumps(case))
        files = [part for name in self.paths for part in ("-f", name)]
        result = self.workshop.run("explain", *files, "--case", "case.json", "-o", "json")
        assert result.stdout, result.stderr
        return json.loads(result.stdout)

    def status(self, line: str, claims: Object | None = None, **request: object) -> int:
        """200 stands for a request that reaches the upstream."""
        outcome = self.explain(line, claims, **request)
        return 200 if outcome["allowed"] else outcome["status"]
