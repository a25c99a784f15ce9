"""Each server starts once, since that is slow. A test finds its first rows in it."""

from contextlib import ExitStack, contextmanager
from functools import cache

import pytest
from frameworks import Api
from recipes import Django, JsonApi, json_server, recipe, site_of


@contextmanager
def on_django(framework, module):
    with Api(module, framework.list_path) as api:
        yield framework(api)


@pytest.fixture(scope="session")
def started(binary, issuer, tmp_path_factory):
    servers = {
        "django": lambda: on_django(Django, "django_api"),
        "django with suffixes": lambda: on_django(Django, "django_suffixes_api"),
        "jsonapi": lambda: on_django(JsonApi, "jsonapi_api"),
        "json-server": lambda: json_server(tmp_path_factory.mktemp("json-server")),
    }
    with ExitStack() as running:

        @cache
        def start(name):
            api = running.enter_context(servers[name]())
            folder = tmp_path_factory.mktemp("gateway")
            return running.enter_context(site_of(api, recipe(api.recipe), binary, issuer, folder))

        yield start


@pytest.fixture
def site(request, started):
    """The recipe in front of the server that the test's `site` parameter names."""
    site = started(request.param)
    site.api.restore()
    return site


@pytest.fixture
def varied(site, binary, issuer, tmp_path):
    """The same server behind its recipe, after a change to the grants, the policy or the fields of `data`."""
    with ExitStack() as running:

        def start(edit_grants=list, policy=(), **data):
            data_policy, collection, *_, access = resources = recipe(site.api.recipe)
            edit_grants(data_policy["spec"]["grants"])
            access["spec"].update(policy)
            collection["spec"]["data"].update(data)
            return running.enter_context(site_of(site.api, resources, binary, issuer, tmp_path))

        yield start
