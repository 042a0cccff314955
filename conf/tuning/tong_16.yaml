# The paper's BnB-NSGAII parameters for tong, ID 16: for algorithm=paper
name: tong_16
root: {population: 200, generations: 1000, stall: 1000}
node: {population: 200, generations: 1000, stall: 1000}
leaf: {population: 200, generations: 1000, stall: 1000}
