# The paper's BnB-NSGAII parameters for coupling, ID 24: for algorithm=paper
name: coupling_24
root: {population: 10, generations: 100, stall: 100}
node: {population: 10, generations: 100, stall: 100}
leaf: {population: 10, generations: 800, stall: 800}
