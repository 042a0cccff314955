"""The search algorithms. The driver asks them for solves, and tells them the outcomes.

The modules of this package use these terms.

solve: A unit of work, such as a batch of designs or some generations of NSGA-II. It may spend up to
    its allowance of evaluations, and ends in an outcome.
window: The solves that are in flight at once.
row: A design with its outputs and its violation, as floats. A void row is one whose evaluation
    failed, and an output that the model did not compute is ABSENT.
sentinel: A constant such as 1e9, which a model returns for an output that it did not compute.
node, leaf: A node is a box of values of the discrete variables. A leaf fixes all of them, so that
    only the reals are free. The root is the whole space, and its solve opens the search.
store, archive: The store holds the evaluated rows. The archive holds the feasible ones that none
    dominates, and their objectives are the front.
facts: All that the search knows: the store, the archive, the tree and the counts. A strategy reads
    them through a view, and asks for a change by handing in a finding.
opening: The evaluations before any strategy's: the user's start designs, and the smoke test, in
    which a mistake in the model ends the run.
seen: A design is seen once the search has asked for it.
coarse model: A cheaper version of the model, which only guides the surrogate. In contrast to it,
    the model itself is called the true model.
"""
