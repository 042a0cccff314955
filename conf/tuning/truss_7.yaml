# The paper's BnB-NSGAII parameters for truss, ID 7: for algorithm=paper
name: truss_7
root: {population: 1000, generations: 1000, stall: 1000}
node: {population: 100, generations: 20, stall: 20}
leaf: {population: 100, generations: 20, stall: 20}
