"""Every case in this folder's YAML files is a test. `case_files` describes their format."""

import pytest
from case_files import load_suites, staged

CASES = [
    pytest.param(suite, case, id=f"{suite.name} #{number} {case['send'][:50]}")
    for suite in load_suites()
    for number, case in enumerate(suite.cases, 1)
]


@pytest.fixture(scope="module")
def stage(request, binary, issuer, tmp_path_factory):
    with staged(binary, request.param, issuer, tmp_path_factory.mktemp("suite")) as running:
        yield running


@pytest.mark.parametrize(("stage", "case"), CASES, indirect=["stage"], scope="module")
def test_case(stage, case):
    stage.check(case)
