"""A run: its core, the loops of `minimize` and `Optimizer` over it, and what it displays.

The modules of this package use the terms of `bnb_ray.search`, and these.

record: An entry in the log. The setting `record=true` is another matter: it has a recorder write
    every evaluation to further files.
campaign: A run through an `Optimizer`. It never calls the model, and the user tells it the outputs.
start, known, related: The user's designs to begin from; earlier results of this problem, which cost
    nothing; and results of a similar problem, which only guide the surrogate.
canary: A design that worked before, and is evaluated again to recognise an outage.
transcript: The rows that one solve in flight has received, from which it can be replayed.
tail: The results that the log has gained since the last checkpoint.
"""
