"""One round of a lab campaign: take in the last sheet, and write the next."""

from pathlib import Path

from bnb_ray import Choice, Optimizer, Problem, Real

problem = Problem(
    None,
    variables={
        "cure_celsius": Real(60, 180, step=5),
        "filler": Choice(["none", "silica", "carbon"]),
        "filler_share": Real(0.001, 0.3, log=True, when={"filler": ["silica", "carbon"]}),
        "hardener": Real(0.7, 1.3),
    },
    minimize=["minutes"],
    maximize=["strength"],
    name="adhesive",
)

sheet = Path("round.csv")
with Optimizer(problem, evaluations=80, out="lab") as optimizer:
    if len(optimizer.pending):
        optimizer.tell(sheet)
    designs = optimizer.ask(8)
    if len(designs):
        designs.to_csv(sheet, index=False)  # the lab adds `minutes` and `strength`
    else:
        print(optimizer.result())
