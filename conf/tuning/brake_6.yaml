# The paper's BnB-NSGAII parameters for brake, ID 6: for algorithm=paper
name: brake_6
root: {population: 1000, generations: 1000, stall: 1000}
node: {population: 50, generations: 20, stall: 20}
leaf: {population: 100, generations: 800, stall: 500}
