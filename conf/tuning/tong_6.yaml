# The paper's NSGA-II parameters for tong, ID 6: for algorithm=nsga2, which has only a root
name: tong_6
root: {population: 1000, generations: 1000, stall: 1000}
