# @package _global_
# The paper's breakdown of the car's energy by source, with no flexible loads.
defaults:
  - override /household: ev_only

train:
  episodes: 8000
validation:
  count: 32
tracking:
  experiment: paper_ev_only
test:
  policies: [optimal, mpc, mpc_20, procrastinate]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      seed: range(3)
      agent: ptrl_paper,sac,ddpg
