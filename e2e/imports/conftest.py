from pathlib import Path

import pytest
from importing import Workshop


@pytest.fixture
def workshop(binary: str, tmp_path: Path) -> Workshop:
    return Workshop(binary, tmp_path)
