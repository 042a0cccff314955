# @package _global_
# The same in about a minute: one tuning per problem, some budgets cut, 3 seeds
defaults:
  - override /hydra/launcher: joblib
  - _self_

experiment:
  each: seed=range(1,4)
  jobs:
    - problem=gear algorithm=nsga2 tuning=gear_1
    - problem=gear algorithm=paper tuning=gear_20 evaluations=2e6
    - problem=gear algorithm=bnb tuning=auto evaluations=2e4
    - problem=bearing algorithm=nsga2 tuning=bearing_1
    - problem=bearing algorithm=paper tuning=bearing_19 evaluations=3e5
    - problem=bearing algorithm=bnb tuning=auto evaluations=2e4
    - problem=coupling algorithm=nsga2 tuning=coupling_1
    - problem=coupling algorithm=paper tuning=coupling_25 evaluations=5e5
    - problem=coupling algorithm=bnb tuning=auto evaluations=2e4
    - problem=brake algorithm=nsga2 tuning=brake_2
    - problem=brake algorithm=paper tuning=brake_12
    - problem=brake algorithm=bnb tuning=auto evaluations=2e4
    - problem=truss algorithm=nsga2 tuning=truss_1
    - problem=truss algorithm=paper tuning=truss_7
    - problem=truss algorithm=bnb tuning=auto evaluations=2e4
    - problem=mela algorithm=nsga2 tuning=mela_1
    - problem=mela algorithm=paper tuning=mela_10
    - problem=mela algorithm=bnb tuning=auto evaluations=2e4
    - problem=tong algorithm=nsga2 tuning=tong_6
    - problem=tong algorithm=paper tuning=tong_10
    - problem=tong algorithm=bnb tuning=auto evaluations=2e4
