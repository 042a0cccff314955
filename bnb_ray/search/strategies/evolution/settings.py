"""The constants of evolution. Distances are shares of the front's extent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EvolutionSettings:
    # The population's weight when it has gained nothing: at the start, and from that share of the
    # budget on. It is what finds the right basin, and adds little to the front until it has.
    floors: tuple[float, float] = (4.0, 0.1)
    exploring_until: float = 0.6
    # It gives up this share of that weight where the front is traced, and so has stood still.
    yields: float = 0.85
    # The floor of evolution on the front.
    front_floor: float = 0.05

    # A population grows between these sizes meanwhile: a small one converges sooner. It is larger
    # where there are discrete variables, because it must then keep many leaves alive.
    populations: tuple[int, int] = (50, 100)
    real_populations: tuple[int, int] = (16, 50)
    # A leaf holds one place in it for each so many reals, unless places are spare. Otherwise the
    # first good leaves fill it, and those that are better once their reals are right die out.
    reals_per_place: int = 4
    # It takes in incumbents, but on a mixed problem only after this share of the budget. Before
    # that, polished designs would crowd out leaves whose reals are not right yet.
    apart_until: float = 0.5
    # For this share of the budget a second population ignores the constraints, and breeds this
    # share of the generations. It crosses infeasible regions (Tian et al., 2021).
    unconstrained_until: float = 0.5
    unconstrained_share: float = 0.35
    # A solve's children come in about so many generations, each within these sizes.
    generations: int = 20
    broods: tuple[int, int] = (12, 200)
    # So many of the nearest members count as near mates.
    mates: int = 10

    # A solve on the front knows so many of its members, and each generation works on this share of
    # them, or on the last number if that is more.
    front_sample: int = 2_000
    stretch: float = 0.1
    fewest_in_stretch: int = 10
    # A gap draws parents in proportion to its width up to this, since it may be a true break.
    widest_gap: float = 0.05
    # Beyond two objectives, a parent is the best from a reference point this far from a member.
    reference_noise: float = 0.03

    # An operator's odds are its recent success against the best one's, plus this floor.
    operator_floor: float = 0.15
    # How much of their record still counts after each generation.
    memory: float = 0.96

    # Each child is the best of so many variations. A large budget is the sign of a cheap model, so
    # they become fewer from the second number of evaluations on, and where the front is traced.
    trials: int = 16
    thinning_from: int = 25_000
    # This share of children is not screened, so that a wrong model is corrected.
    blind: float = 0.2
    # The quadratic is fitted to so many of the latest rows for each term, and at least the second
    # number. It is fitted again after so many evaluations, and left out beyond so many terms.
    rows_per_term: int = 4
    fewest_rows: int = 100
    refit: int = 100
    most_terms: int = 300
    # A row's weight halves at this quantile of the distances behind the front.
    behind: float = 0.7
    # Away from the front, a child is taken to share this much of its parent's residual.
    inherited: float = 0.5
    # On the front, residuals are interpolated between so many rows near the parents, out of so many
    # of the latest.
    local_rows: int = 120
    remembered: int = 3_000
    # So many constraints are modelled: those that were broken most often.
    most_constraints: int = 12
    # A choice with up to so many options has an input for each.
    most_options: int = 12


SETTINGS = EvolutionSettings()
