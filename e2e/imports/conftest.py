from collections.abc import Callable
from pathlib import Path

import pytest
from harness import Issuer, manifest, resource
from importing import TOKENS, UPSTREAM, Files, Imported, Workshop


@pytest.fixture
def workshop(binary: str, tmp_path: Path) -> Workshop:
    return Workshop(binary, tmp_path)


@pytest.fixture(params=["imported", "read directly"])
def load(request: pytest.FixtureRequest, workshop: Workshop, issuer: Issuer) -> Callable[[Files], Imported]:
    """Takes Light-Fabric's files both ways, which must decide alike."""

    def load(files: Files) -> Imported:
        if request.param == "imported":
            return workshop.imported("light-fabric", files, *TOKENS, *UPSTREAM)
        policy = resource("AccessControlPolicy", "loans", {"authentication": {"jwt": [issuer.provider]}})
        workshop.write({**files, "policy.yaml": manifest([policy])})
        return Imported(workshop, [*files, "policy.yaml"])

    return load
