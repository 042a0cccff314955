# The paper's NSGA-II parameters for gear, ID 1: for algorithm=nsga2, which has only a root
name: gear_1
root: {population: 1000, generations: 1000, stall: 1000}
