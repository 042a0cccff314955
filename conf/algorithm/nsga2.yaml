# @package _global_
# NSGA-II on the whole problem, the paper's baseline
algorithm: nsga2
