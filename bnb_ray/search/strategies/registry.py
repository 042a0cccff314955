"""The strategies of `algorithm=bnb`. To add one, list it here."""

from bnb_ray.search.strategies.branch_and_bound.strategy import BranchAndBound
from bnb_ray.search.strategies.continuation.strategy import Continuation
from bnb_ray.search.strategies.enumeration import Enumeration
from bnb_ray.search.strategies.evolution.strategies import ArchiveEvolution, PopulationEvolution
from bnb_ray.search.strategies.local_search import ParetoLocalSearch
from bnb_ray.search.strategies.protocol import Strategy
from bnb_ray.search.strategies.repetition import Repetition
from bnb_ray.search.strategies.root import RootSolve
from bnb_ray.search.strategies.surrogate.strategy import SurrogateSearch

# Of two strategies with an equal claim, the one that is listed first goes first.
STRATEGIES: list[type[Strategy]] = [
    Repetition,
    Enumeration,
    RootSolve,
    SurrogateSearch,
    Continuation,
    ParetoLocalSearch,
    PopulationEvolution,
    ArchiveEvolution,
    BranchAndBound,
]
