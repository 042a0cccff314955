"""The second step of continuation: split the segments whose interpolation is least accurate."""

import numpy as np

from bnb_ray.problem.encoding.space import Space
from bnb_ray.search.solves.base import Outcome, Solve
from bnb_ray.search.strategies.continuation import segments as geometry
from bnb_ray.search.strategies.continuation.operator import Operator
from bnb_ray.search.strategies.continuation.settings import SETTINGS
from bnb_ray.search.strategies.continuation.trace import Trace
from bnb_ray.settings import Settings


class Splitting(Operator):
    """Predicts each segment's midpoint, and corrects it by a descent onto the leaf's front."""

    name = "splitting"

    @staticmethod
    def applies(space: Space, settings: Settings) -> bool:
        return space.objectives == 2

    def weight(self, merit: float) -> float:
        accuracy = SETTINGS.splitting_weight * self.descents.smoothness
        return self.floor + max(merit, accuracy)

    def propose(self, size: int, allowance: int, rng: np.random.Generator) -> Solve | None:
        facts, curves = self.facts, self.curves
        segments = curves.living()
        lengths = geometry.lengths(self.space, segments, facts.scale)
        rough = geometry.rough(segments, curves.smooth, curves.sure)
        rough &= ~curves.busy & (lengths > 2 * facts.finest)
        usual = self.descents.cost(SETTINGS.usual_split)
        if not rough.any() or allowance < usual:
            return None
        allowance = min(allowance, max(size, SETTINGS.reserve * usual))
        doubt = np.minimum(curves.hopes, segments["error"] + segments["margin"])
        urgency = np.where(rough, doubt * np.sqrt(lengths), 0)
        count = min(max(1, allowance // usual), int(rough.sum()))
        chosen = np.argsort(-urgency, kind="stable")[:count]
        return curves.trace(allowance, self.space.no_rows(), chosen)

    def observe(self, solve: Trace, outcome: Outcome) -> None:
        self.curves.replace(solve.subjects, outcome.report["segments"])
