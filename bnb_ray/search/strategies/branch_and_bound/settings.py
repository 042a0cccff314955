"""The constants of branch and bound. Distances are shares of the front's extent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BranchAndBoundSettings:
    # It finds families of designs far from the front's, whose worth shows only late.
    floor: float = 0.2

    # Choosing a node.

    # The share of its evaluations that go to its best nodes, and not to its least explored. Either
    # may run ahead by this many solves.
    diving: float = 0.3
    most_lead: float = 4.0
    # Each round looks at this many of the nodes at the head of its queue.
    shortlist: int = 32
    # What each level of depth adds to a node's promise. It breaks near-ties, so the search dives.
    depth_bonus: float = 1e-3

    # Choosing a variable.

    # A sample smaller than this says nothing of what matters.
    smallest_sample: int = 4
    # The ranks of a sample are compared between this many groups of values: of an ordered variable,
    # and of another.
    groups: tuple[int, int] = (2, 4)
    # A variable that seems not to matter still gets this effect, and so is split in the end.
    least_effect: float = 0.05
    # An unordered variable often selects a kind of design, on which the others depend.
    unordered_bonus: float = 3.0

    # Solving a node.

    # An all-integer box with at most this many designs is enumerated.
    small_box: int = 200
    # A child starts warm, so it makes do with this share of the root's population, but no fewer.
    population_share: float = 0.25
    smallest_population: int = 6
    # Its generations: a constant, and so many for each variable, up to the third number of them.
    generations: tuple[int, float, int] = (4, 0.25, 40)
    # A node that is solved again gets as much as it has had so far, up to this many usual solves.
    # This power of the increase goes to its population, and the rest to its generations.
    largest_repeat: int = 4
    population_growth: float = 0.25
    # At most these shares of a population are incumbents, rows known in its box, and rows moved
    # into it. The rest is random, or the child could only repeat its parent.
    warm: tuple[float, float, float] = (0.25, 0.5, 0.25)

    # Bounding.

    # How many of a node's best rows stand for its front.
    kept: int = 8
    # The error of a first estimate of that front.
    margin: float = 0.03
    # A node that is still dominated, or infeasible, after this many solves is dropped, ...
    attempts: int = 3
    # ... if it has also had this share of the budget times its share of all assignments, and its
    # last solve closed less than this share of its distance to the front, or less than the next.
    due: float = 0.3
    closing: float = 0.1
    least_progress: float = 1e-4


SETTINGS = BranchAndBoundSettings()
