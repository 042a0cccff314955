# @package _global_
# The paper's results table, with bnb beside it: 27 settings, 20 seeds
defaults:
  - override /hydra/launcher: joblib
  - _self_

experiment:
  each: seed=range(1,21) sample_limit=5000
  jobs:
    - problem=gear algorithm=nsga2 tuning=gear_1
    - problem=gear algorithm=paper tuning=gear_20,gear_18
    - problem=gear algorithm=bnb tuning=auto
    - problem=bearing algorithm=nsga2 tuning=bearing_1
    - problem=bearing algorithm=paper tuning=bearing_19,bearing_22
    - problem=bearing algorithm=bnb tuning=auto
    - problem=coupling algorithm=nsga2 tuning=coupling_1
    - problem=coupling algorithm=paper tuning=coupling_25,coupling_24
    - problem=coupling algorithm=bnb tuning=auto
    - problem=brake algorithm=nsga2 tuning=brake_2
    - problem=brake algorithm=paper tuning=brake_12,brake_6
    - problem=brake algorithm=bnb tuning=auto
    - problem=truss algorithm=nsga2 tuning=truss_1
    - problem=truss algorithm=paper tuning=truss_7
    - problem=truss algorithm=bnb tuning=auto
    - problem=mela algorithm=nsga2 tuning=mela_1
    - problem=mela algorithm=paper tuning=mela_10,mela_7
    - problem=mela algorithm=bnb tuning=auto
    - problem=tong algorithm=nsga2 tuning=tong_6
    - problem=tong algorithm=paper tuning=tong_10,tong_16
    - problem=tong algorithm=bnb tuning=auto
