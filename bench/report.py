"""Markdown tables, and their places in performance.md."""

import os
import platform
import re
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from lab import Settings


@dataclass(frozen=True)
class Section:
    markdown: str
    chart: str | None = None


def table(labels: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The columns of `labels` are set to the left, and those of `figures` to the right."""
    lines = [[*labels, *figures], ["---"] * len(labels) + ["---:"] * len(figures), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def ratio(value: float, base: float) -> str:
    return f"{value / base:.2f}×" if base else "n/a"


def provenance(settings: Settings) -> Section:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    commands = {
        "sluicegate": [settings.binary, "--version"],
        "nginx": ["nginx", "-v"],
        "HAProxy": ["haproxy", "-v"],
        "Envoy": ["envoy", "--version"],
    }
    versions = ", ".join(f"{name} {_version(command)}" for name, command in commands.items())
    return Section(
        f"Measured on {os.cpu_count()} CPUs ({model[1] if model else platform.machine()}) under Linux with {versions}. "
        f"Each figure is the median of {settings.rounds} × {settings.seconds} s."
    )


def _version(command: list[str]) -> str:
    output = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True).stdout
    found = re.search(r"\d+\.\d+\.\d+", output)
    return found[0] if found else "(unknown version)"


def publish(folder: Path, name: str, section: Section) -> None:
    """Prints the section, and replaces what stands between its two markers in performance.md."""
    print(section.markdown, end="\n\n", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    if section.chart:
        (folder / "performance.svg").write_text(section.chart)
    page = folder / "performance.md"
    opening, closing = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    before, _, rest = (page.read_text() if page.exists() else "").partition(opening)
    after = rest.partition(closing)[2] or "\n\n"
    page.write_text(f"{before}{opening}\n\n{section.markdown}\n\n{closing}{after}")
