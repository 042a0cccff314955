"""The constants of continuation. Distances are shares of the front's extent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ContinuationSettings:
    # Descents hold dense matrices, so a larger problem is left to the other strategies.
    most_reals: int = 200
    most_constraints: int = 1_000

    # Its weight is that of its operators, but at most this power of its merit, times a factor that
    # rises with trust. Where others gain more, they are about to overturn what it would make exact.
    floor: float = 0.05
    greed: float = 1.5
    factors: tuple[float, float] = (0.3, 8.7)
    # It is trusted as far as descents converge: in full until it has had this share of the budget,
    # and then by this power of the share of the front that lies in traced leaves.
    trial: float = 0.12
    trust_power: float = 1.25
    # That share is measured on so many incumbents.
    sampled: int = 32
    # Accuracy adds no area by itself. So in full trust, an evaluation is taken to gain so many
    # times the squared spacing, which is more than one that only fills a gap.
    assumed_gain: float = 20.0

    # A small budget can neither explore far nor make a whole front exact, and is best spent on more
    # leaves. So up to the first of these budgets, trust has that power, and the tolerance is so
    # many times looser. Both pass into their usual values at the second.
    small_budgets: tuple[int, int] = (6_000, 10_000)
    small_trust_power: float = 0.5
    small_loosening: float = 15.0

    # What descents learn of the model.

    # How much of their record still counts after each solve that made some.
    memory: float = 0.7
    # With fewer reals than this, a Hessian is learnt sooner than a wrong one is unlearnt.
    worth_inheriting: int = 6
    # The finite-difference step is chosen by a vote among this many designs.
    precision_tests: int = 5
    # By that step, the accuracy that a model which needs it can hardly exceed.
    noise: tuple[float, ...] = (0.0, 3e-6, 1e-3)
    # A traced design must be far nearer its front than to the next design: within this power of
    # the spacing, counted as no wider than the second number. Each so many reals loosen it again,
    # since they make every iteration dearer.
    tolerance_power: float = 1.6
    widest_spacing: float = 2e-3
    reals_per_loosening: int = 6
    # A kink costs a descent this many more iterations: a constant, and so many for each real.
    kink_iterations: tuple[int, int] = (10, 3)
    # The latest rows of descents are kept for later ones: at most so many rows and numbers. A solve
    # is sent at most the third.
    recalled_rows: int = 8_000
    recalled_numbers: int = 400_000
    sent_rows: int = 2_000

    # Polishing leaves, and finding their ends.

    ends_floor: float = 0.1
    # The weight while a leaf on the front awaits tracing, if descents work and leaves last.
    # Finishing a leaf is worth more than the area that it adds.
    finishing: float = 8.0
    # So many lasting leaves are assumed at first, so that one lost leaf does not end tracing.
    lasting_prior: int = 3
    # Polishing only has to tell a leaf that touches the front from one that does not. With one
    # objective it gives the answer itself.
    polish_tolerance: float = 1e-5
    single_objective_tolerance: float = 1e-12
    # Iterations, each as a constant and so many for each real: of a usual polish and the longest,
    # and of a usual descent to an end and the longest.
    usual_polish: tuple[float, float] = (3, 1 / 8)
    longest_polish: tuple[int, int] = (12, 2)
    usual_end: tuple[float, float] = (6, 1 / 2)
    longest_end: tuple[int, int] = (30, 2)
    # Descents vary, so a solve is allowed this many times their usual cost.
    reserve: int = 3
    # A leaf's ends may cost this share of the budget, and less where few descents converge.
    dearest_ends: float = 0.3
    # Ends that cost more than this, and than a usual solve, wait for a look at the neighbours.
    dear: int = 100
    # A polished leaf at most this remote touches the front, as near as can be told.
    touching: float = 0.1
    # A polished leaf is this many times as remote as it looks, beside one that may yet improve.
    polished_handicap: float = 4.0
    # A leaf is left alone if it is more remote than this: at the start of the run, and at its end.
    reach: tuple[float, float] = (10.0, 100.0)
    # Leaves are traced in order of the gap they may add, counted up to this, less this price on
    # their remoteness.
    largest_novelty: float = 0.1
    remoteness_price: float = 0.01
    # The ends of this many leaves are kept, as hints for the next.
    kept_ends: int = 50

    # Splitting segments.

    splitting_floor: float = 0.03
    # Accuracy adds next to no area, so this weight stands in for it wherever descents converge.
    splitting_weight: float = 2.0
    # The iterations of a usual split.
    usual_split: int = 3
    # The most splits in a row, so that no long chain holds up the run: in a solve that also finds
    # ends, and in one that does not.
    depths: tuple[int, int] = (2, 4)
    # A small budget has too few solves for that, and allows this share more.
    small_deepening: float = 0.5
    # A segment is accurate for now if it is so for this share of the present spacing.
    spacing_ahead: float = 1 / 15
    # A solve tests segments against this many incumbents.
    front_sample: int = 400
    # A design that beats a segment by less than this is no reason to trace its leaf again.
    significant: float = 1e-5

    # Filling segments.

    filling_floor: float = 0.02
    # The weight while all its points enter the archive, and how fast that record changes.
    filling_weight: float = 4.0
    success_rate: float = 0.4
    # A segment is filled to a spacing of no less than this many times its error; late in the run,
    # when it is now or never, the second.
    spacing_per_error: tuple[float, float] = (100.0, 4.0)
    # The share of the budget after which filling goes as fine as it can, down to this share of the
    # finest spacing; and after which it no longer waits for accuracy.
    late: float = 0.55
    late_spacing: float = 1 / 20
    last: float = 0.85
    # Filling aims at this share of the archive's limit. Then it fills only stretches that are more
    # than twice as sparse as the median.
    full: float = 0.9
    sparse: float = 2.1
    # A segment with a larger share of infeasible points is rougher than it seemed.
    most_infeasible: float = 0.3
    # Many candidates are dominated, so up to so many rounds are drawn, for this share of a solve.
    rounds: int = 4
    enough: float = 0.6
    # A smaller share of a solve's points is not worth one, while there are others to wait for.
    least_share: float = 1 / 8

    # Pascoletti-Serafini scalarisation.

    scalarisation_floor: float = 0.02
    # This share of its starts lie near the middle of a gap, which halves it. The others lie up to
    # a gap's length beyond either end, which extends the front.
    inside_share: float = 0.75
    places: tuple[tuple[float, float], ...] = ((0.25, 0.75), (-1.0, 2.0))
    # More starts than this for each incumbent would crowd the same gaps.
    most_per_incumbent: int = 3
    # An ordered integer with at least this many values behaves much like a real.
    wide: int = 50
    # Iterations: of a usual descent, more evaluations for each variable where integers slide, and
    # the longest descent as a constant and so many for each real.
    usual_scalarisation: int = 4
    sliding_cost: int = 6
    longest_scalarisation: tuple[int, int] = (12, 1)
    # Its points stand alone, with nothing interpolated between them, so need be no more exact.
    scalarisation_tolerance: float = 1e-6


SETTINGS = ContinuationSettings()
