"""Fixtures that every black-box test of the built binary may use."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness", "case_files")

from frameworks import Api  # noqa: E402
from harness import ROOT, Issuer, Server  # noqa: E402
from serving import FileGateway  # noqa: E402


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


@pytest.fixture
def serve(binary, issuer, upstream, tmp_path_factory) -> Iterator[Callable[..., FileGateway]]:
    """serve(spec, *flags) starts a gateway in front of `upstream`, or of the URL `to`, until the test ends."""
    with ExitStack() as running:

        def start(spec, *flags, to=upstream.url, **options):
            gateway = FileGateway(binary, issuer, tmp_path_factory.mktemp("gateway"), to, spec, *flags, **options)
            running.callback(lambda: print(gateway.stderr()[-4000:]))  # pytest shows it if the test fails.
            return running.enter_context(gateway)

        yield start


@pytest.fixture
def django_api() -> Iterator[Api]:
    with Api("django_api", "/api/schema/") as api:
        yield api


@pytest.fixture
def fastapi_api() -> Iterator[Api]:
    with Api("fastapi_api", "/openapi.json") as api:
        yield api
