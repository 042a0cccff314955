# The paper's NSGA-II parameters for coupling, ID 1: for algorithm=nsga2, which has only a root
name: coupling_1
root: {population: 1000, generations: 1000, stall: 1000}
