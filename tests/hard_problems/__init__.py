"""Problems with known fronts that test how general the search is. tests/README.md lists them.

hard = HARD["kinks"]
result = minimize(hard.problem(), workers=0)    # compare result.F with hard.front()
"""

from tests.hard_problems import constrained, discrete, families, landscapes
from tests.hard_problems.base import HardProblem

HARD: dict[str, HardProblem] = {
    "knapsack": discrete.KNAPSACK,
    "switches": discrete.SWITCHES,
    "wide_integers": discrete.WIDE_INTEGERS,
    "shuffled_catalogue": discrete.SHUFFLED_CATALOGUE,
    "many_reals": landscapes.MANY_REALS,
    "kinks": landscapes.KINKS,
    "local_fronts": landscapes.LOCAL_FRONTS,
    "noise": landscapes.NOISE,
    "no_integers": landscapes.NO_INTEGERS,
    "tiny_region": constrained.TINY_REGION,
    "equalities": constrained.EQUALITIES,
    "scales": constrained.SCALES,
    "integer_families": families.INTEGER_FAMILIES,
    "rugged_families": families.RUGGED_FAMILIES,
}
