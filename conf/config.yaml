# What `python -m bnb_ray.run` starts from. The defaults of all other keys are in bnb_ray/settings.py.
defaults:
  - settings
  - _self_
  - problem: truss
  - algorithm: null
  - tuning: null
  - experiment: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

# A run's folder is `out`, and Hydra writes nothing of its own.
hydra:
  output_subdir: null
  job:
    name: bnb-ray
    chdir: false
  run:
    dir: ""
  sweep:
    dir: ""
    subdir: ""
