# @package _global_
# Branch and bound with neighbour search and tracing; needs no tuning
algorithm: bnb
