import pytest

from bnb_ray.execution.backends.ray.cluster.connection import kept_alive


@pytest.fixture(scope="module")
def one_ray():
    """The module's runs on Ray share one."""
    with kept_alive():
        yield


@pytest.fixture(params=[0, pytest.param(2, marks=pytest.mark.slow)], ids=["in_process", "on_ray"])
def workers(request, one_ray):
    return request.param
