"""How `check` says what it found, and with what exit status."""

import os
import pty
import subprocess

import pytest
from authoring import OFFERS
from commands import TIMEOUT, Cli

FAILING_TEST = """\
  tests:
    - name: a viewer sees cheap offers
      request: {path: /shops/1/offers, claims: {sub: ada, role: viewer}}
      response: {body: [{id: 1, priority: 1}, {id: 2, priority: 99}]}
      expect: {status: 200, body: [{priority: 1, id: 1}, {id: 2, priority: 99}]}
"""


def test_a_clean_set_is_one_line(binary, tmp_path):
    done = Cli(binary, tmp_path)("check", "-f", "-", stdin=OFFERS + FAILING_TEST.replace("99", "9"))
    assert (done.returncode, done.stdout, done.stderr) == (0, "ok: 4 resources, 1 test passed\n", "")


def test_a_caret_points_into_a_block_scalar(binary, tmp_path):
    cli = Cli(binary, tmp_path)
    done = cli("check", "-f", cli.write("p.yaml", OFFERS.replace("identity", "identty")))
    assert done.returncode == 1
    assert done.stdout.splitlines() == [
        "error: unknown variable `identty`",
        " --> p.yaml:8:15",
        "  |",
        "8 |       && size(identty.roles) > 0",
        "  |               ^^^^^^^ spec.expression of RuleBody by-role",
        "  |",
        "  = help: did you mean `identity`?",
        "",
        "failed: 4 resources, 1 error",
    ]


def test_a_failing_test_is_a_diff(binary, tmp_path):
    cli = Cli(binary, tmp_path)
    done = cli("check", "-f", cli.write("p.yaml", OFFERS + FAILING_TEST))
    assert done.returncode == 1
    assert done.stdout.startswith("error: the test `a viewer sees cheap offers` fails\n")
    diff = [line[11:] for line in done.stdout.splitlines()[7:11]]
    assert diff == ["  body: [", '    {"id":1,"priority":1}', '-   {"id":2,"priority":99}', "  ]"]
    report = cli.json("check", "-f", "p.yaml", exit_code=1)
    assert report["tests"] == {"run": 1, "failed": 1}
    assert report["findings"][0]["differences"][0]["actual"] == [{"id": 1, "priority": 1}]


def test_a_long_line_is_cut_and_keeps_its_column(binary, tmp_path):
    text = f'{{"metadata": {{"name": "a", "annotations": {{"x": "{"é" * 5000}"}}}}, "spec": {{"alow": []}}, '
    text += '"apiVersion": "sluicegate.dev/v1alpha1", "kind": "AclPolicy"}'
    shown = Cli(binary, tmp_path)("check", "-f", "-", stdin=text).stdout
    assert f"--> <stdin>:1:{text.index('alow')}\n  |\n1 | ..." in shown
    assert len(shown) < 1500


def test_a_file_cannot_steer_the_terminal(binary, tmp_path):
    text = OFFERS.replace("resFil:", '"\\e[2Jres": []\n  resFil:').replace("name: list", 'name: "\\e[2J"')
    shown = Cli(binary, tmp_path)("check", "-f", "-", stdin=text).stdout
    assert "unknown field" in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_a_terminal_gets_colour(binary, no_color, coloured):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": no_color}
    subprocess.run([binary, "check", "-f", "-"], input=b"a: [", stdout=terminal, env=environment, timeout=TIMEOUT)
    shown = os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert b"error" in shown
    assert (b"\x1b[" in shown) == coloured


def test_a_reader_that_has_left_is_no_crash(binary):
    reading, writing = os.pipe()
    os.close(reading)
    command = [binary, "check", "-f", "-"]
    done = subprocess.run(command, input=OFFERS.encode(), stdout=writing, stderr=subprocess.PIPE, timeout=TIMEOUT)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("arguments", [[], ["-f"], ["-f", "missing.yaml"], ["-f", "-", "-o", "xml"]], ids=str)
def test_a_wrong_command_line_exits_with_2(binary, tmp_path, arguments):
    done = Cli(binary, tmp_path)("check", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: ")


def test_files_with_nothing_of_ours_do_not_pass(binary, tmp_path):
    done = Cli(binary, tmp_path)("check", "-f", "-", stdin="apiVersion: v1\nkind: Service\n")
    assert done.returncode == 1
    assert "the files hold no sluicegate resources" in done.stdout
