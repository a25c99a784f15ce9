"""The first thing that a new user runs."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

from authoring import TIMEOUT, Cli
from harness import replace_file, wait_for

TABLES = """\
Role offer-admin gets 200 OK: 4 of 4 rows, 7 of 7 columns
  offerId  title             segment   state  category  priority  active
  1        Free delivery     retail    ON     shipping  10        true
  2        Third month free  retail    BC     plans     30        true
  3        Unreleased sale   retail    QC     seasonal  20        false
  4        Key account rate  business  ON     pricing   90        true

Role offer-viewer gets 200 OK: 2 of 4 rows, 6 of 7 columns
  offerId  title             segment   state  category  priority
  1        Free delivery     retail    ON     shipping  10
  2        Third month free  retail    BC     plans     30

Role guest gets 403 Forbidden: Your role may not read offers
"""


def test_once_prints_three_answers_and_leaves_nothing(binary, tmp_path):
    environment = {"TMPDIR": str(tmp_path)}
    done = subprocess.run([binary, "demo", "--once"], env=environment, capture_output=True, text=True, timeout=TIMEOUT)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.endswith(TABLES)
    assert not list(tmp_path.iterdir())


def test_its_curl_lines_work_and_its_policy_is_live(binary, tmp_path):
    screen = tmp_path / "screen"
    with screen.open("w") as output:
        demo = subprocess.Popen([binary, "demo"], stdout=output, stderr=output)
    try:
        wait_for(lambda: "Ctrl-C" in screen.read_text(), "the demo is up")
        first = screen.read_text()
        assert len(first.splitlines()) <= 24
        assert TABLES in first

        environment = {"PATH": os.environ["PATH"]}
        curls = re.findall(r"^ *(curl .*)", first, re.MULTILINE)
        admin, viewer, guest = (json.loads(subprocess.check_output(c, shell=True, env=environment)) for c in curls)
        assert (len(admin), len(viewer), guest["status"]) == (4, 2, 403)

        policy = Path(re.search(r"\S+\.yaml", first)[0])
        assert Cli(binary, tmp_path)("check", "-f", policy).stdout == "ok: 5 resources\n"
        edited = policy.read_text().replace("colValue: 50", "colValue: 100")
        replace_file(policy, edited)
        wait_for(lambda: "offer-viewer gets 200 OK: 3 of 4 rows" in screen.read_text(), "the tables show the edit")

        replace_file(policy, edited.replace("reqAcc", "reqAc"))
        wait_for(lambda: "did you mean `reqAcc`?" in screen.read_text(), "the slip is shown")
        assert len(json.loads(subprocess.check_output(curls[1], shell=True, env=environment))) == 3

        demo.send_signal(signal.SIGINT)
        assert demo.wait(TIMEOUT) == 0
        assert not policy.parent.exists()
    finally:
        demo.kill()
        demo.wait()
