"""Switches that turn a part of the search off, for the ablations and for `pytest --without`."""

import contextlib
from collections.abc import Iterator
from unittest import mock

import numpy as np

from bnb_ray.problem.encoding.axes import Options
from bnb_ray.search.facts import store
from bnb_ray.search.strategies.branch_and_bound.strategy import BranchAndBound
from bnb_ray.search.strategies.evolution.settings import SETTINGS as EVOLUTION
from bnb_ray.search.strategies.registry import STRATEGIES
from bnb_ray.search.strategies.surrogate import models, proposer
from bnb_ray.search.strategies.surrogate.settings import SETTINGS as SURROGATE
from bnb_ray.surrogates import fitting, outliers


def _setting(settings, **values):
    return mock.patch.dict(vars(settings), values)


SWITCHES = {
    "nothing": contextlib.nullcontext(),
    **{kind.name: mock.patch.object(kind, "applies", lambda *_: False) for kind in STRATEGIES},
    "warm_starts": mock.patch.object(BranchAndBound, "_warm_start"),
    "screening": _setting(EVOLUTION, trials=1),
    "sentinels": mock.patch.object(store, "sentinels_in", lambda *_: np.empty((0, 2))),
    # The rest are parts of the surrogate.
    "option_bounds": _setting(SURROGATE, trials_until=1.0),
    "outliers": mock.patch.object(outliers, "_FAR_SHARE", 0.0),
    "additive_term": mock.patch.object(fitting, "_ADDITIVE_COST", 1e9),
    "copy_limit": _setting(SURROGATE, copy_share=1.0),
    "plateaus": mock.patch.object(proposer, "is_flat", lambda *_: False),
    "failures": mock.patch.object(models, "_failed", lambda _, rows: np.zeros(len(rows), bool)),
    "equalities": mock.patch.object(models.Models, "projected", lambda _, X: X),
    "columns": mock.patch.object(
        Options, "descriptors", property(lambda axis: np.empty((len(axis.options), 0)))
    ),
    "yielding": _setting(SURROGATE, least_success=-1.0),
}


@contextlib.contextmanager
def without(*parts: str) -> Iterator[None]:
    """Within this, searches in this process lack these `parts`."""
    with contextlib.ExitStack() as patches:
        for part in parts:
            patches.enter_context(SWITCHES[part])
        yield
