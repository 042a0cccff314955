# Concave arcs: 2 integers, 2 reals
name: ti20
source: bnb_ray.problems.ti20:ti20
