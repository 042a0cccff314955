problem:
  name: joint
algorithm: bnb
tuning:
  name: auto
  root:
    population: null
    generations: null
    stall: null
  node:
    population: null
    generations: null
    stall: null
  leaf:
    population: null
    generations: null
    stall: null
solver: native
evaluations: 500
time_limit: null
seed: 1
workers: 0
address: null
repeatable: true
cpus_per_evaluation: null
gpus_per_evaluation: 0.0
out: finished
folders: all
start: null
known: null
related: null
surrogate: null
tracing: true
max_nodes: null
archive_limit: null
sample_limit: null
window: 8
evaluation_timeout: null
retries: 0
outage_timeout: null
record: true
checkpoint_every: 0.3
progress: true
