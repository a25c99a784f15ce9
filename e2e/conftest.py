"""Fixtures that every black-box test of the built binary may use."""

import os
from pathlib import Path

import pytest
from harness import Issuer

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def binary() -> str:
    path = Path(os.environ.get("SLUICEGATE_BIN", ROOT / "target/debug/sluicegate")).resolve()
    assert path.is_file(), f"{path} is not built: run `cargo build --workspace`, or set SLUICEGATE_BIN"
    return str(path)


@pytest.fixture(scope="session")
def issuer() -> Issuer:
    return Issuer()
