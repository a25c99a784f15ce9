import pytest
from frameworks import Api
from reviewing import Tool


@pytest.fixture
def tool(binary, tmp_path):
    return Tool(binary, tmp_path)


@pytest.fixture(scope="session")
def staff_description():
    """What drf-spectacular writes."""
    with Api("django_api", "/api/schema/") as api:
        return api.description().decode()
