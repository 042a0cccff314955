"""A strategy of one's own, beside the built-in ones."""

from dataclasses import dataclass

from bnb_ray import minimize, problems
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.strategies.registry import STRATEGIES


@dataclass(frozen=True)
class MutationSettings:
    # Wide enough to leave a leaf, as a share of each range.
    first_step: float = 0.1


class GaussianMutation(Strategy):
    """Mutates incumbents, with Rechenberg's one-fifth rule for the step."""

    name = "mutation"
    settings = MutationSettings()
    saved = ("step",)  # Its state: these attributes are what `dump` and `load` carry.
    step = settings.first_step

    def propose(self, size, allowance, rng):
        space = self.space
        X = space.X(self.facts.archive.spread(min(size, allowance)))
        moves = self.step * (space.upper - space.lower) * rng.standard_normal(X.shape)
        return self.facts.new_designs(space.legal(X + moves))

    def observe(self, solve, outcome):
        self.step *= 1.2 if len(self.facts.added_gaps) > outcome.evaluations / 5 else 0.8


STRATEGIES.append(GaussianMutation)
result = minimize(problems.get("brake"), evaluations=10_000, workers=0)
assert result.history["spent.mutation"].iloc[-1] > 0
