"""The first thing that a new user runs."""

import json
import os
import re
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
from commands import TIMEOUT, Cli
from harness import replace_file, wait_for

ANSWERS = """\
GET /employees        id   tenant   login   name   email                salary
ada, member at acme   1    acme     ada     Ada    ada@acme.example     7500
                      2    acme     bo      Bo     bo@acme.example
gil, hr at globex     3    globex   gil     Gil    gil@globex.example   9100
sam, support          1    acme     ada     Ada    a***@acme.example
                      2    acme     bo      Bo     b***@acme.example
                      3    globex   gil     Gil    g***@globex.example

ada, member at acme   GET /employees?sort=salary           403 The parameter `sort` is not allowed
ada, member at acme   PATCH /employees/1 {"salary":9900}   403 The field `salary` cannot be written as it is given
sam, support          PUT /employees/2, with a new name    200 OK
            sam sent  {"id":2,"tenant":"acme","login":"bo","name":"Bob","email":"b***@acme.example"}
     the API now has  {"id":2,"tenant":"acme","login":"bo","name":"Bob","email":"bo@acme.example","salary":8400}
"""


@dataclass
class Demo:
    process: subprocess.Popen
    screen: Path

    @property
    def policy(self):
        return Path(re.search(r"\S+\.yaml", self.screen.read_text())[0])

    def curl(self, line, *changes, more=""):
        """Runs one of the lines that the demo prints, with these replacements."""
        command = re.findall(r"^ *(curl .*)", self.screen.read_text(), re.MULTILINE)[line]
        for old, new in changes:
            command = command.replace(old, new)
        return json.loads(subprocess.check_output(f"{command} -s {more}", shell=True, env={"PATH": os.environ["PATH"]}))

    def edit(self, old, new, until):
        """Gives what the demo prints in answer to the edit."""
        shown, text = len(self.screen.read_text()), self.policy.read_text()
        assert old in text
        replace_file(self.policy, text.replace(old, new, 1))
        wait_for(lambda: until in self.screen.read_text()[shown:], f"the demo prints `{until}`")
        return self.screen.read_text()[shown:]


@pytest.fixture
def demo(binary, tmp_path):
    screen = tmp_path / "screen"
    with screen.open("w") as output:
        process = subprocess.Popen([binary, "demo"], stdout=output, stderr=output, env={"TMPDIR": str(tmp_path)})
    try:
        wait_for(lambda: "Ctrl-C" in screen.read_text(), "the demo is up")
        yield Demo(process, screen)
    finally:
        process.kill()
        process.wait()


def test_once_prints_the_answers_and_leaves_nothing(binary, tmp_path):
    environment = {"TMPDIR": str(tmp_path)}
    done = subprocess.run([binary, "demo", "--once"], env=environment, capture_output=True, text=True, timeout=TIMEOUT)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.endswith(ANSWERS)
    assert not list(tmp_path.iterdir())


def test_it_fits_one_screen_and_ctrl_c_cleans_up(demo, binary, tmp_path):
    first = demo.screen.read_text()
    assert ANSWERS in first and len(first.splitlines()) <= 24
    assert Cli(binary, tmp_path)("check", "-f", demo.policy, "--deny-warnings").stdout == "ok: 3 resources\n"
    demo.process.send_signal(signal.SIGINT)
    assert demo.process.wait(TIMEOUT) == 0
    assert not demo.policy.parent.exists()


def test_its_curl_lines_work_for_any_role_and_operation(demo):
    assert [(row["login"], row.get("salary")) for row in demo.curl(0)] == [("ada", 7500), ("bo", None)]
    assert demo.curl(1)["code"] == "not-found"
    assert demo.curl(0, ("member", "guest"))["code"] == "data-denied"

    as_hr, body = ("member", "hr"), "-H 'Content-Type: application/json' -d "
    created = demo.curl(0, as_hr, more=body + """'{"login": "hal", "salary": 10000}'""")
    assert created == {"id": 4, "login": "hal", "salary": 10000, "tenant": "globex"}
    assert demo.curl(1, ("/1 ", "/4 "), ("DELETE", "PATCH"), more=body + """'{"name": "Hal"}'""")["salary"] == 10000
    assert [row["id"] for row in demo.curl(0, as_hr, more="-G -d sort=-salary")] == [4, 3]
    demo.curl(1, ("/1 ", "/4 "))
    assert [row["id"] for row in demo.curl(0, as_hr)] == [3]


def test_its_policy_is_live(demo):
    answers = demo.edit("      hide: [salary]\n", "", until="the API now has")
    assert "bo@acme.example      8400\n" in answers and re.search(r"sort=salary +200 OK", answers)

    assert re.search(r"GET /employees/2 +403", demo.edit("[support]", "[helpdesk]", until="GET /employees/2"))

    assert "did you mean `write`?" in demo.edit("write:", "wrte:", until="last good policy")
    assert [row["salary"] for row in demo.curl(0)] == [7500, 8400]
