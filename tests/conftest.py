import os
from dataclasses import replace
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from bnb_ray.execution.backends.ray.cluster.connection import kept_alive
from bnb_ray.execution.compiling import Compiler
from bnb_ray.search.strategies.surrogate.settings import SETTINGS
from bnb_ray.study.driver import Driver
from tests.switches import SWITCHES, without

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, default=0, help="add this to every search's seed")
    parser.addoption(
        "--without", action="append", default=[], choices=SWITCHES, help="a part of the search"
    )


@pytest.fixture(scope="session", autouse=True)
def parts_switched_off(request):
    """Shows whether a test notices the loss of the part that it is about."""
    with without(*request.config.getoption("--without")):
        yield


@pytest.fixture(scope="session", autouse=True)
def shifted_seeds(request):
    """Shows whether a test holds on other seeds. Runs in other processes keep theirs."""
    shift, start = request.config.getoption("--shift-seeds"), Driver.__init__

    def shifted(self, space, settings, *more, **named):
        start(self, space, replace(settings, seed=settings.seed + shift), *more, **named)

    with pytest.MonkeyPatch.context() as patch:
        if shift:
            patch.setattr(Driver, "__init__", shifted)
        yield


def pytest_sessionstart(session):
    """Compile every kernel first, so that no test hears of it or waits for it."""
    if not hasattr(session.config, "workerinput"):
        strategies = "bnb_ray.search.strategies"
        modules = [
            "bnb_ray.search.algorithms.scheduler",
            "bnb_ray.search.algorithms.paper",
            f"{strategies}.registry",
        ]
        modules += [f"{strategies}.surrogate.proposer", "bnb_ray.analysis.metrics.box_tree"]
        Compiler(modules, print).finish()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the true fronts out of the user's cache."""
    os.environ["BNB_RAY_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="module")
def quick_surrogate():
    """The surrogate looks for candidates less thoroughly, in modules that test other things."""
    with mock.patch.dict(vars(SETTINGS), generations=10, refinements=1, branch_generations=3):
        yield


@pytest.fixture
def small_fits(monkeypatch):
    """A report's surrogates are fitted to fewer designs, in tests that do not judge them."""
    monkeypatch.setattr("bnb_ray.analysis.predicting.output._MOST_DESIGNS", 100)
    monkeypatch.setattr("bnb_ray.analysis.predicting.output._COVERING", 30)


@pytest.fixture
def in_turn(monkeypatch):
    """Solves share no call of a vectorised model, which so sees designs in the order asked."""
    monkeypatch.setattr("bnb_ray.execution.backends.in_process._SHARED_CALL", 0)


@pytest.fixture(scope="module")
def one_ray():
    """The module's runs on Ray share one."""
    with kept_alive():
        yield


@pytest.fixture(params=[0, pytest.param(2, marks=pytest.mark.slow)], ids=["in_process", "on_ray"])
def workers(request, one_ray):
    return request.param
