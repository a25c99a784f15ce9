from contextlib import ExitStack

import kube
import pytest
from offers_site import Site
from operated import Api


@pytest.fixture(scope="session")
def api(binary):
    """An API server for this folder alone, since its tests stop it and register webhooks with it."""
    with kube.api_server() as cluster:
        api = Api(cluster)
        api.install_crds(binary)
        yield api


@pytest.fixture
def site(api, binary, issuer, upstream):
    """An empty namespace, with nothing running."""
    api.connection.close()  # The server may have closed it while it was idle.
    with ExitStack() as running:
        yield Site(api, binary, issuer, upstream, running)


@pytest.fixture
def offers(site):
    """The offers example, enforced by one gateway."""
    site.start_operator()
    site.serve_offers()
    return site
