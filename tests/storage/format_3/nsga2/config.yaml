problem:
  name: joint
algorithm: nsga2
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
evaluations: 900
time_limit: 20.0
seed: 4
workers: 0
address: null
repeatable: true
cpus_per_evaluation: null
gpus_per_evaluation: 0.0
out: nsga2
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
record: false
checkpoint_every: 0.3
progress: true
