"""The constants of continuation. Distances are shares of the front's extent.

A pair that counts iterations means its first number, plus its second for each real variable.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ContinuationSettings:
    # Descents hold dense matrices, so a problem with more reals or constraints than this is left to
    # the other strategies.
    most_reals: int = 200
    most_constraints: int = 1_000

    # Its share of the budget.

    # Its weight is at most this power of its merit, times a factor. Where other strategies gain
    # more, they are about to overturn the front that it would make exact.
    greed: float = 1.5
    # That factor, with no trust and with full trust.
    factors: tuple[float, float] = (0.3, 8.7)
    # Until it has had this share of the budget, it is trusted as far as its descents converge.
    trial: float = 0.12
    # After that, the trust is multiplied by this power of the share of the front that is traced.
    trust_power: float = 1.25
    # That share is measured on this many designs of the front.
    sampled: int = 32
    # Accuracy adds next to no hypervolume. So with full trust, each evaluation is credited with
    # this many times the squared spacing, which is more than one that only fills a gap gains.
    assumed_gain: float = 20.0
    # A small budget is best spent on more leaves, traced less exactly. A budget is small up to the
    # first of these numbers, and usual from the second.
    small_budgets: tuple[int, int] = (6_000, 10_000)
    # On a small budget, this replaces `trust_power`.
    small_trust_power: float = 0.5
    # On a small budget, the tolerance of descents is this many times looser.
    small_loosening: float = 15.0

    # Descents.

    # After each solve, the record of earlier descents counts for this share.
    memory: float = 0.7
    # A descent inherits a Hessian from this many reals up. With fewer, it learns its own sooner.
    worth_inheriting: int = 6
    # The finite-difference step is chosen by a vote among this many designs.
    precision_tests: int = 5
    # For each such step, the least tolerance that a model which needs that step can meet.
    noise: tuple[float, ...] = (0.0, 3e-6, 1e-3)
    # The tolerance is this power of the spacing, so that a traced design is far nearer to its front
    # than to the next design.
    tolerance_power: float = 1.6
    # For that purpose, no spacing counts as wider than this.
    widest_spacing: float = 2e-3
    # The further iterations that a descent takes if it meets a kink.
    kink_iterations: tuple[int, int] = (10, 3)
    # The latest rows of descents are kept, so that later ones need not evaluate them again. These
    # are the most rows, and the most numbers in them.
    recalled: tuple[int, int] = (8_000, 400_000)
    # Descents vary, so a solve is allowed this many times their usual cost.
    reserve: int = 3

    # Polishing leaves, and finding the ends of their fronts.

    # The weight of this step while a leaf on the front is not yet traced.
    finishing: float = 8.0
    # The tolerance of polishing, which only has to show whether a leaf touches the front.
    polish_tolerance: float = 1e-5
    # The tolerance with one objective, where polishing gives the answer itself.
    single_objective_tolerance: float = 1e-12
    # The usual and the greatest iterations of polishing, and of a descent to an end.
    usual_polish: tuple[float, float] = (3, 1 / 8)
    longest_polish: tuple[int, int] = (12, 2)
    usual_end: tuple[float, float] = (6, 1 / 2)
    longest_end: tuple[int, int] = (30, 2)
    # A leaf's ends may cost this share of the budget, and less where few descents converge.
    dearest_ends: float = 0.3
    # A polished leaf with at most this remoteness counts as touching the front.
    touching: float = 0.1
    # A polished leaf counts as this many times as remote as one that polishing may still improve.
    polished_handicap: float = 4.0
    # A leaf that is more remote than this is left alone.
    reach: float = 30.0
    # Leaves are traced in the order of the gap that they may close, counted up to this.
    largest_novelty: float = 0.1
    # Each unit of a leaf's remoteness is set against this much of that gap.
    remoteness_price: float = 0.01
    # The ends of this many traced leaves are kept, as first guesses for the next ones.
    kept_ends: int = 50

    # Splitting segments.

    # The weight of this step where descents converge. Its gain in hypervolume would be too small.
    splitting_weight: float = 2.0
    # The iterations of a usual split.
    usual_split: int = 3
    # The most splits in a row, so that no long chain holds up the run: in a solve that also finds
    # ends, and in one that does not.
    depths: tuple[int, int] = (3, 4)
    # A segment is not split for now if it is accurate enough for this share of the present spacing.
    spacing_ahead: float = 1 / 15
    # A solve tests its segments against this many designs of the front.
    front_sample: int = 400
    # A design that beats a segment by less than this is no reason to trace its leaf again.
    significant: float = 1e-5

    # Filling segments.

    # The weight of this step while all its points enter the archive.
    filling_weight: float = 4.0
    # The latest solve counts for this share of the estimate of how many enter.
    success_rate: float = 0.4
    # A segment's spacing is at least this many times its error: usually, and after `last`.
    spacing_per_error: tuple[float, float] = (100.0, 4.0)
    # After this share of the budget, segments are filled as finely as the budget allows.
    late: float = 0.55
    # That is down to this share of the spacing that the whole front could have.
    late_spacing: float = 1 / 20
    # After this share of the budget, filling no longer waits for segments to become accurate.
    last: float = 0.85
    # The archive counts as full at this share of its limit.
    full: float = 0.9
    # Once it is full, only segments whose spacing is this many times the median are filled.
    sparse: float = 2.1
    # A segment is split again if more than this share of its points are infeasible.
    most_infeasible: float = 0.3
    # Many points turn out to be dominated, so they are drawn in up to this many rounds.
    rounds: int = 4
    # The rounds end once they have found this share of the points that were asked for.
    enough: float = 0.6
    # With less than this share of them to offer, filling waits for more segments.
    least_share: float = 1 / 8


SETTINGS = ContinuationSettings()
