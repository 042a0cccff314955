# The paper's NSGA-II parameters for brake, ID 2: for algorithm=nsga2, which has only a root
name: brake_2
root: {population: 1000, generations: 1000, stall: 1000}
