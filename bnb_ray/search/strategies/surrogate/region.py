"""The part of the front that one batch is for, and the rows that its models learn from."""

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.space import VIOLATION
from bnb_ray.search.facts.view import Facts
from bnb_ray.search.strategies.surrogate.settings import SETTINGS
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.fitting import TUNING_ROWS
from bnb_ray.surrogates.subsets import graded_subset

# Repeated steps of this share of a range cover it evenly, however many steps there are.
_GOLDEN = (5**0.5 - 1) / 2
# `_LANDMARKS` members stand for the front. A front with fewer than `_FEWEST_ANCHORS` is taken
# whole, and the next best rows make up the number.
_LANDMARKS, _FEWEST_ANCHORS = 60, 10


class Region:
    """The whole front while one surrogate can take all rows, and one stretch of it after that.

    This bounds the cost of a fit, which is cubic in the rows, and lets the surrogates adapt to each
    stretch.
    """

    def __init__(self, facts: Facts, features: Features, turn: int) -> None:
        space, self._scale = facts.space, facts.scale
        # Designs from an earlier run are in the archive, but not in the store.
        best = facts.best(TUNING_ROWS)
        stored = np.isin(keys_of(space.X(best)), keys_of(space.X(facts.rows)))
        self.rows = np.concatenate([best[~stored], facts.auxiliary, facts.rows])
        self._inside = np.ones(1, dtype=bool)
        self._landmarks = np.zeros((1, space.objectives))
        if len(self.rows) <= SETTINGS.training_rows:
            return
        if facts.front_size < _FEWEST_ANCHORS:
            anchors = best[:_FEWEST_ANCHORS] if len(best) else space.void(space.resting[None])
        else:
            anchors = facts.archive.spread(_LANDMARKS)
            self._landmarks = self._across(space.F(anchors))
            centre = self._landmarks[int(turn * _GOLDEN % 1 * len(anchors))]
            distances = np.abs(self._landmarks - centre).sum(axis=1)
            # The user's known rows count only as far as they are on the front. Many poor ones would
            # otherwise make the stretch needlessly short.
            share = min(
                SETTINGS.training_rows / (len(self.rows) - facts.given + facts.front_size), 1
            )
            self._inside = distances <= np.quantile(distances, share)
            anchors = anchors[self._inside]
        U, A = (features(space.X(rows), logs=True) for rows in (self.rows, anchors))
        sizes = (SETTINGS.training_rows, int(SETTINGS.training_rows * SETTINGS.even_share))
        picks = graded_subset(U, A, features.nominal, *sizes, SETTINGS.near)
        # Make sure of at least one row that did not fail.
        self.rows = self.rows[np.union1d(picks, self.rows[:, VIOLATION].argmin())]

    def holds(self, F: Floats) -> Mask:
        """Whether each point lies on this stretch of the front, ahead of it, or behind it."""
        distances = np.abs(self._across(F)[:, None] - self._landmarks).sum(axis=2)
        inside: Mask = self._inside[distances.argmin(axis=1)]
        return inside

    def _across(self, F: Floats) -> Floats:
        """Positions along the front: scaled objectives, less their part along the diagonal."""
        scaled: Floats = F / self._scale
        scaled -= scaled.mean(axis=1, keepdims=True)
        return scaled
