"""Fixtures that every black-box test of the built binary may use."""

import os
from collections.abc import Iterator
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness", "case_files")

from harness import ROOT, Issuer, Server


@pytest.fixture(scope="session")
def binary() -> str:
    path = Path(os.environ.get("SLUICEGATE_BIN", ROOT / "target/debug/sluicegate")).resolve()
    assert path.is_file(), f"{path} is not built: run `cargo build --workspace`, or set SLUICEGATE_BIN"
    return str(path)


@pytest.fixture(scope="session")
def issuer() -> Issuer:
    return Issuer()


@pytest.fixture
def upstream() -> Iterator[Server]:
    with Server() as server:
        yield server
