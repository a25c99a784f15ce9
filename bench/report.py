"""Markdown tables, and their places in performance.md."""

import os
import platform
import re
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from lab import BASELINE, OURS, Figures, Settings


@dataclass(frozen=True)
class Section:
    markdown: str
    chart: str | None = None
    # Printed, and left out of the page.
    aside: str | None = None
    # The name of its markers, if that is not the part's.
    place: str | None = None


def table(labels: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The columns of `labels` are set to the left, and those of `figures` to the right."""
    lines = [[*labels, *figures], ["---"] * len(labels) + ["---:"] * len(figures), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def ratio(value: float, base: float) -> str:
    return f"{value / base:.2f}×" if base else "n/a"


def against_baseline(results: dict[tuple[str, str], Figures]) -> str | None:
    """Each workload that the baseline ran too. `results` are by workload and proxy."""
    rows = []
    for workload in (workload for workload, proxy in results if proxy == BASELINE):
        theirs, ours = results[workload, BASELINE], results[workload, OURS]
        times = [f"{theirs['cpu_us']:,.1f}", f"{ours['cpu_us']:,.1f}", ratio(ours["cpu_us"], theirs["cpu_us"])]
        rows.append([workload, *times, f"{theirs['resident_mib']:.1f}", f"{ours['resident_mib']:.1f}"])
    columns = ["Baseline, µs", "Ours, µs", "To the baseline", "Baseline, MiB", "Ours, MiB"]
    return table(["Workload"], columns, rows) if rows else None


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
    print(*filter(None, [section.markdown, section.aside]), sep="\n\n", end="\n\n", flush=True)
    name = section.place or name
    folder.mkdir(parents=True, exist_ok=True)
    if section.chart:
        (folder / "performance.svg").write_text(section.chart)
    page = folder / "performance.md"
    opening, closing = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    before, _, rest = (page.read_text() if page.exists() else "").partition(opening)
    after = rest.partition(closing)[2] or "\n\n"
    page.write_text(f"{before}{opening}\n\n{section.markdown}\n\n{closing}{after}")
