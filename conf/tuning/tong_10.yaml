# The paper's BnB-NSGAII parameters for tong, ID 10: for algorithm=paper
name: tong_10
root: {population: 200, generations: 1000, stall: 1000}
node: {population: 50, generations: 20, stall: 20}
leaf: {population: 100, generations: 800, stall: 500}
