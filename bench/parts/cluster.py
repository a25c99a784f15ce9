"""How long an edit takes to be enforced. bench/propagation.py measures that on a real API server."""

import os
import subprocess
import sys

from lab import ROOT, BenchError, Lab
from processes import CPUS
from report import Section


def run(lab: Lab) -> Section:
    # A control plane is not confined to the CPU of the load.
    script = [sys.executable, str(ROOT / "bench/propagation.py"), "--markdown"]
    command = ["taskset", "-c", ",".join(map(str, CPUS)), *script]
    environment = {**os.environ, "SLUICEGATE_BIN": lab.settings.binary}
    finished = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
    if finished.returncode != 0:
        raise BenchError("bench/propagation.py failed")
    return Section(finished.stdout.strip())
