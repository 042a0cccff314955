# The paper's BnB-NSGAII parameters for brake, ID 12: for algorithm=paper
name: brake_12
root: {population: 50, generations: 200, stall: 200}
node: {population: 50, generations: 200, stall: 200}
leaf: {population: 100, generations: 200, stall: 200}
