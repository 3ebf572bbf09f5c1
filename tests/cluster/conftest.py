import dask
import pytest
from distributed import Client

from support.sites import on_loopback


@pytest.fixture
def cluster(request):
    """Two real worker processes."""
    # A forked worker starts without importing Dask again, but has not this test's environment.
    method = "spawn" if "paced" in request.fixturenames else "forkserver"
    settings = {
        "distributed.worker.multiprocessing-method": method,
        "distributed.deploy.lost-worker-timeout": "1h",  # or Dask gives up one that is killed often
    }
    with dask.config.set(settings), on_loopback(2) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client
